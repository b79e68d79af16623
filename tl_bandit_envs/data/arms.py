"""From a column of names to arms counted from 0."""

import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from tl_bandit_envs import checks
from tl_bandit_envs.data import cells
from tl_bandit_envs.data.delimited import too_many_values
from tl_bandit_envs.data.table import Table

_NEVER_A_NAME = ("", "?")


def find_arm_names(tables: Sequence[Table], column: str) -> list[str]:
    """The names in order: by size if all are numbers, else alphabetical. Each is in its commonest spelling."""
    counts: Counter[str] = Counter()
    for table in tables:
        codes, found = table.distinct(column)
        if len(found) > 4 * checks.MAX_ARMS:  # with room for several spellings of each
            raise too_many_values(column, table.name)
        for code, (name, rows) in enumerate(zip(map(cells.tidy, found), np.bincount(codes).tolist(), strict=False)):
            if name in _NEVER_A_NAME:
                continue
            if name.casefold() in cells.MISSING:
                raise ValueError(
                    f"{name!r} in column {column!r} of {table.name} ({table.where(codes == code)}) may be an arm or a "
                    "missing value. List the real arms in arm_names=, with or without it"
                )
            counts[name] += rows
    spellings: dict[str, list[str]] = {}
    for name in sorted(counts, key=lambda name: (-counts[name], name)):
        spellings.setdefault(cells.key(name), []).append(name)
    if len(spellings) > min(checks.MAX_ARMS, max(10, counts.total() / 2)):
        raise too_many_values(column, tables[0].name)
    for same in spellings.values():
        if len(same) > 1:
            message = (
                f"{' and '.join(map(repr, same))} are read as one arm; to keep them apart, list both in arm_names="
            )
            warnings.warn(message, stacklevel=2)
    sizes = {key: cells.number(key, ".") for key in spellings}
    order = sorted(sizes) if None in sizes.values() else sorted(sizes, key=lambda key: sizes[key] or 0)
    return [spellings[key][0] for key in order]


def checked_arm_names(names: Any) -> list[str]:
    tidied = [cells.tidy(name) for name in (names.split(",") if isinstance(names, str) else names)]
    if len(set(tidied)) < len(tidied) or "" in tidied:
        raise ValueError(f"arm_names must be distinct and not empty, got {names!r}")
    return tidied


def arm_numbers(table: Table, column: str, names: Sequence[str]) -> np.ndarray:
    """Each row's arm, or NaN where it is missing."""
    exact, keys = {name: arm for arm, name in enumerate(names)}, [cells.key(name) for name in names]
    loose = {key: arm for arm, key in enumerate(keys) if keys.count(key) == 1}
    codes, found = table.distinct(column)
    arms = np.full(len(found), np.nan)
    for code, name in enumerate(map(cells.tidy, found)):
        arms[code] = exact.get(name, loose.get(cells.key(name), np.nan))
        if np.isnan(arms[code]) and name.casefold() not in cells.MISSING:
            place = table.where(codes == code, 1)
            raise ValueError(f"{name!r} at {place} of {table.name} is not in arm_names; {checks.hint(name, names)}")
    return arms[codes]
