"""Whose files are whose, in a class's folder or zip, or in one student's."""

import re
from pathlib import Path
from typing import NamedTuple

from tl_bandit_lab.course import archives
from tl_bandit_lab.course.lms_file_names import owners
from tl_bandit_lab.course.uploads import CODE, Upload, agent_rank, source_of

_HANDED_IN = ("starter", "submission")  # what a student's own file is called, where a class's have students' names


class Roster(NamedTuple):
    students: dict[str, list[Upload]]
    one_student: bool
    strays: list[str]  # what belongs to no student


def find_students(path: Path, scratch: Path, one_student: bool = False) -> Roster:
    """A class's zip is unpacked into `scratch`. `one_student` settles what would otherwise be told from the files."""
    if path.is_file():
        if path.suffix.lower() == ".zip" and not one_student:
            left_out = archives.unpack(path, scratch, archives.CLASS)
            while len(inside := _entries(scratch)) == 1 and inside[0].is_dir() and not owners(inside):
                scratch = inside[0]
            if _zip_is_a_class(inside):
                return _class_in(scratch, left_out)
        return Roster({path.stem: [Upload(path, path.name, beside=path.parent)]}, True, [])
    folder, entries = path.resolve(), _entries(path)
    if one_student or _folder_is_one_students(folder.name, entries):
        return Roster({folder.name: [Upload(folder, folder.name)]}, True, [])
    roster = _class_in(path, [])
    if not roster.students:
        raise ValueError(f"{path} holds no .py file, notebook or zip")
    return roster


def _entries(folder: Path) -> list[Path]:
    return [each for each in sorted(folder.iterdir()) if not archives.is_clutter(each.name)]


def _is_a_download(entries: list[Path]) -> bool:
    """A student's plot, such as regret_2_10_trials.png, can have such a name by chance. Then the agent has none."""
    named = owners(entries)
    return bool(named) and (any(map(_has_agent, named)) or not any(map(_has_agent, entries)))


def _zip_is_a_class(entries: list[Path]) -> bool:
    if _is_a_download(entries):
        return True
    return not any(entry.stem in _HANDED_IN for entry in entries) and len(_separate_works(entries)) > 1


def _folder_is_one_students(name: str, entries: list[Path]) -> bool:
    if _is_a_download(entries):
        return False
    code = [entry for entry in entries if entry.suffix.lower() in CODE]
    has_starter = any(file.stem in _HANDED_IN for file in code)
    from_gradescope = name == "submission"
    if has_starter and from_gradescope:
        return True
    if len(_separate_works(entries)) > 1:
        return False
    not_imported = {entry.stem for entry in entries if entry in code or entry.is_dir()} - _imported(code)
    is_one_program = len(code) > 1 and len(not_imported) == 1
    return has_starter or from_gradescope or is_one_program


def _separate_works(entries: list[Path]) -> set[str]:
    """The entries that hold an agent and are not a module of another."""
    return {entry.stem for entry in entries if _has_agent(entry)} - _imported(entries)


def _imported(entries: list[Path]) -> set[str]:
    pattern = re.compile(r"^\s*(?:from|import)\s+\.?(\w+)", re.MULTILINE)
    return {name for entry in entries for name in pattern.findall(_code_in(entry)) if name != entry.stem}


def _has_agent(entry: Path) -> bool:
    files = (file for file in (entry, *entry.rglob("*")) if file.is_file())
    return any(file.suffix.lower() == ".zip" or agent_rank(_code_in(file)) > 1 for file in files)


def _code_in(file: Path) -> str:
    try:
        return source_of(file) if file.is_file() and file.suffix.lower() in CODE else ""
    except (ValueError, OSError):  # the student is told when the file is graded
        return ""


def _class_in(folder: Path, left_out: list[str]) -> Roster:
    entries = _entries(folder)
    known = owners(entries)
    students: dict[str, list[Upload]] = {}
    strays = [each.name for each in folder.iterdir() if each not in entries and not archives.is_litter(each.name)]
    for path in entries:
        if path in known:
            student, upload = known[path]
        elif path.is_dir() and not _is_earlier_output(path):
            student, upload = path.name, Upload(path, path.name)
        elif path.suffix.lower() in (*CODE, ".zip") and not path.name.startswith("__"):
            student, upload = path.stem, Upload(path, path.name, beside=path.parent)
        else:
            strays.append(path.name)
            continue
        students.setdefault(student, []).append(upload)
    return Roster(students, False, sorted(strays + left_out))


def _is_earlier_output(folder: Path) -> bool:
    return (folder / "grades.csv").exists() and not any(file.suffix in CODE for file in folder.rglob("*"))
