"""A list of files: telling one from a list of rows, and giving each file a name of its own."""

import os
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from tl_bandit_envs import checks
from tl_bandit_envs.tables.formats.vowpal_actions import with_moving_actions_named
from tl_bandit_envs.tables.joined import JoinedTable
from tl_bandit_envs.tables.table import Table

_SUFFIXES = re.compile(r"(?<=.)(\.[a-z][a-z0-9]*)??(\.tar)?(\.(gz|bz2|xz|zip))?$", re.I)


def listed_files(data: object) -> list[Path] | None:
    """None for anything but a list of paths."""
    if isinstance(data, Mapping) and any(hasattr(each, "columns") for each in data.values()):
        raise TypeError("a dict must hold columns. Join DataFrames into one, and name their column in site=")
    if not isinstance(data, list | tuple) or not data:
        return None
    if hasattr(data[0], "columns"):
        raise TypeError("a list of tables must hold paths. Join DataFrames into one, and name their column in site=")
    if not isinstance(data[0], str | os.PathLike):
        return None
    if others := [each for each in data if not isinstance(each, str | os.PathLike)]:
        if any(hasattr(each, "columns") for each in others):
            raise TypeError("a list of files must hold only paths, but this one also has a DataFrame")
        return None  # one row
    return [Path(os.path.expanduser(each)) for each in data]


def read_files(paths: Sequence[Path], read: Callable[[Path], Table]) -> JoinedTable:
    checks.integer("the number of files", len(paths), 1, checks.MAX_SITES)
    _refuse_repeats(paths)
    namesakes, parts = Counter(path.name for path in paths), []
    for path in paths:
        shown = path.name if namesakes[path.name] == 1 else str(path)
        try:
            parts.append(replace(read(path), name=shown))
        except ValueError as error:
            if shown in str(error):
                raise
            raise ValueError(f"{shown}: {error}") from None
    return JoinedTable.of(with_moving_actions_named(parts), _site_names(paths))


def _refuse_repeats(paths: Sequence[Path]) -> None:
    seen: dict[object, Path] = {}
    for path in paths:
        status = path.stat()
        # Some network drives number every file 0.
        identity = (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
        if identity in seen:
            raise ValueError(f"{seen[identity]} and {path} are the same file, so its rows would count twice")
        seen[identity] = path


def _site_names(paths: Sequence[Path]) -> list[str]:
    """For each file, the first of its names that no other file could have."""
    choices = [_possible_names(path) for path in paths]
    claims = Counter(name for names in choices for name in set(names))
    return [next((name for name in names if claims[name] == 1), names[-1]) for names in choices]


def _possible_names(path: Path) -> list[str]:
    """As in north, 2024/north, logs/2024/north; and then the same with the suffix."""
    _, *folders, name = Path(os.path.abspath(path)).parts
    stem = _SUFFIXES.sub("", name, count=1)
    return ["/".join([*folders[start:], last]) for last in (stem, name) for start in range(len(folders), -1, -1)]
