"""From raw columns to contexts in [0, 1], one coordinate a column."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tl_bandit_envs import checks
from tl_bandit_envs.data import cells

if TYPE_CHECKING:
    from tl_bandit_envs.data.table import Table

MAX_CATEGORIES = 1_000
MISSING_POLICIES = ("refuse", "drop", "fill")
_DATE_OR_QUANTITY = re.compile(r"\d+[-/.]\d+[-/.]\d+|\d+:\d\d|[\d.,]+ ?[a-zμ°]\D*$")
_STEPS = 256
_CHUNK = 16_384  # small enough to stay in the cache


@dataclass(frozen=True)
class _Numbers:
    """The mean of two increasing maps: the rank in the source, and the squash z / (1 + |z|) around its median.

    Ranks resist outliers and skew. The squash keeps values beyond the source's range apart, and inside (0, 1).
    """

    column: str
    median: float
    spread: float
    ranks: list[float]  # at even steps of the squash, from -1 to 1

    @classmethod
    def fit(cls, column: str, values: np.ndarray) -> "_Numbers":
        ordered = np.sort(values)
        ordered = ordered[: ordered.searchsorted(np.inf)]  # NaN sorts last
        widths = (ordered[-1 - skipped] - ordered[skipped] for skipped in (len(ordered) // 8, len(ordered) // 32, 0))
        median, spread = float(ordered[len(ordered) // 2]), float(next((width for width in widths if width > 0), 1))
        steps = np.linspace(-1, 1, _STEPS + 1)[1:-1]
        knots = median + spread * steps / (1 - np.abs(steps))
        ranks = (ordered.searchsorted(knots, "left") + ordered.searchsorted(knots, "right")) / (2 * len(ordered))
        return cls(column, median, spread, [0.0, *ranks.tolist(), 1.0])

    def read(self, table: "Table") -> np.ndarray:
        return table.numbers(self.column)

    def place(self, values: np.ndarray) -> np.ndarray:
        ranks, offsets = np.array(self.ranks), values - self.median
        squashed = 0.5 + 0.5 * offsets / (self.spread + np.abs(offsets))
        steps = squashed * (len(ranks) - 1)
        below = np.fmin(steps, len(ranks) - 2).astype(np.int64)
        return (squashed + ranks.take(below) + np.diff(ranks).take(below) * (steps - below)) / 2

    @property
    def usual(self) -> float:
        return float(self.place(np.array(self.median)))


@dataclass(frozen=True)
class _Categories:
    """Evenly spaced places in alphabetical order. The last place is for all unseen categories."""

    column: str
    categories: list[str]
    commonest: int
    only_blank_is_missing: bool

    @classmethod
    def fit(cls, column: str, table: "Table", declared: bool) -> "_Categories":
        codes, found = table.distinct(column)
        counts: dict[str, int] = {}
        for cell, rows in zip(found[: 4 * MAX_CATEGORIES], np.bincount(codes).tolist(), strict=False):
            if (key := _category(cell)) and (declared or key not in cells.MISSING):
                counts[key] = counts.get(key, 0) + rows
        if len(counts) > (MAX_CATEGORIES if declared else min(MAX_CATEGORIES, max(20, len(table) / 2))):
            raise ValueError(
                f"column {column!r} of {table.name} is text with too many different values, such as {found[0]!r}. "
                f"Is it an identifier, a date or a number with units? The limit is {MAX_CATEGORIES:,}, "
                "and most must repeat"
            )
        dtype = table.frame[column].dtype
        measured = [key for key in counts if _DATE_OR_QUANTITY.match(key)]
        if len(measured) > len(counts) / 2 and not (declared or getattr(dtype, "ordered", False)):
            raise ValueError(
                f"column {column!r} of {table.name} looks like dates or numbers with units, as in {measured[0]!r}. "
                f"Make them plain numbers, or pass categorical=[{column!r}]"
            )
        ordered = [_category(each) for each in dtype.categories] if getattr(dtype, "ordered", False) else sorted(counts)
        return cls(
            column, ordered, max(range(len(ordered)), key=lambda i: counts.get(ordered[i], 0), default=0), declared
        )

    def read(self, table: "Table") -> np.ndarray:
        codes, found = table.distinct(self.column)
        numbers: dict[str, float] = dict.fromkeys([""] if self.only_blank_is_missing else cells.MISSING, np.nan)
        numbers |= {category: i for i, category in enumerate(self.categories)}
        return np.array([numbers.get(_category(cell), len(self.categories)) for cell in found], np.float64)[codes]

    def place(self, numbers: np.ndarray) -> np.ndarray:
        return (numbers + 0.5) / (len(self.categories) + 1)

    @property
    def usual(self) -> float:
        return float(self.place(np.array(self.commonest)))


def _category(cell: Any) -> str:
    return cells.tidy(cell).casefold()


class Encoder:
    """Turns raw rows into contexts. `read_log` fits one, on the source alone."""

    def __init__(self, description: dict[str, Any]) -> None:
        self._fills, self._decimal = bool(description["fills"]), description["decimal"]
        self._parts = [(_Numbers if "ranks" in part else _Categories)(**part) for part in description["parts"]]

    @classmethod
    def _fit(cls, table: "Table", context: Sequence[str], categorical: Sequence[str], fills: bool) -> "Encoder":
        parts: list[_Numbers | _Categories] = []
        for column in context:
            values = None if column in categorical else table.numbers_if_numeric(column)
            if values is None:
                parts.append(_Categories.fit(column, table, column in categorical))
            elif np.isnan(values).all():
                raise ValueError(f"column {column!r} of {table.name} has no values")
            else:
                parts.append(_Numbers.fit(column, values))
        return cls({"fills": fills, "decimal": table.decimal, "parts": list(map(asdict, parts))})

    @property
    def columns(self) -> list[str]:
        return [part.column for part in self._parts]

    def encode(self, rows: Any, *, decimal: str | None = None, encoding: str | None = None) -> np.ndarray:
        """An (n, dim) array, from a DataFrame, a file, a dict, a list of dicts, or lists in the order of `columns`.

        Missing values are filled if the log's were, and refused otherwise. The decimal mark is the log's unless given.
        """
        from tl_bandit_envs.data.sources import read_table

        table = read_table(rows, self.columns, self._text_columns, decimal=decimal or self._decimal, encoding=encoding)
        contexts = self._read(table)
        refuse_missing(table, dict(zip(self.columns, contexts.T, strict=True)), 'read the log with missing="fill"')
        return contexts

    def describe(self) -> dict[str, Any]:
        """JSON-plain data from which the constructor builds it again."""
        return {"fills": self._fills, "decimal": self._decimal, "parts": list(map(asdict, self._parts))}

    @property
    def _text_columns(self) -> list[str]:
        return [part.column for part in self._parts if isinstance(part, _Categories)]

    def _read(self, table: "Table") -> np.ndarray:
        """NaN where a value is missing and not filled."""
        contexts, columns = np.empty((len(table), len(self._parts))), [part.read(table) for part in self._parts]
        for rows in (slice(start, start + _CHUNK) for start in range(0, len(table), _CHUNK)):
            for axis, (part, values) in enumerate(zip(self._parts, columns, strict=True)):
                places = part.place(values[rows])
                contexts[rows, axis] = np.nan_to_num(places, nan=part.usual) if self._fills else places
        return contexts


def refuse_missing(table: "Table", columns: dict[str, np.ndarray], advice: str) -> None:
    gaps = {name: gap for name, values in columns.items() if (gap := np.isnan(values)).any()}
    if gaps:
        rows = np.logical_or.reduce(list(gaps.values()))
        raise ValueError(
            f"{table.name} has {rows.sum():,} row{'s' * int(rows.sum() > 1)} with missing values, in "
            f"{', '.join(map(repr, gaps))}: {table.where(rows)}. Mend them, or {advice}"
        )


def column_list(name: str, columns: Any, at_least: int = 0) -> list[str]:
    """Column names, from a list or from text with commas between them."""
    if columns is None or isinstance(columns, int):
        columns = [] if columns is None else [columns]
    listed = [cells.tidy(each) for each in (columns.split(",") if isinstance(columns, str) else columns)]
    if at_least:
        checks.integer(f"the number of {name} columns", len(listed), at_least, checks.MAX_DIM)
    return listed
