"""The one rule for when a batch is not whole: its rewards are of one kind, where both kinds were to be expected.

A failure is the reward that means that nothing happened, such as no sale. Any other is a success.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

SUCCESSES, FAILURES = "successes", "failures"
SURPRISE = 1e-4  # the chance of so few of a kind, under which the rest is waited for
SLIGHT_SURPRISE = 0.02  # the same where most of the batch is known to be missing, so that waiting loses little
STRAYS = 0.02  # the share of failures that a list of successes may hold, such as refunds among orders
FEW_MISSING = 0.05  # of a batch; so few cannot change what it teaches
NEARLY_SURE = 0.9  # where successes are this likely, a batch of them may just be good play
_COMMON, _COMMON_ZERO = 0.3, 0.02  # the least share of the rewards for a value to mean that nothing happened


class Failure(NamedTuple):
    reward: float
    share: float  # of the rewards, as expected


def failure_among(rewards: np.ndarray) -> Failure | None:
    """None if the rewards are measurements, of which each says as much as any other."""
    if not len(rewards):
        return Failure(0.0, 0.5)
    values, counts = np.unique(rewards, return_counts=True)
    zeros = np.count_nonzero(rewards == 0)
    # On a scale such as 0 to 10, a 0 is a value like the others.
    if zeros >= _COMMON_ZERO * len(rewards) and (
        len(values) <= 2 or zeros > min(1.5 * counts[values != 0].max(), _COMMON * len(rewards))
    ):
        return Failure(0.0, zeros / len(rewards))
    if len(values) <= 2 < len(rewards):
        return Failure(float(values[0]), counts[0] / len(rewards))
    if counts.max() > max(_COMMON * len(rewards), 2):
        return Failure(float(values[counts.argmax()]), counts.max() / len(rewards))
    return None


def kind_of(rewards: np.ndarray, failure: Failure) -> str | None:
    """None for a mix."""
    failures = np.count_nonzero(rewards == failure.reward)
    if failures == len(rewards):
        return FAILURES
    return SUCCESSES if failures <= STRAYS * len(rewards) else None


def lacking_in(rewards: np.ndarray, failure: Failure, missing: int | None = None) -> str | None:
    """The kind that a batch must wait for, if any. A caller who knows how many rewards are `missing` can be surer."""
    come, failures = len(rewards), int(np.count_nonzero(rewards == failure.reward))
    if not come or (missing is not None and missing <= FEW_MISSING * (come + missing)):
        return None
    if failures == come:
        return SUCCESSES if failure.share**come < SURPRISE else None
    chance = scipy.special.bdtr(failures, come, failure.share)
    if missing is None:
        too_few = kind_of(rewards, failure) == SUCCESSES and failure.share > 1 - NEARLY_SURE and chance < SURPRISE
    else:
        surprise = SLIGHT_SURPRISE if missing > come else SURPRISE
        too_few = not failures or (failures < min(missing, failure.share * come / 2) and chance < surprise)
    return FAILURES if too_few else None


def shortfall(rewards: np.ndarray, failure: Failure, kind: str) -> float:
    """How many fewer of that kind there are than expected, in standard deviations."""
    expected = len(rewards) * failure.share
    excess = (np.count_nonzero(rewards == failure.reward) - expected) / math.sqrt(expected * (1 - failure.share))
    return float(excess if kind == SUCCESSES else -excess)
