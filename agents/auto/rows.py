"""The rows that the models learn from, and how they are thinned."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from agents.auto.ordered_arms import Neighbours

TARGET = -1


class Layout(NamedTuple):
    """What the columns and the arms are."""

    n_arms: int
    levels: np.ndarray  # for each column, its number of categories, or 0 for a number
    tabular: bool
    neighbours: Neighbours | None = None  # if the arms' names are numbers

    def codes(self, points: np.ndarray, axis: int) -> np.ndarray:
        return np.minimum(points[:, axis] * self.code_scales[axis], self.levels[axis] - 1).astype(np.int64)

    @property
    def code_scales(self) -> np.ndarray:
        """A category's number is its coordinate times this, rounded down."""
        return np.minimum(self.levels, 1.0) if self.tabular else self.levels.astype(np.float64)


class Rows(NamedTuple):
    points: np.ndarray
    arms: np.ndarray
    rewards: np.ndarray
    weights: np.ndarray
    sources: np.ndarray  # the number of the source that the row is from, or TARGET
    offsets: np.ndarray  # how much more that source pays for the arm than the target does

    @classmethod
    def of(cls, points: np.ndarray, arms: np.ndarray, rewards: np.ndarray, sources: ArrayLike = TARGET) -> "Rows":
        n = len(arms)
        origins = np.full(n, sources, np.int64)
        return cls(np.ascontiguousarray(points), arms.astype(np.int64), rewards, np.ones(n), origins, np.zeros(n))

    @classmethod
    def joined(cls, *parts: "Rows") -> "Rows":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def past(self) -> np.ndarray:
        return self.sources != TARGET

    def at(self, index: np.ndarray | slice) -> "Rows":
        if isinstance(index, slice) or index.dtype == bool:
            return Rows(*(column[index] for column in self))
        return Rows(*(column.take(index, axis=0) for column in self))  # several times faster on the points

    def thinned(self, limit: int) -> "Rows":
        return self if len(self.arms) <= limit else self.at(spread_out(len(self.arms), limit))

    def shifted(self) -> "Rows":
        """The rows as the target would have paid them."""
        return self._replace(rewards=self.rewards - self.offsets, offsets=np.zeros(len(self.arms)))

    def by_arm(self, n_arms: int) -> list[np.ndarray]:
        """The places of each arm's rows."""
        order = np.argsort(self.arms.astype(np.min_scalar_type(n_arms)), kind="stable")  # small types sort quickest
        return np.split(order, np.bincount(self.arms, minlength=n_arms).cumsum()[:-1])

    def variance(self) -> float:
        mean = np.average(self.rewards, weights=self.weights)
        return float(np.average((self.rewards - mean) ** 2, weights=self.weights))


def reduced(rows: Rows, limit: int) -> Rows:
    """About `limit` rows that stand for all. Rare rewards go last, and so do the target's rows if they weigh more."""
    if len(rows.arms) <= limit:
        return rows
    usual = commonest(rows.rewards)
    kinds = 2 * rows.past
    if usual is not None:
        kinds += rows.rewards != usual
    shares = np.sqrt(np.bincount(kinds, rows.weights, 4))
    kept, weights = [], rows.weights.copy()
    for kind in np.flatnonzero(shares):
        own = np.flatnonzero(kinds == kind)
        kept.append(own[spread_out(len(own), max(1, int(limit * shares[kind] / shares.sum())))])
        weights[own] *= len(own) / len(kept[-1])
    return rows._replace(weights=weights).at(np.sort(np.concatenate(kept)))


def commonest(rewards: np.ndarray) -> float | None:
    """The reward that more than half of the rows have, if any does."""
    sample = rewards[spread_out(len(rewards), 2_000)]
    middle = np.sort(sample)[len(sample) // 2] if len(sample) else 0
    return float(middle) if 2 * np.count_nonzero(sample == middle) > len(sample) else None


def spread_out(n: int, limit: int) -> np.ndarray:
    """At most `limit` of n rows, one from each equal part, at places that no period in the rows can match."""
    if n <= limit:
        return np.arange(n)
    edges = np.arange(limit + 1) * n // max(limit, 1)
    return edges[:-1] + (np.arange(limit) ** 2 * 0.6180339887 % 1 * np.diff(edges)).astype(np.int64)
