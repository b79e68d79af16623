"""The rows that the models learn from, and what is done to their rewards first."""

from typing import NamedTuple

import numpy as np

_WILD = 3  # times as far out as any arm's second most extreme reward


class Layout(NamedTuple):
    """What the columns are."""

    n_arms: int
    levels: np.ndarray  # for each column, its number of categories, or 0 for a number
    tabular: bool

    def codes(self, points: np.ndarray, axis: int) -> np.ndarray:
        return np.minimum(points[:, axis] * self.stretches[axis], self.levels[axis] - 1).astype(np.int64)

    @property
    def stretches(self) -> np.ndarray:
        """A category's number is its coordinate times this, rounded down."""
        return np.minimum(self.levels, 1.0) if self.tabular else self.levels.astype(np.float64)


class Rows(NamedTuple):
    points: np.ndarray
    arms: np.ndarray
    rewards: np.ndarray
    weights: np.ndarray
    past: np.ndarray  # whether the row is from the log, or from before a change

    @classmethod
    def of(cls, points: np.ndarray, arms: np.ndarray, rewards: np.ndarray, past: bool) -> "Rows":
        return cls(
            np.ascontiguousarray(points), arms.astype(np.int64), rewards, np.ones(len(arms)), np.full(len(arms), past)
        )

    @classmethod
    def joined(cls, *parts: "Rows") -> "Rows":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, index: np.ndarray | slice) -> "Rows":
        return Rows(*(column[index] for column in self))

    def thinned(self, limit: int) -> "Rows":
        return self if len(self.arms) <= limit else self.at(spread_out(len(self.arms), limit))


def reduced(rows: Rows, limit: int) -> Rows:
    """About `limit` rows that stand for all. Rare rewards go last, and so do the target's rows if they weigh more."""
    if len(rows.arms) <= limit:
        return rows
    usual = commonest(rows.rewards)
    kinds = 2 * rows.past + (usual is not None and rows.rewards != usual)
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


def are_rare(rewards: np.ndarray) -> bool:
    """Whether nearly all rows paid the least, as with clicks or revenue."""
    return bool(len(rewards)) and bool(np.mean(rewards == rewards.min()) > 0.85)


def bounds(rows: Rows, n_arms: int) -> tuple[float, float]:
    """The range of believable rewards. A far value that no arm shows twice is not believed in full."""
    middle = float(np.median(rows.rewards[spread_out(len(rows.rewards), 2_000)]))
    distances = np.abs(rows.rewards - middle)
    farthest = np.argpartition(distances, max(len(distances) - n_arms - 1, 0))[-n_arms - 1 :]
    farthest = farthest[np.argsort(-distances[farthest])]
    again = np.delete(farthest, np.unique(rows.arms[farthest], return_index=True)[1])
    reach = _WILD * distances[again[0]] if len(again) and len(distances) > 10 * n_arms else 0
    return (middle - reach, middle + reach) if reach else (-np.inf, np.inf)


def spread_out(n: int, limit: int) -> np.ndarray:
    """At most `limit` of n rows, one from each equal stretch, at places that no period in the rows can match."""
    if n <= limit:
        return np.arange(n)
    edges = np.arange(limit + 1) * n // limit
    return edges[:-1] + (np.arange(limit) ** 2 * 0.6180339887 % 1 * np.diff(edges)).astype(np.int64)
