"""The names that Canvas, Moodle and Blackboard give to the files in a class's download.

Canvas's are made in lib/content_zipper.rb and quiz_submission_zipper.rb of canvas-lms, and Moodle's in
mod/assign/classes/downloader.php.
"""

import os
import re
from collections import Counter
from pathlib import Path

from tl_bandit_lab.course.uploads import Upload

# The student is a name, "Participant" or a group, and then a number, which only the default group lacks.
_MOODLE = re.compile(r"(?P<student>.+?)_assignsubmission_[a-z][a-z0-9]*_?(?P<file>.*)")
# The word before the date is "attempt", in the course's language.
_BLACKBOARD = re.compile(r"(?P<student>.+)_[^_\d]+_(?P<attempt>\d{4}(?:-\d\d){5})(?:_(?P<file>.+)|\.txt)")

_CANVAS_FILE = r"_(?:(?P<number>\d+)_(?P<file>.+)|(?:text|link)\.html)"
_CANVAS = [
    re.compile(student + _CANVAS_FILE)
    for student in (
        r"(?:LATE_)?(?P<name>anon)_(?P<id>[A-Za-z0-9]{5})",
        r"(?P<name>(?:(?!_\d+_).)*?\d)_question_\d+(?P<id>)",  # a quiz: the id is joined to the name
        r"(?:(?P<name>(?:(?!_\d+_\d+_).)*?)_)?(?:LATE|late)_(?P<id>\d+)",
        r"(?:(?P<name>.*?)_)??(?P<id>\d+)",
    )
]
_CANVAS_NAME_ENDS_IN_NUMBER = re.compile(r"(?P<name>(?:.*?_)??\d+)_(?P<id>\d+)" + _CANVAS_FILE)

Owners = dict[Path, tuple[str, Upload]]


def owners(entries: list[Path]) -> Owners:
    """The student and the upload, for each entry that has a name of one of these forms."""
    return _canvas(entries) | _blackboard(entries) | _moodle(entries)


def _moodle(entries: list[Path]) -> Owners:
    named = {path: found for path in entries if (found := _MOODLE.fullmatch(path.name))}
    return {path: (found["student"], Upload(path, found["file"] or path.name)) for path, found in named.items()}


def _blackboard(entries: list[Path]) -> Owners:
    named = {path: found for path in entries if (found := _BLACKBOARD.fullmatch(path.name))}
    # The assignment's title comes before the user's name, and either may hold an underscore.
    shared = os.path.commonprefix([found["student"] for found in named.values()])  # noqa: RUF071  (no paths)
    title = shared[: shared.rfind("_") + 1]
    return {
        path: (
            found["student"].removeprefix(title),
            Upload(path, found["file"] or path.name, attempt=int(found["attempt"].replace("-", ""))),
        )
        for path, found in named.items()
    }


def _canvas(entries: list[Path]) -> Owners:
    named = {}
    for path in filter(Path.is_file, entries):
        if found := next(filter(None, (form.fullmatch(path.name) for form in _CANVAS)), None):
            named[path] = found
    # No two files have one number. Where they seem to, it is the user's id, after a name such as "team_4".
    uses = Counter(found.group("name", "id", "number") for found in named.values())
    known = {}
    for path, found in named.items():
        if uses[found.group("name", "id", "number")] > 1:
            found = _CANVAS_NAME_ENDS_IN_NUMBER.fullmatch(path.name) or found
        name = re.sub(r"-\d+(?=\.\w+$)", "", found["file"] or path.name)  # a name that is uploaded again is numbered
        student = "_".join(filter(None, found.group("name", "id")))
        known[path] = student, Upload(path, name, number=int(found["number"] or 0))
    return known
