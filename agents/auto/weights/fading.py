"""Rows fade with age. The memory is the age at which a row counts 1/e, and it is infinite where nothing drifts.

Drift is taken for a random walk, whose step is found by the likelihood of a Kalman filter (the local level model;
Harvey, 1989). Each step has a memory that predicts best, and the larger the step, the shorter that is.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.auto.history import History
from agents.auto.models.mixture import Mixture
from agents.auto.rewards import Limits
from agents.auto.rows import Layout, Rows, reduced
from agents.auto.weights.trust import Trust
from agents.compiled.jit import compiled

LEAST_EVIDENCE = 3.5  # in log likelihood, for fading to begin; it goes on while that is above 0
SHARED_DRIFT = 6.0  # the same for a drift of all arms together, which changes no choice and so needs no fading
MISFIT = 0.15  # in gaps: the models may err by this much more on the log's people than on the target's, with no drift
LONGER = 1.4  # than the filter's own memory, since the models have more to learn than it has
SHORTEST = 50  # rounds of memory for each arm
LEAST_ROUNDS, LEAST_PERIODS = 500, 4  # in less, a drift cannot be told from a log that differs
_LEAST_WEIGHT = 1e-6
_PERIODS = 32
_FIRST_VARIANCE = 10.0  # of an effect, before any row is seen
_MEMORIES = 2.0 ** np.arange(-0.5, 5.5, 0.5)  # in periods
_LOOK_BACK = 16  # memories
_SAMPLE = 600, 4_000  # rows: with slight noise, and with much
_COMMONEST = 8  # of a column's categories, those whose effects may drift


def faded(rows: Rows, ages: np.ndarray, memory: float) -> Rows:
    return rows._replace(weights=rows.weights * np.maximum(np.exp(-ages / memory), _LEAST_WEIGHT))


def share_left(size: float, age: float, memory: float) -> float:
    """Of so many rows that are all of one age. Drift has moved them all alike, so the more they are, the less it is."""
    return max(math.exp(-age / memory) / (1 + size * age / memory**2), _LEAST_WEIGHT)


class Series(NamedTuple):
    """Residuals in time, in units of the noise."""

    residuals: np.ndarray
    weights: np.ndarray
    periods: np.ndarray  # 0 for the sources' rows, and from 1 to _PERIODS for the target's
    groups: np.ndarray  # each has a walk of its own
    rate: float  # a group's usual number of rows in a period


def best_memory(layout: Layout, history: History, trust: Trust, mixture: Mixture, limits: Limits, now: float) -> float:
    """`now` is the present memory. It stays where there is too little to go by."""
    span = int(min(history.n, _LOOK_BACK * now))
    if history.n < LEAST_ROUNDS:
        return now
    periods = _PERIODS - history.ages(history.n - span) * _PERIODS // span
    if np.count_nonzero(np.bincount(periods)) < LEAST_PERIODS:
        return now
    # Each arm is thinned by itself, since the few rows of an arm that is given up say the most.
    rows = history.rows(history.n - span)._replace(offsets=periods)  # thinning keeps that column
    noise, gap, size = _noise_gap_and_size(mixture, rows.thinned(200))
    of_arm = max(size // layout.n_arms, 100)
    rows = Rows.joined(*(reduced(rows.at(own), of_arm) for own in rows.by_arm(layout.n_arms)))
    periods, groups = rows.offsets, rows.arms
    rows = rows._replace(rewards=rows.rewards.clip(*limits))
    if trust.active and span == history.n:  # the sources show how things began, where they have rows
        first = limits.winsorised(trust.rows.thinned(size)).shifted()
        periods = np.append(np.zeros(len(first.arms), np.int64), periods)
        groups = np.append(first.arms, np.where(trust.overlap.covers(rows), rows.arms, layout.n_arms + rows.arms))
        weights = first.weights.clip(max=1)
        weights /= 1 + weights.sum() / layout.n_arms * (MISFIT * gap) ** 2 / noise
        rows = Rows.joined(first._replace(weights=weights), rows)

    means = mixture.estimate(rows.points, None)[0]
    residuals = (rows.rewards - means[np.arange(len(rows.arms)), rows.arms]) / math.sqrt(noise)
    series = Series(residuals, rows.weights, periods, groups, span / _PERIODS / layout.n_arms)
    evidence = drift_evidence(series, _features(layout, rows.points))
    if evidence.max() < (LEAST_EVIDENCE if now == math.inf else 0):
        return math.inf
    in_periods = math.exp(np.average(np.log(_MEMORIES), weights=np.exp(evidence - evidence.max())))
    return max(LONGER * in_periods * span / _PERIODS, SHORTEST * layout.n_arms)


def _noise_gap_and_size(mixture: Mixture, sample: Rows) -> tuple[float, float, int]:
    """The variance to allow for, how far the best arm leads the arms' mean, and the rows to look at.

    Where the noise is slight beside the arms' differences, the models' own small errors would pass for drift.
    """
    means, noise = mixture.estimate(sample.points, None)[0], mixture.noise(sample)
    gap = float(np.mean(means.max(axis=1) - means.mean(axis=1)))
    allowed = max(noise, 2 * gap**2, 1e-300)
    return allowed, gap, max(_SAMPLE[0], int(_SAMPLE[1] * noise / allowed))


def drift_evidence(series: Series, features: np.ndarray) -> np.ndarray:
    """For each memory, the log likelihood over that of no drift. Levels may drift, and any feature's effects."""
    ones = np.ones((len(features), 1))
    about_level = _centred(series.residuals[:, None], series)[:, 0]
    together = Series(about_level, series.weights, series.periods, 0 * series.groups, series.weights.sum() / _PERIODS)
    shared = walk_evidence(together, ones).max()
    levels, effects = np.split(walk_evidence(series, np.hstack([ones, _centred(features, series)])), [1], axis=1)
    of_levels = _perhaps(levels - np.logaddexp(0, shared - SHARED_DRIFT), 1 / 2)
    return of_levels + _perhaps(_perhaps(effects, 1 / (effects.shape[1] + 1))[:, None], 1 / 2)


def walk_evidence(series: Series, features: np.ndarray) -> np.ndarray:
    """(memories, features): the log likelihood of a random walk in each feature's effect, over a fixed effect's."""
    residuals, weights, periods, groups, rate = series
    features = features / np.sqrt(weights @ features**2 / weights.sum() + 1e-300)
    scores, n_groups = features * residuals[:, None], groups.max() + 1
    sums, sizes, variances = (
        _totals(weights[:, None] * each, groups * (_PERIODS + 1) + periods, n_groups * (_PERIODS + 1))
        for each in (scores, features**2, weights[:, None] * scores**2)
    )
    precisions = sizes / np.maximum(variances, sizes + 1e-300)  # rows that are thinned or unusually noisy say less
    steps = np.append(0, 1 / (rate * _MEMORIES**2))
    evidence = np.zeros((len(steps), features.shape[1]))
    _filter(sums * precisions, sizes * precisions, steps, evidence)
    return evidence[1:] - evidence[0]


@compiled
def _filter(sums: np.ndarray, sizes: np.ndarray, steps: np.ndarray, evidence: np.ndarray) -> None:
    """A Kalman filter for each step's variance, feature and group. A group's periods are adjacent rows of the sums."""
    for step in range(len(steps)):
        for feature in range(sums.shape[1]):
            for first in range(0, len(sums), _PERIODS + 1):
                effect, prior = 0.0, _FIRST_VARIANCE
                for period in range(first, first + _PERIODS + 1):
                    total, size = sums[period, feature], sizes[period, feature]
                    innovation, posterior = total - size * effect, prior / (1 + size * prior)
                    explained = effect * (total + innovation) + innovation**2 * posterior
                    evidence[step, feature] += (explained - math.log1p(size * prior)) / 2
                    effect, prior = effect + posterior * innovation, posterior + steps[step]


def _totals(values: np.ndarray, places: np.ndarray, n_places: int) -> np.ndarray:
    return np.column_stack([np.bincount(places, column, n_places) for column in values.T])


def _perhaps(evidence: np.ndarray, chance: float) -> np.ndarray:
    """The total over the last axis, where each part holds only with that prior chance."""
    return np.logaddexp(evidence + math.log(chance), math.log1p(-chance)).sum(axis=-1)


def _centred(values: np.ndarray, series: Series) -> np.ndarray:
    sizes = np.bincount(series.groups, series.weights) + 1e-300
    means = _totals(series.weights[:, None] * values, series.groups, len(sizes)) / sizes[:, None]
    return values - means[series.groups]


def _features(layout: Layout, points: np.ndarray) -> np.ndarray:
    """The numbers, and an indicator for each of a column's commonest categories."""
    parts = [points[:, layout.levels == 0]]
    for axis in np.flatnonzero(layout.levels).tolist():
        codes = layout.codes(points, axis)
        parts.append(codes[:, None] == np.argsort(-np.bincount(codes), kind="stable")[:_COMMONEST])
    return np.hstack(parts)
