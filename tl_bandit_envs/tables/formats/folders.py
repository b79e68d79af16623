"""Which files of a folder make up its table."""

import json
from pathlib import Path
from urllib.parse import unquote

_EXPORT = "export the table as Parquet or CSV, or load it with its own library and pass the DataFrame"


def parquet_files(folder: Path) -> tuple[list[Path], list[Path]]:
    """The parts in order, and the other files. Those that start with . or _ are a program's own, and are neither."""
    if (folder / "_delta_log").is_dir():
        return _live_in_delta(folder), []
    # Such tables keep their old rows beside the new ones.
    for kind, marks in (("Hudi", ".hoodie"), ("Iceberg", "metadata/*.metadata.json"), ("Delta", "*/_delta_log")):
        if any(folder.glob(marks)):
            raise ValueError(f"{folder.name} holds a table in the format of {kind}; {_EXPORT}")
    parts, others = list[Path](), list[Path]()
    for path in sorted(folder.rglob("*"), key=str):
        if path.is_file() and not any(name.startswith((".", "_")) for name in path.relative_to(folder).parts):
            with path.open("rb") as file:
                (parts if path.suffix == ".parquet" or file.read(4) == b"PAR1" else others).append(path)
    if not parts:
        raise ValueError(f"{folder} is a folder with no Parquet files; name one file, or give a list of files")
    return parts, others


def _live_in_delta(folder: Path) -> list[Path]:
    """The files that its commits have added and not removed."""
    commits, live = sorted((folder / "_delta_log").glob("[0-9]" * 20 + ".json")), dict[str, bool]()
    refusal = f"{folder.name} is a Delta table that cannot be read here, since"
    if [int(each.stem) for each in commits] != list(range(len(commits))):
        raise ValueError(f"{refusal} its early commits are gone; {_EXPORT}")
    mapped = False
    try:
        for commit in commits:
            actions = [json.loads(line) for line in commit.read_bytes().splitlines() if line.strip()]
            for action in actions:
                live.pop(action.get("remove", {}).get("path"), None)
                settings = action.get("metaData", {}).get("configuration", {})
                mapped |= settings.get("delta.columnMapping.mode", "none") != "none"
            added = (action["add"] for action in actions if "add" in action)
            live |= {each["path"]: bool(each.get("deletionVector")) for each in added}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ValueError(f"{refusal} its log is damaged; {_EXPORT}") from None
    if mapped or any(live.values()):
        raise ValueError(f"{refusal} it has deletion vectors or renamed columns; {_EXPORT}")
    parts = [folder / unquote(path) for path in live]
    if not parts or not all(path.is_file() and path.resolve().is_relative_to(folder.resolve()) for path in parts):
        raise ValueError(f"{refusal} its rows are not in the folder; {_EXPORT}")
    return parts
