"""Which batches are held back, because the rewards that have come are not like those that wait."""

from typing import NamedTuple

import numpy as np

from agents.auto.partial_batches import FAILURES, SUCCESSES, failure_among, lacking_in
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
        if lacking := lacking_in(each[~missing], failure, int(missing.sum())):
            held[number] = Held(SUCCESSES if lacking == FAILURES else FAILURES, failure.reward, unrecorded[number])
    return held


def learnable(record: Record, held: dict[int, Held]) -> dict[int, np.ndarray]:
    """The rows that have a reward, of each batch that has any and is not held back."""
    rewarded = ~np.isnan(record.rows["reward"])
    found = {number: rows[rewarded[rows]] for number, rows in record.by_batch().items() if number not in held}
    return {number: rows for number, rows in found.items() if len(rows)}
