"""The target's rounds since the last change, with what was predicted for each."""

import numpy as np

from agents.auto.rows import Rows

MAX_ROUNDS = 500_000  # then they become a source, which is thinned
OUTCOME = np.dtype(
    [
        ("arm", "i8"),
        ("reward", "f8"),
        ("forecast", "f8"),  # the mixture's, before it learnt the row; NaN if it made none
        ("by_model", "f8", (3,)),  # the same for each model that was active, the smooth one first
        ("joined", "?"),  # whether the row came in one batch with the row before it
    ],
    align=True,
)


class History:
    """The arrays have room beyond the first `n` rows, where compiled code may write the next."""

    def __init__(self, dim: int, n_arms: int) -> None:
        self.points, self.outcomes, self.n = np.zeros((1024, dim)), np.zeros(1024, OUTCOME), 0
        # Of the rows taken so far: their number, each arm's pulls, and whether two rewards differ.
        self._taken, self.pulls, self.varied = 0, np.zeros(n_arms, np.int64), False

    @classmethod
    def of(cls, rows: Rows, forecasts: np.ndarray | float, joined: np.ndarray, n_arms: int) -> "History":
        history = cls(rows.points.shape[1], n_arms)
        added = history.add(rows.points, rows.arms, rows.rewards)
        added["forecast"], added["joined"] = forecasts, joined
        return history

    def part(self, start: int, end: int, n_arms: int) -> "History":
        outcomes = self.outcomes[start:end]
        return History.of(self.rows(start).at(slice(end - start)), outcomes["forecast"], outcomes["joined"], n_arms)

    @property
    def is_full(self) -> bool:
        return self.n >= MAX_ROUNDS

    def reserve(self, size: int) -> None:
        if size > len(self.outcomes):
            more = max(size - len(self.outcomes), len(self.outcomes))
            self.points = np.vstack([self.points, np.zeros((more, self.points.shape[1]))])
            self.outcomes = np.concatenate([self.outcomes, np.zeros(more, OUTCOME)], dtype=OUTCOME)

    def add(self, points: np.ndarray, arms: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        """Gives the new outcomes, for the caller to fill in their forecasts."""
        start, self.n = self.n, self.n + len(arms)
        self.reserve(self.n)
        self.points[start : self.n] = points
        added = self.since(start)
        added["arm"], added["reward"], added["forecast"] = arms, rewards, np.nan
        return added

    def take_new(self) -> np.ndarray:
        """The outcomes since the last call."""
        new, self._taken = self.since(self._taken), self.n
        self.pulls += np.bincount(new["arm"], minlength=len(self.pulls))
        self.varied |= bool((new["reward"] != self.outcomes[0]["reward"]).any())
        return new

    def since(self, start: int) -> np.ndarray:
        return self.outcomes[start : self.n]

    def ages(self, start: int = 0) -> np.ndarray:
        """The rounds that have passed since each row, or since the end of its batch."""
        joined = self.since(start)["joined"]
        if not joined.any():
            return np.arange(len(joined) - 1, -1, -1)
        ends = np.append(np.flatnonzero(~joined[1:]) + 1, self.n - start)
        return np.repeat(self.n - start - ends, np.diff(ends, prepend=0))

    def rows(self, start: int = 0) -> Rows:
        outcomes = self.since(start)
        return Rows.of(self.points[start : self.n], outcomes["arm"], outcomes["reward"].copy())
