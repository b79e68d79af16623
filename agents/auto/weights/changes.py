"""Noticing that the rewards have changed: the latest errors are biased, and the earlier ones were not."""

import math

import numpy as np

from agents.auto.history import History
from agents.auto.rewards import Limits
from agents.compiled.jit import compiled

SURE = 5.5  # a z-score, high because the test is repeated on many windows and arms
LONGEST = 4_096  # rows in a window, unless it is one batch
SHORTEST = 16
LEAST_BEFORE = 200
COUNT, SUM, SQUARES = range(3)  # of a group's errors


def latest_change(history: History, limits: Limits, batch: int = 0) -> int:
    """How many of the last rows came after a change, or 0. `batch` is the size of a batch that has just come."""
    outcomes = history.since(max(history.n - 3 * max(LONGEST, batch), 0))
    errors = outcomes["reward"].clip(limits.low, limits.high) - outcomes["forecast"]
    unpredicted = np.flatnonzero(np.isnan(errors))
    start = unpredicted[-1] + 1 if len(unpredicted) else 0
    arms, joined = outcomes["arm"][start:].copy(), outcomes["joined"][start:].copy()
    return rows_since_change(errors[start:], arms, joined, len(history.pulls))


def rows_since_change(errors: np.ndarray, arms: np.ndarray, joined: np.ndarray, n_arms: int) -> int:
    """Tried for all arms together, and for each. No change lies inside a batch, so none before a `joined` row."""
    return int(_scan(errors, arms, joined, *np.zeros((2, n_arms + 1, 3))))


@compiled
def _scan(errors: np.ndarray, arms: np.ndarray, joined: np.ndarray, whole: np.ndarray, late: np.ndarray) -> int:
    """`whole` and `late` tally the errors of each arm, and last of all together."""
    n, together = len(errors), len(whole) - 1
    for t in range(n):
        _tally(whole, arms[t], errors[t])
    best, found, later_border = SURE, 0, n
    for t in range(n - 1, -1, -1):
        _tally(late, arms[t], errors[t])
        if joined[t]:
            continue
        score = 0.0
        if later_border - t > 1:  # a batch begins here, and the latest may be of any size
            for group in range(len(whole)):
                if later_border == n or _is_short(whole, late, group):
                    score = max(score, _lean(whole, late, group))
        else:
            for group in (arms[t], together):
                if int(late[group, COUNT]) % 4 == 0 and _is_short(whole, late, group):  # every fourth, to save time
                    score = max(score, _lean(whole, late, group))
        if score > best:
            best, found = score, n - t
        later_border = t
    return found


@compiled
def _tally(tallies: np.ndarray, arm: int, error: float) -> None:
    for group in (arm, len(tallies) - 1):
        tallies[group, COUNT] += 1
        tallies[group, SUM] += error
        tallies[group, SQUARES] += error * error


@compiled
def _is_short(whole: np.ndarray, late: np.ndarray, group: int) -> bool:
    return late[group, COUNT] < min(LONGEST, whole[group, COUNT] / 2)


@compiled
def _lean(whole: np.ndarray, late: np.ndarray, group: int) -> float:
    """A z-score of the late errors' mean, against 0 or against the earlier errors' mean, whichever is nearer."""
    size, rest = late[group, COUNT], whole[group, COUNT] - late[group, COUNT]
    if size < SHORTEST or rest <= LEAST_BEFORE:
        return 0.0
    after, before = late[group, SUM] / size, (whole[group, SUM] - late[group, SUM]) / rest
    # The larger variance, because rare rewards make that of a short window too small by chance.
    variance = max(
        late[group, SQUARES] / size - after**2, (whole[group, SQUARES] - late[group, SQUARES]) / rest - before**2
    )
    return min(abs(after), abs(after - before)) / math.sqrt(max(variance, 1e-300) * (1 / size + 1 / rest))
