"""Whose files are whose, in a plain folder or in what Canvas, Moodle or Blackboard exports."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from tl_bandit_lab.grading import archives
from tl_bandit_lab.grading.staging import CODE, Upload, agent_rank, source_of

_CANVAS = re.compile(r"(?:(?P<name>\D.*?)_)??(?:late_)?(?P<id>\d+)_(?P<attempt>\d+)_(?P<file>.+\..+)", re.IGNORECASE)
_MOODLE = re.compile(r"(?P<name>.+)_(?P<id>\d+)_assignsubmission_[a-z]+_?(?P<file>.*)")
_BLACKBOARD = re.compile(r"(?P<name>.+)_attempt_(?P<attempt>\d{4}(?:-\d\d){5})(?:_(?P<file>.+)|\.txt)")


class _Entry(NamedTuple):
    student: str
    upload: Upload


def find_students(path: Path, scratch: Path) -> tuple[dict[str, list[Upload]], bool]:
    """Each student's uploads, and whether the path is one student's file. A class's zip is unpacked into `scratch`."""
    alone = {path.stem: [Upload(path, path.name, beside=path.parent)]}, True
    if path.is_file() and path.suffix.lower() == ".zip":
        archives.unpack(path, scratch, archives.CLASS)
        while len(inside := _entries(scratch)) == 1 and inside[0].is_dir() and not _exported(inside[0].name):
            scratch = inside[0]
        return (_students(scratch), False) if _is_a_class(inside) else alone
    if path.is_file():
        return alone
    if not (found := _students(path)):
        raise ValueError(f"{path} holds no .py file, notebook or zip")
    return found, False


def _entries(folder: Path) -> list[Path]:
    return [each for each in sorted(folder.iterdir()) if not archives.is_clutter((each.name,))]


def _exported(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (_MOODLE, _BLACKBOARD, _CANVAS))


def _is_a_class(entries: list[Path]) -> bool:
    def has_agent(entry: Path) -> bool:
        files = [file for file in (entry, *entry.rglob("*")) if file.is_file()]
        try:
            return any(
                file.suffix.lower() == ".zip" or (file.suffix.lower() in CODE and agent_rank(source_of(file)) > 1)
                for file in files
            )
        except ValueError:
            return False

    if any(entry.stem in ("starter", "submission") for entry in entries):
        return False
    return any(_exported(entry.name) for entry in entries) or len({e.stem for e in entries if has_agent(e)}) > 1


def _students(folder: Path) -> dict[str, list[Upload]]:
    entries = _entries(folder)
    # Blackboard puts the assignment's title before the user's name, and either may hold an underscore.
    titled = [found["name"] for entry in entries if (found := _BLACKBOARD.fullmatch(entry.name))]
    title = os.path.commonprefix(titled).rpartition("_")[0]  # noqa: RUF071  (names, not paths)
    students: dict[str, list[Upload]] = {}
    for entry in filter(None, (_entry(path, title) for path in entries)):
        students.setdefault(entry.student, []).append(entry.upload)
    return students


def _entry(path: Path, title: str) -> _Entry | None:
    if found := _MOODLE.fullmatch(path.name):
        return _Entry(f"{found['name']}_{found['id']}", Upload(path, found["file"] or path.name))
    if found := _BLACKBOARD.fullmatch(path.name):
        upload = Upload(path, found["file"] or path.name, int(found["attempt"].replace("-", "")))
        return _Entry(found["name"].removeprefix(f"{title}_"), upload)
    if path.is_dir():
        earlier_output = (path / "grades.csv").exists() and not any(file.suffix in CODE for file in path.rglob("*"))
        return None if earlier_output else _Entry(path.name, Upload(path, path.name))
    if found := _CANVAS.fullmatch(path.name):
        name = re.sub(r"-\d+(?=\.\w+$)", "", found["file"])  # Canvas numbers a name that is uploaded again
        return _Entry("_".join(filter(None, found.group("name", "id"))), Upload(path, name, int(found["attempt"])))
    if path.suffix.lower() in (*CODE, ".zip") and not path.name.startswith("__"):
        return _Entry(path.stem, Upload(path, path.name, beside=path.parent))
    return None
