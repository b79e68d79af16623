"""The examples and the course's files. A wheel carries them in this package, and a clone beside it."""

import ast
import functools
import shutil
import warnings
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
EXAMPLES = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "examples"


def is_starter(source: str) -> bool:
    """Whether it is a starter whose code was left as it was. Comments and the opening docstring do not count."""
    try:
        return _code(source) in _starters()
    except (SyntaxError, ValueError, RecursionError):
        return False


def _code(source: str) -> list[str]:
    with warnings.catch_warnings(action="ignore"):
        statements = ast.parse(source).body
    return [ast.dump(each) for each in statements if not isinstance(getattr(each, "value", None), ast.Constant)]


@functools.cache
def _starters() -> list[list[str]]:
    return [_code(path.read_text("utf-8")) for path in EXAMPLES.glob("course/*/starter.py")]


def copy_course(folder: Path, solutions: bool) -> tuple[int, int]:
    """How many files were written, and how many were there already. Those are left alone, as they may hold work."""
    written = kept = 0
    for path in sorted(EXAMPLES.rglob("*")):
        parts = path.relative_to(EXAMPLES).parts
        if path.suffix not in (".py", ".md", ".ipynb") or ("instructors" in parts and not solutions):
            continue
        place = folder.joinpath(*(parts[1:] if parts[0] == "course" else ("examples", *parts)))
        if place.exists():
            kept += 1
        else:
            place.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, place)
            written += 1
    return written, kept
