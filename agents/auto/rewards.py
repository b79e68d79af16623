"""What kind of rewards these are: which are believable, and whether most are one value."""

from typing import NamedTuple

import numpy as np

from agents.auto.rows import Rows, commonest, spread_out

WILD = 3  # times as far out as any arm's second most extreme reward
_LEAST_WITNESS = 0.01  # a row of less weight, as from a site that counts in cents, makes no value believable
ROWS_TO_TELL = 20  # of the target or a source, before its rewards' values are compared with the others'


class Limits(NamedTuple):
    """The range of believable rewards."""

    low: float
    high: float

    def winsorised(self, rows: Rows) -> Rows:
        return rows._replace(rewards=rows.rewards.clip(self.low + rows.offsets, self.high + rows.offsets))


def limits_of(rows: Rows, n_arms: int) -> Limits:
    """A far value that no arm shows twice is not believed in full."""
    unlimited = Limits(-np.inf, np.inf)
    counted = rows.weights >= _LEAST_WITNESS
    if 10 * n_arms < np.count_nonzero(counted) < len(counted):
        rows = rows.at(counted)
    if len(rows.arms) <= 10 * n_arms:
        return unlimited
    rewards = rows.rewards - rows.offsets
    middle = float(np.median(rewards[spread_out(len(rewards), 2_000)]))
    distances = np.abs(rewards - middle)
    again = _farthest_repeat(distances, rows.arms, n_arms)
    if rows.rewards[again] == commonest(rows.rewards) or not distances[again]:
        return unlimited
    return Limits(middle - WILD * distances[again], middle + WILD * distances[again])


def _farthest_repeat(distances: np.ndarray, arms: np.ndarray, n_arms: int) -> int:
    """The farthest row whose arm has a farther one too. It is among the K + 1 farthest."""
    farthest = np.argpartition(distances, len(distances) - n_arms - 1)[-n_arms - 1 :]
    farthest = farthest[np.argsort(-distances[farthest])]
    first_of_each_arm = np.unique(arms[farthest], return_index=True)[1]
    return int(np.delete(farthest, first_of_each_arm)[0])


def bounds_of(rows: Rows) -> tuple[float, float]:
    """The least and the most that an arm can pay. That is known only where a reward is 0 or one other value.

    Some arm must have paid both. Otherwise each may just have a usual reward of its own, and rarer ones to come.
    """
    paid = rows.rewards != 0
    others = rows.rewards[paid]
    if not len(others) or np.ptp(others) or not np.isin(rows.arms[paid], rows.arms[~paid]).any():
        return -np.inf, np.inf
    return min(float(others[0]), 0.0), max(float(others[0]), 0.0)


def usual_reward(rows: Rows) -> float | None:
    """The reward that stands for "nothing happened": the lower of two values, or one that most rows have."""
    low, high = rows.rewards.min(), rows.rewards.max()
    if ((rows.rewards == low) | (rows.rewards == high)).all():
        return float(low)
    usual, own = commonest(rows.rewards), rows.rewards[~rows.past]
    if len(own) >= ROWS_TO_TELL and usual not in own:  # the sources count from another zero
        return None
    return usual
