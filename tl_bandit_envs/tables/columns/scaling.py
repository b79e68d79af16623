"""Placing a column of numbers or times in [0, 1], and back."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from tl_bandit_envs.tables.columns.quantity import Quantity
    from tl_bandit_envs.tables.table import Table

_STEPS = 256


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
