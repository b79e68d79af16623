"""One student's uploads, as a folder of UTF-8 Python files, one of which is graded."""

import ast
import json
import re
import shutil
import tempfile
import warnings
from importlib.util import decode_source
from pathlib import Path
from typing import NamedTuple

from tl_bandit_envs.for_lab import to_utf8
from tl_bandit_lab.grading import archives
from tl_bandit_lab.grading.kit import starters

CODE = (".py", ".ipynb")
_DEEPEST_ZIP = 2


class Upload(NamedTuple):
    path: Path  # a file, a zip or a folder
    name: str  # as the student called it
    attempt: int = 0  # later ones are higher
    beside: Path | None = None  # a further folder to import from


class Staged(NamedTuple):
    main: Path
    origin: str  # which of the uploads that is, for the instructor
    beside: Path | None = None


class _File(NamedTuple):
    path: Path
    name: Path
    origin: str
    upload: Upload
    size: int


def stage(uploads: list[Upload], scratch: Path) -> Staged:
    """Raises ValueError, in words for the student, if there is nothing to grade."""
    files: list[_File] = []
    for upload in sorted(uploads, key=lambda upload: -upload.attempt):
        try:
            _collect(upload.path, Path(upload.name), upload.path.name, upload, scratch, files)
        except ValueError:
            if not any(file.name.suffix.lower() in CODE for file in files):  # else a later attempt replaces it
                raise
    sources, faults = {}, []
    for file in (file for file in files if file.name.suffix.lower() in CODE):
        try:
            sources[file] = source_of(file.path)
        except ValueError as fault:
            faults.append(fault)
    if faults and not any(map(agent_rank, sources.values())):
        raise faults[0]
    if not sources:
        raise ValueError("no Python was found. Hand in a .py file, a notebook, or a zip that holds one")
    main = max(sources, key=lambda file: _preference(file, sources[file]))
    folder = scratch / "staged"
    for file in [*reversed(files), main]:
        place = folder / (file.name.with_suffix(".py") if file is main else file.name)
        place.parent.mkdir(parents=True, exist_ok=True)
        if place.suffix == ".py" and file in sources:
            # The text is UTF-8 now, whatever its first lines declare.
            place.write_text(re.sub(r"^(#.*)coding[:=]", r"\1", sources[file], count=1, flags=re.MULTILINE), "utf-8")
        else:
            shutil.copyfile(file.path, place)
    return Staged(place, main.origin, main.upload.beside if main.path == main.upload.path else None)


def _collect(
    path: Path, name: Path, origin: str, upload: Upload, scratch: Path, files: list[_File], depth: int = 0
) -> None:
    if path.is_file() and path.suffix.lower() == ".zip" and depth < _DEEPEST_ZIP:
        archives.unpack(path, unpacked := Path(tempfile.mkdtemp(dir=scratch)), archives.STUDENT)
        path, depth = unpacked, depth + 1
    if path.is_dir():
        for file in sorted(path.rglob("*")):
            inner = file.relative_to(path)
            if file.is_file() and not file.is_symlink() and not archives.is_clutter(inner.parts):
                _collect(file, name.parent / inner, f"{origin}/{inner.as_posix()}", upload, scratch, files, depth)
    else:
        if path == upload.path and upload.beside and name.suffix.lower() not in CODE:  # given by name, so it is code
            name = name.with_suffix(".py")
        size = path.stat().st_size
        if name.suffix.lower() in CODE or depth or size < 5 * 2**20:  # a large report beside the code is no fault
            files.append(_File(path, name, origin, upload, size))
            archives.STUDENT.check("the submission", [file.size for file in files])


def source_of(path: Path) -> str:
    raw = path.read_bytes()
    try:
        if b"\0" in raw:
            raise UnicodeError
        text = decode_source(raw)
    except (SyntaxError, UnicodeError):
        with warnings.catch_warnings(action="ignore"):
            text = to_utf8(raw, path.name).decode()
    return _notebook_code(text, path.name) if path.suffix.lower() == ".ipynb" else text


def _notebook_code(text: str, name: str) -> str:
    """The code cells, less IPython's own commands and the cells of scribbles that are not Python."""
    try:
        cells = ["".join(cell["source"]) for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise ValueError(f"{name} is not a Jupyter notebook, or is cut off") from None
    kept = []
    for cell in cells:
        code = cell if _parses(cell) else re.sub(r"^([ \t]*)[%!].*", r"\1pass", cell, flags=re.MULTILINE)
        kept += [code] * (_parses(code) or agent_rank(code) > 0)
    return "\n\n".join(kept) + "\n"


def _parses(code: str) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            ast.parse(code)
    except (SyntaxError, ValueError, RecursionError):
        return False
    return True


def agent_rank(source: str) -> int:
    """3 if it defines StudentAgent, 2 for another class with `act`, 1 for a starter left as it was, and else 0."""
    if source.split() in starters():
        return 1
    if re.search(r"^\s*(class StudentAgent\b|StudentAgent *=)", source, re.MULTILINE):
        return 3
    return 2 * bool(re.search(r"^\s+def act\(", source, re.MULTILINE))


def _preference(file: _File, source: str) -> tuple[int, ...]:
    copy = re.search(r"(?: \(|-)(\d+)\)?$", file.name.stem)  # as browsers and Canvas number a second upload
    return (
        agent_rank(source),
        file.upload.attempt,
        file.name.stem == "submission",
        -len(file.name.parts),
        file.name.suffix.lower() == ".py",
        int(copy[1]) if copy else 0,
    )
