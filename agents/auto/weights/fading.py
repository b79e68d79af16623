"""Rows fade with age. The memory is the age at which a row counts 1/e, and it is infinite where nothing drifts.

Drift is taken for a random walk, whose step is found by the likelihood of a Kalman filter (the local level model;
Harvey, 1989). Each step has a memory that predicts best, and the larger the step, the shorter that is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from agents.auto.history import History
from agents.auto.models.mixture import Mixture
from agents.auto.rewards import Limits
from agents.auto.rows import Layout, Rows, reduced
from agents.auto.weights.trust import Trust

LEAST_EVIDENCE = 3.5  # in log likelihood, for fading to begin; it goes on while that is above 0
SHARED_DRIFT = 6.0  # the same for a drift of all arms together, which changes no choice and so needs no fading
LONGER = 1.4  # than the filter's own memory, since the models have more to learn than it has
SHORTEST = 50  # rounds of memory for each arm
LEAST_ROUNDS, LEAST_PERIODS = 500, 4  # in less, a drift cannot be told from a log that differs
_LEAST_WEIGHT = 1e-6
_PERIODS = 32
_MEMORIES = 2.0 ** np.arange(-0.5, 5.5, 0.5)  # in periods
_LOOK_BACK = 16  # memories
_SAMPLE = 4_000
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
    rows = limits.winsorised(history.rows(history.n - span))._replace(offsets=periods)  # thinning keeps that column
    size = max(_SAMPLE // layout.n_arms, 100)
    rows = Rows.joined(*(reduced(rows.at(own), size) for own in rows.by_arm(layout.n_arms)))
    periods, groups = rows.offsets, rows.arms
    if trust.active and span == history.n:  # the sources show how things began, where they have rows
        first = limits.winsorised(trust.rows.thinned(_SAMPLE)).shifted()
        periods = np.append(np.zeros(len(first.arms), np.int64), periods)
        groups = np.append(first.arms, np.where(trust.overlap.covers(rows), rows.arms, layout.n_arms + rows.arms))
        rows = Rows.joined(first._replace(weights=first.weights.clip(max=1)), rows)

    means = mixture.estimate(rows.points, None)[0]
    # The models' own small errors would pass for drift where the noise is slight beside the arms' differences.
    noise = max(mixture.noise(rows), 2 * np.mean(means.max(axis=1) - means.mean(axis=1)) ** 2, 1e-300)
    residuals = (rows.rewards - means[np.arange(len(rows.arms)), rows.arms]) / math.sqrt(noise)
    series = Series(residuals, rows.weights, periods, groups, span / _PERIODS / layout.n_arms)
    evidence = drift_evidence(series, _features(layout, rows.points))
    if evidence.max() < (LEAST_EVIDENCE if now == math.inf else 0):
        return math.inf
    in_periods = math.exp(np.average(np.log(_MEMORIES), weights=np.exp(evidence - evidence.max())))
    return max(LONGER * in_periods * span / _PERIODS, SHORTEST * layout.n_arms)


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
    features = features / np.sqrt(np.average(features**2, axis=0, weights=weights) + 1e-300)
    n_groups, scores = groups.max() + 1, features * residuals[:, None]
    places = periods * n_groups + groups, np.arange(len(groups))
    by_place = sparse.csr_array((weights, places), ((_PERIODS + 1) * n_groups, len(groups)))
    sums, sizes, variances = (
        (by_place @ each).reshape(_PERIODS + 1, -1) for each in (scores, features**2, weights[:, None] * scores**2)
    )
    precisions = sizes / np.maximum(variances, sizes + 1e-300)  # rows that are thinned or unusually noisy say less
    steps = np.append(0, 1 / (rate * _MEMORIES**2))[:, None]
    effects, prior, evidence = np.zeros(steps.shape), np.full(steps.shape, 10.0), np.zeros(steps.shape)
    for total, size in zip(sums * precisions, sizes * precisions, strict=True):
        innovation, posterior = total - size * effects, prior / (1 + size * prior)
        evidence = evidence + effects * (total + innovation) + innovation**2 * posterior - np.log1p(size * prior)
        effects, prior = effects + posterior * innovation, posterior + steps
    evidence = evidence.reshape(len(steps), n_groups, -1).sum(axis=1) / 2
    return evidence[1:] - evidence[0]


def _perhaps(evidence: np.ndarray, chance: float) -> np.ndarray:
    """The total over the last axis, where each part holds only with that prior chance."""
    return np.logaddexp(evidence + math.log(chance), math.log1p(-chance)).sum(axis=-1)


def _centred(values: np.ndarray, series: Series) -> np.ndarray:
    by_group = sparse.csr_array((series.weights, (series.groups, np.arange(len(values)))))
    return values - (by_group @ values / (by_group.sum(axis=1)[:, None] + 1e-300))[series.groups]


def _features(layout: Layout, points: np.ndarray) -> np.ndarray:
    """The numbers, and an indicator for each of a column's commonest categories."""
    parts = [points[:, layout.levels == 0]]
    for axis in np.flatnonzero(layout.levels).tolist():
        codes = layout.codes(points, axis)
        parts.append(codes[:, None] == np.argsort(-np.bincount(codes), kind="stable")[:_COMMONEST])
    return np.hstack(parts)
