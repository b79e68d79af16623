"""From raw columns to contexts in [0, 1], one coordinate a column."""

import os
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tl_bandit_envs.tables.columns.categories import GAP, Categories
from tl_bandit_envs.tables.columns.profiles import profile_from

if TYPE_CHECKING:
    from tl_bandit_envs.tables.columns.quantity import Quantity
    from tl_bandit_envs.tables.table import Table

MISSING_POLICIES = ("refuse", "drop", "fill")
FOR_LATER_GAPS = 'leave those rows out. Gaps are filled only if the log itself was read with missing="fill"'
_STEPS = 256
_CHUNK = 32_768  # small enough to stay in the cache


@dataclass(frozen=True)
class Numbers:
    """The mean of two increasing maps: the rank in the source, and the squash z / (1 + |z|) around its median.

    Ranks resist outliers and skew. The squash keeps values beyond the source's range apart, and inside (0, 1).
    """

    column: str
    median: float
    spread: float
    ranks: list[float]  # at even steps of the squash, from -1 to 1
    timed: bool = False  # the numbers are days since 1970
    dayfirst: bool | None = None

    @classmethod
    def fit(cls, column: str, values: np.ndarray, **times: Any) -> "Numbers":
        ordered = np.sort(values)
        ordered = ordered[: ordered.searchsorted(np.inf)]  # NaN sorts last
        widths = (ordered[-1 - skipped] - ordered[skipped] for skipped in (len(ordered) // 8, len(ordered) // 32, 0))
        median, spread = float(ordered[len(ordered) // 2]), float(next((width for width in widths if width > 0), 1))
        steps = np.linspace(-1, 1, _STEPS + 1)[1:-1]
        knots = median + spread * steps / (1 - np.abs(steps))
        ranks = (ordered.searchsorted(knots, "left") + ordered.searchsorted(knots, "right")) / (2 * len(ordered))
        return cls(column, median, spread, [0.0, *ranks.tolist(), 1.0], **times)

    def read(self, table: "Table", usual_decimal: str | None, unit: str = "") -> "Quantity":
        from tl_bandit_envs.tables.columns.numbers import read_numbers
        from tl_bandit_envs.tables.columns.times import read_times

        quantity = read_times(table, self.column, table.dayfirst, self.dayfirst) if self.timed else None
        quantity = quantity or read_numbers(table, self.column, True, usual_decimal, unit)
        assert quantity is not None
        if (
            self.timed != (quantity.kind == "time" or table.columns[self.column].timed)
            and not np.isnan(quantity.values).all()
        ):
            raise ValueError(
                f"column {self.column!r} of {table.name} should hold {'dates' if self.timed else 'numbers'}"
            )
        if quantity.otherwise is not None:
            far, other_far = (
                np.abs(each - self.median) > 20 * self.spread for each in (quantity.values, quantity.otherwise)
            )
            if (doubtful := far & ~other_far).any():
                raise ValueError(
                    f"column {self.column!r} at {table.where(doubtful, 1)} is far from the log's values with the log's "
                    'decimal mark, and near them with the other; pass decimal="." or ","'
                )
        return quantity

    def place(self, values: np.ndarray) -> np.ndarray:
        """Step by step and in place, since this is most of what a large file costs."""
        (ranks, rises), squashed = self._knots, values - self.median
        steps = np.abs(squashed)
        steps += self.spread
        squashed *= 0.5
        squashed /= steps
        squashed += 0.5
        np.multiply(squashed, len(rises), out=steps)
        below = np.fmin(steps, len(rises) - 1).astype(np.intp)
        steps -= below
        steps *= rises.take(below, mode="clip")
        squashed += ranks.take(below, mode="clip")
        squashed += steps
        squashed *= 0.5
        return squashed

    def value_at(self, places: np.ndarray) -> np.ndarray:
        """The inverse of `place`."""
        squashed = np.linspace(0, 1, len(self.ranks))
        signed = (2 * np.interp(places, (squashed + self.ranks) / 2, squashed) - 1).clip(-1 + 1e-9, 1 - 1e-9)
        return self.median + self.spread * signed / (1 - np.abs(signed))

    @property
    def usual(self) -> float:
        return float(self.place(np.array([self.median]))[0])

    @cached_property
    def _knots(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.ranks), np.diff(self.ranks)


@dataclass(frozen=True)
class YesNoWithGap(Numbers):
    """Ones and zeros, of which some were missing. Their median would pass a gap off as the commoner answer."""

    gap: float = 0.5

    @classmethod
    def fit(cls, column: str, values: np.ndarray, **times: Any) -> Numbers:
        return super().fit(column, np.nan_to_num(values, nan=cls.gap))

    @property
    def usual(self) -> float:
        return float(self.place(np.array([self.gap]))[0])


def _part(described: dict[str, Any]) -> Numbers | Categories:
    if "ranks" not in described:
        return Categories(**described)
    return YesNoWithGap(**described) if "gap" in described else Numbers(**described)


class Encoder:
    """Turns raw rows into contexts. `read_log` fits one, on the source alone."""

    # Each is held only if there is one, since stored studies know an encoder by its attributes.
    _reward_unit = ""
    _spellings: Mapping[str, list[list[Any]]] = {}  # by column: how the log spells each category, or no and yes
    _headers: Mapping[str, str] = {}  # by column: its name in the log's table, if that was written otherwise
    _profiles: Mapping[str, Any] = {}  # by column: what it was like in the log

    def __init__(self, description: dict[str, Any]) -> None:
        if description.get("reward_unit"):
            self._reward_unit = str(description["reward_unit"])
        self._fills, self._decimal = bool(description["fills"]), description["decimal"]
        if description.get("spellings"):
            self._spellings = description["spellings"]
        if description.get("headers"):
            self._headers = description["headers"]
        if description.get("profiles"):
            self._profiles = {column: profile_from(each) for column, each in description["profiles"].items()}
        self._cost = bool(description.get("cost"))  # whether the log's outcomes were costs
        self._parts = list(map(_part, description["parts"]))

    @property
    def columns(self) -> list[str]:
        return [part.column for part in self._parts]

    @property
    def categories(self) -> dict[int, int]:
        """For each axis that holds categories, their number. That counts one for all that the log never saw."""
        return {axis: part.count for axis, part in enumerate(self._parts) if isinstance(part, Categories)}

    def encode(
        self, rows: Any, *, decimal: str | None = None, encoding: str | None = None, dayfirst: bool | None = None
    ) -> np.ndarray:
        """An (n, dim) array, from a DataFrame, a file, a dict, a list of dicts, or lists in the order of `columns`.

        Missing values are filled if the log's were, and refused otherwise. Each column is compared with the log's: a
        written unit is converted, and a column that seems to be written in another way gets a warning.
        """
        from tl_bandit_envs.tables.formats.header import LEFT_OUT, Request
        from tl_bandit_envs.tables.formats.reading import read_table

        names = [self._parts[axis].column for axis in self.categories]
        request = Request(self.columns, names, decimal=decimal, encoding=encoding, dayfirst=dayfirst)
        table = read_table(rows, request._replace(contexts=self.columns, sparse=self._sparse_columns()))
        if table.footer:
            warnings.warn(f"in {table.name}, {table.unit}s from {table.footer[0]} on are {LEFT_OUT}", stacklevel=2)
        return self._encode(table)

    def _sparse_columns(self) -> list[str]:
        """Those that were 0 in some of the log's rows."""
        return [column for column, profile in self._profiles.items() if getattr(profile, "zeros", 0)]

    def describe(self) -> dict[str, Any]:
        """JSON-plain data from which the constructor builds it again."""
        described: dict[str, Any] = {"fills": self._fills, "decimal": self._decimal, "cost": self._cost}
        if self._reward_unit:
            described["reward_unit"] = self._reward_unit
        if self._spellings:
            described["spellings"] = self._spellings
        if self._headers:
            described["headers"] = self._headers
        if self._profiles:
            described["profiles"] = {column: asdict(each) for column, each in self._profiles.items()}
        return described | {"parts": list(map(asdict, self._parts))}

    @property
    def reward_sign(self) -> int:
        """-1 if the log's outcomes were costs, which are negated; and otherwise 1."""
        return -1 if self._cost else 1

    @property
    def _keeps_gaps(self) -> bool:
        """Whether some column has a place of its own for missing values."""
        gap_categories = any(GAP in part.categories for part in self._parts if isinstance(part, Categories))
        return self._fills and (gap_categories or any(isinstance(part, YesNoWithGap) for part in self._parts))

    def _encode(self, table: "Table") -> np.ndarray:
        columns = self._read(table)
        if not self._fills:
            refuse_missing(table, dict(zip(self.columns, columns, strict=True)), FOR_LATER_GAPS)
        return self._place(columns)

    def _read(self, table: "Table", warn: bool = True) -> list[np.ndarray]:
        """Each column's numbers or categories, with NaN where one is missing. Every later table comes through here."""
        columns = []
        for part in self._parts:
            about = f"column {part.column!r} of {table.name}"
            values, doubt = self._compared(part, table, about)
            if doubt and warn:
                warnings.warn(f"{about} {doubt}", stacklevel=4)
            columns.append(values)
        return columns

    def _compared(self, part: Numbers | Categories, table: "Table", about: str) -> tuple[np.ndarray, str]:
        """A column's values, and what is strange about them, if anything."""
        profile = self._profiles.get(part.column)
        if profile is None:
            values = part.read(table) if isinstance(part, Categories) else part.read(table, self._decimal).values
            return values, _doubt_without_a_profile(part, values)
        if isinstance(part, Categories):
            values = part.read(table, respelt=True)
            doubt, known = profile.doubt(part, values, part.unseen(table, values)), part.without_gap(values)
        else:
            quantity = part.read(table, self._decimal, profile.unit)
            values = known = profile.values(quantity, about)
            doubt = profile.doubt(quantity, values)
        if self._fills and not doubt:  # otherwise, rows with gaps are refused or dropped
            doubt = profile.doubt_of_gaps(known)
        return values, doubt

    def _place(self, columns: Sequence[np.ndarray], rows: np.ndarray | None = None) -> np.ndarray:
        """The contexts of the rows with these numbers, or of all. A missing value gets the usual one."""
        contexts = np.empty((len(columns[0] if rows is None else rows), len(columns)))
        usual = [part.usual for part in self._parts]

        def fill(starts: range) -> None:
            block = np.empty((len(columns), min(len(contexts), _CHUNK) + 8))  # a power of two would fight for the cache
            for chunk in (slice(start, start + _CHUNK) for start in starts):
                size = len(contexts[chunk])
                for part, values, places, filling in zip(self._parts, columns, block[:, :size], usual, strict=True):
                    places[:] = part.place(values[chunk] if rows is None else values.take(rows[chunk]))
                    if self._fills:
                        places[np.isnan(places)] = filling
                for start in range(0, size, 1024):
                    contexts[chunk][start : start + 1024] = block[:, :size][:, start : start + 1024].T

        starts = range(0, len(contexts), _CHUNK)
        if (threads := min(len(starts), os.cpu_count() or 1, 8)) > 1:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(fill, (starts[i::threads] for i in range(threads))))
        else:
            fill(starts)
        return contexts


def _doubt_without_a_profile(part: Numbers | Categories, values: np.ndarray) -> str:
    """The little that an encoder from an earlier release can tell."""
    if len(values) < 20:
        return ""
    if isinstance(part, Categories):
        share, known = np.mean(values == part.count - 1), ", ".join(filter(None, part.categories[:5]))
        found = f"has categories that the log never saw in {share:.0%} of its rows"
        return f"{found}. Are they spelt as there ({known})?" * bool(share > 0.2)
    sample = values[:: 1 + len(values) // 2_000]
    # Later dates are no surprise.
    if part.timed or np.mean(np.abs(sample - part.median) > 5 * part.spread) <= 0.5:
        return ""
    return f"is mostly far from the log's values, whose median is {part.median:g}. Is it in the same unit?"


def refuse_missing(table: "Table", columns: dict[str, np.ndarray], advice: str) -> None:
    gaps = {name: gap for name, values in columns.items() if (gap := np.isnan(values)).any()}
    if gaps:
        rows = np.logical_or.reduce(list(gaps.values()))
        raise ValueError(
            f"{table.name} has {rows.sum():,} row{'s' * int(rows.sum() > 1)} with missing values, in "
            f"{', '.join(map(repr, gaps))}: {table.where(rows)}. Mend them, or {advice}"
        )
