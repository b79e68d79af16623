"""Finding the header, and the wanted columns in it."""

import re
from collections.abc import Sequence
from typing import Any

from tl_bandit_envs import checks
from tl_bandit_envs.data import cells

MAX_COLUMNS = 10_000
SEARCHED_ROWS = 50


def _loose(name: Any) -> str:
    return re.sub(r"[\s_-]+", " ", cells.tidy(name).casefold()).strip(" \"'#")


def best_header(rows: Sequence[Sequence[Any]], wanted: Sequence[str]) -> tuple[int, int]:
    """How many wanted names the likeliest header has, and its place. Any rows above it are a title."""
    names = set(map(_loose, wanted))
    scores = [
        (len(names & set(map(_loose, row))), sum(cells.tidy(c) != "" for c in row) > 1) for row in rows[:SEARCHED_ROWS]
    ]
    place = max(range(len(scores)), key=scores.__getitem__, default=0)
    return (scores[place][0] if scores else 0), place


def positions(header: Sequence[Any], wanted: Sequence[str], source: str) -> dict[str, int]:
    """Where each wanted column is. Case, padding and "_" for a space do not matter, unless they must."""
    checks.integer(f"the number of columns in {source}", len(header), 0, MAX_COLUMNS)
    found = {}
    for name in wanted:
        exact = [i for i, cell in enumerate(header) if cells.tidy(cell) == cells.tidy(name)]
        matches = exact or [i for i, cell in enumerate(header) if _loose(cell) == _loose(name)]
        if len(matches) > 1:
            raise ValueError(f"{source} has {len(matches)} columns called {name!r}; rename all but one")
        if not matches:
            names = [cells.tidy(cell)[:60] for cell in header]
            headless = sum(cells.number(each, ".") is not None for each in names) > len(names) / 2
            advice = ". If the file has no header, name all its columns with columns=" if headless else ""
            raise ValueError(f"{source} has no column {name!r}; {checks.hint(name, names[:40])}{advice}")
        found[name] = matches[0]
    if len(set(found.values())) < len(wanted):
        raise ValueError(f"a column is named twice among {', '.join(wanted)}")
    return found
