"""Batches: their order means nothing, and one that holds only one kind of reward waits for the rest.

A failure is the usual reward, such as no click, and a success is any other.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.auto.learner import Learner
from agents.auto.rewards import usual_reward
from agents.auto.rows import Rows, commonest

SURPRISE = 1e-6  # a batch of only successes, or only failures, waits if the chance of that is smaller
NEARLY_SURE = 0.9  # where successes are this likely, a batch of them may just be good play
EXCESS = 1.5  # successes go on waiting for more failures while they are this many times those foretold
_KNOWN_ROWS, _FORETOLD_ROWS = 5_000, 300


class Sorted(NamedTuple):
    ready: list[Rows]  # batches to learn now
    waiting: Rows
    lacking: str | None  # "successes" or "failures", if any rows wait


def in_standard_order(rows: Rows) -> Rows:
    """The same order however the rows came, and one that looks random."""
    ordered = np.lexsort([rows.rewards, rows.arms, *rows.points.T])
    return rows.at(np.random.default_rng(0).permutation(ordered))


def sort_out(waiting: Rows, new: Rows, learner: Learner) -> Sorted:
    """What is to be learnt now, of the rows that waited and the new ones."""
    known, ready, new = learner.sample(_KNOWN_ROWS), [], in_standard_order(new)
    usual = usual_reward(known) if learner.mixture.awake else None
    if 0 < np.count_nonzero(waiting.rewards != usual) < len(waiting.arms) and (new.rewards != usual).any():
        ready.append(in_standard_order(waiting))  # its failures have come, and the next batch begins
        waiting = waiting.at(slice(0))
    rows = Rows.joined(waiting, new)
    lacking = None if usual is None else _lacking(rows, new, usual, known.rewards[known.rewards != usual], learner)
    if lacking:
        return Sorted(ready, rows, lacking)
    return Sorted([*ready, in_standard_order(rows)], rows.at(slice(0)), None)


def _lacking(rows: Rows, new: Rows, usual: float, known_successes: np.ndarray, learner: Learner) -> str | None:
    successes = rows.rewards[rows.rewards != usual]
    hits, n = len(successes), len(rows.arms)
    if 0 < hits < n and (new.rewards != usual).any():
        return None
    if not _could_be_among(successes, known_successes) or known_successes.mean() == usual:
        return None
    sample = rows.thinned(_FORETOLD_ROWS)
    foretold = learner.estimate(sample.points, errors_too=False)[0][np.arange(len(sample.arms)), sample.arms].mean()
    rate = float(np.clip((foretold - usual) / (known_successes.mean() - usual), 1e-3, 1 - 1e-3))
    if not hits:  # they wait only once, since the arms that it favours may really have stopped paying
        return "successes" if n == len(new.arms) and (1 - rate) ** n < SURPRISE else None
    if hits == n:
        return "failures" if rate < NEARLY_SURE and max(rate, 0.01) ** n < SURPRISE else None
    return "failures" if hits > EXCESS * n * rate + math.sqrt(hits) else None


def _could_be_among(successes: np.ndarray, known: np.ndarray) -> bool:
    """If not, the rewards are in another coding, and would wait for ever."""
    if not len(known):
        return False
    if not np.ptp(known):
        return bool((successes == known[0]).all())
    common = commonest(successes) if len(successes) > 1 else None
    return common is None or common in known
