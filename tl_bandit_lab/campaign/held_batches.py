"""Which batches are held back, because the rewards that have come are not like those that wait."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy

from agents.auto.partial_batches import (
    FAILURES,
    FEW_MISSING,
    NEARLY_SURE,
    SUCCESSES,
    SURPRISE,
    Failure,
    failure_among,
    lacking_in,
)
from tl_bandit_lab.campaign.record import Record


class Held(NamedTuple):
    kind: str  # of reward that alone has come: "successes" or "failures"
    failure: float
    unrecorded: int  # decisions that were made elsewhere, and show only as gaps between its ids


def held_batches(record: Record, logged_rewards: np.ndarray) -> dict[int, Held]:
    rewards, unrecorded = {}, {}
    for number, rows in record.by_batch().items():
        # Ids count up from 0. The cap only bounds the memory, should one be altered.
        unrecorded[number] = int(np.clip(record.rows["place"][rows].max() + 1 - len(rows), 0, 1_000 * len(rows)))
        rewards[number] = np.append(record.rows["reward"][rows], np.full(unrecorded[number], np.nan))
    whole = [each for each in rewards.values() if not np.isnan(each).any()]
    failure = failure_among(np.concatenate([logged_rewards, *whole]))
    if failure is None:
        return {}
    held = {}
    for number, each in rewards.items():
        missing = np.isnan(each)
        lacking = lacking_in(each[~missing], failure, int(missing.sum()))
        if lacking and not (lacking == FAILURES and _pays_more(each, failure)):
            held[number] = Held(SUCCESSES if lacking == FAILURES else FAILURES, failure.reward, unrecorded[number])
    others = {number: each for number, each in rewards.items() if number not in held}
    for number in _lacking_failures_together(others, failure):
        held[number] = Held(SUCCESSES, failure.reward, 0)
    return dict(sorted(held.items()))


def _lacking_failures_together(rewards: dict[int, np.ndarray], failure: Failure) -> list[int]:
    """Batches of one or two say nothing alone, so those since the first that waits are also judged as one."""
    since = list(itertools.dropwhile(lambda number: not np.isnan(rewards[number]).any(), rewards))
    reported = [number for number in since if not np.isnan(rewards[number]).all()]
    if len(reported) < 2:
        return []
    last = max(reported)
    pooled = np.concatenate([rewards[number] for number in since if number <= last])
    missing = np.isnan(pooled)
    if missing.mean() > FEW_MISSING and lacking_in(pooled[~missing], failure) == FAILURES:
        return reported
    return []


def _pays_more(rewards: np.ndarray, failure: Failure) -> bool:
    """Whether failures are few because the arms work: some have come, and more successes than all should have given."""
    come = rewards[~np.isnan(rewards)]
    successes = np.count_nonzero(come != failure.reward)
    surprise = scipy.special.bdtrc(successes - 1, len(rewards), 1 - failure.share)
    return bool(successes < NEARLY_SURE * len(come) and surprise < SURPRISE)


def learnable(record: Record, held: dict[int, Held]) -> dict[int, np.ndarray]:
    """The rows that have a reward, of each batch that has any and is not held back."""
    rewarded = ~np.isnan(record.rows["reward"])
    found = {number: rows[rewarded[rows]] for number, rows in record.by_batch().items() if number not in held}
    return {number: rows for number, rows in found.items() if len(rows)}
