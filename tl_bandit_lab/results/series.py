"""What is kept of a trial, and one agent's trials in one setting."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

CHECKPOINTS = 50


class Outcome(NamedTuple):
    """What is kept of a trial."""

    regret: float = math.nan  # the total
    reward: float = math.nan  # the mean a round
    rounds: int = 0
    curve: tuple[float, ...] = ()  # cumulative regret at `checkpoints(rounds)`; in a replay, the mean reward so far
    sampling_error: float = 0.0  # of `reward`, from having only these rows to replay
    error: str = ""
    traceback: str = ""


def checkpoints(rounds: int) -> np.ndarray:
    return -(-np.arange(1, CHECKPOINTS + 1) * rounds // CHECKPOINTS)


@dataclass(frozen=True)
class Series:
    """One agent's trials in one cell."""

    panel: str
    swept: str | None
    x: Any
    agent: str
    finished: dict[int, Outcome]
    failed: dict[int, Outcome]
    rate: float | None  # the minimax rate, if the panel shows it

    def values(self, measure: str) -> np.ndarray:
        return np.array([getattr(outcome, measure) for outcome in self.finished.values()])

    @property
    def sampling_error(self) -> float:
        return float(self.values("sampling_error").mean()) if self.finished else 0.0

    def paired(self, other: "Series", measure: str) -> np.ndarray:
        """Both agents' values on the trials that both finished, as two rows."""
        shared = [trial for trial in self.finished if trial in other.finished]
        return np.array([[getattr(series.finished[t], measure) for t in shared] for series in (self, other)])
