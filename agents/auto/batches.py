"""Batches: their order means nothing, and one that comes in parts is put together before it is learnt."""

from typing import NamedTuple

import numpy as np

from agents.auto.learner import Learner
from agents.auto.partial_batches import FAILURES, SUCCESSES, Failure, failure_among, kind_of, lacking_in, shortfall
from agents.auto.rows import Rows

BALANCED = 2.0  # in standard deviations; a batch is whole once its failures are this near to those expected
# The most parts of one kind that wait, since the rewards may really have changed.
MOST_PARTS = {FAILURES: 3, SUCCESSES: 8}
_KNOWN_ROWS, _PREDICTED_ROWS, _LATEST_ROWS = 5_000, 300, 20


class Waiting(NamedTuple):
    rows: Rows
    lacking: str | None = None  # the kind that they wait for
    batches: int = 0  # of the other kind, so far; 0 once the kind that is lacking has begun to come
    may_be_whole: bool = False  # if the target pays at another rate than was predicted


def in_standard_order(rows: Rows) -> Rows:
    """The same order however the rows came, and one that looks random."""
    ordered = np.lexsort([rows.rewards, rows.arms, *rows.points.T])
    return rows.at(np.random.default_rng(0).permutation(ordered))


def sort_out(waiting: Waiting, new: Rows, learner: Learner) -> tuple[list[Rows], Waiting]:
    """The batches to learn now, and the rows that wait."""
    rows, nobody = in_standard_order(Rows.joined(waiting.rows, new)), Waiting(new.at(slice(0)))
    failure = _expected_failure(rows, learner)
    if failure is None:
        return [rows], nobody
    if not waiting.lacking:
        # Failures may follow successes that came too few at a time to be held back.
        latest = learner.history.since(max(learner.history.n - _LATEST_ROWS, 0))["reward"]
        lacking = lacking_in(rows.rewards, failure)
        if lacking == SUCCESSES and len(latest) == _LATEST_ROWS and kind_of(latest, failure) == SUCCESSES:
            lacking = None
        return ([], Waiting(rows, lacking, 1)) if lacking else ([rows], nobody)
    kind, is_round = kind_of(new.rewards, failure), len(new.arms) == 1
    if kind == waiting.lacking:
        # Single rounds do not say when the last has come, so they wait until there are clearly too many.
        if shortfall(rows.rewards, failure, kind) > (-2 * BALANCED if is_round else BALANCED):
            may_be_whole = not is_round and not lacking_in(rows.rewards, failure, missing=len(rows.arms))
            return [], Waiting(rows, kind, 0, may_be_whole)
    elif not waiting.batches:  # the rest has come, and the next batch begins
        ready, still_waiting = sort_out(nobody, new, learner)
        return [in_standard_order(waiting.rows), *ready], still_waiting
    elif kind and waiting.batches < MOST_PARTS[kind]:
        return [], Waiting(rows, waiting.lacking, waiting.batches + 1)
    return [rows], nobody


def _expected_failure(rows: Rows, learner: Learner) -> Failure | None:
    """With the share that the models predict for those rows. None if their rewards are of no such kind."""
    known = learner.sample(_KNOWN_ROWS)
    failure = failure_among(known.rewards) if learner.mixture.active else None
    if failure is None or _may_count_from_another_zero(known, failure):
        return None
    gains, new_gains = (each[each != failure.reward] - failure.reward for each in (known.rewards, rows.rewards))
    if not gains.sum() or _are_unlike(new_gains, gains):
        return None
    sample = rows.thinned(_PREDICTED_ROWS)
    predicted = learner.estimate(sample.points, errors_too=False)[0][np.arange(len(sample.arms)), sample.arms].mean()
    return failure._replace(share=float(np.clip(1 - (predicted - failure.reward) / gains.mean(), 1e-3, 1 - 1e-3)))


def _are_unlike(new: np.ndarray, known: np.ndarray) -> bool:
    """Whether successes seem to be in another coding: of another value where all were equal, or of another sign."""
    if not np.ptp(known):
        return bool((new != known[0]).any())
    return not np.isin(new > 0, known > 0).all()


def _may_count_from_another_zero(known: Rows, failure: Failure) -> bool:
    """Whether some source never fails, while the target has not yet shown that it does."""
    failed = known.rewards == failure.reward
    sources = known.sources[known.past]
    never_fails = (np.bincount(sources) >= _LATEST_ROWS) & (np.bincount(sources, failed[known.past]) == 0)
    return bool(never_fails.any() and not failed[~known.past].any())
