"""Weights that undo a log's uneven shares, where something outside the columns set them."""

import numpy as np
from scipy.special import chdtrc

from agents.auto.models.forest.model import TREES, Forest
from agents.auto.rows import Layout, Rows

SIGNIFICANCE = 0.01
_LEAST_ROWS = 100


def balancing_weights(log: Rows, propensities: np.ndarray, layout: Layout) -> np.ndarray:
    """1 / propensity, less the part that the columns and the arm predict, since the models allow for that already.

    Uneven weights cost precision, so they are all 1 unless they would move some arm's mean beyond chance.
    """
    layout = layout._replace(n_arms=max(int(log.arms.max()) + 1, 2))  # so that adding an arm changes nothing here
    even, by_arm = np.ones(len(log.arms)), [own for own in log.by_arm(layout.n_arms) if len(own)]
    if len(log.arms) < _LEAST_ROWS or not any(np.ptp(propensities[own]) > 1e-9 for own in by_arm):
        return even
    weights = np.exp(_unpredicted(log._replace(rewards=-np.log(propensities)), layout).clip(-30, 30))
    surprises, statistic = _unpredicted(log, layout), 0.0
    for own in by_arm:
        relative = np.minimum(weights[own] / weights[own].mean(), np.sqrt(len(own)))
        moves = (relative - relative.mean()) * (surprises[own] - surprises[own].mean())
        statistic += moves.sum() ** 2 / (moves @ moves + 1e-300)
        weights[own] = relative * relative.sum() / (relative @ relative)  # they add up to the rows that they are worth
    return weights if chdtrc(len(by_arm), statistic) < SIGNIFICANCE else even


def _unpredicted(rows: Rows, layout: Layout) -> np.ndarray:
    """The rewards, less what a forest on the other half of the rows predicts."""
    left, halves = rows.rewards.copy(), np.array_split(np.random.default_rng(0).permutation(len(rows.arms)), 2)
    for own, other in (halves, halves[::-1]):
        if not np.ptp(rows.rewards[other]):
            left[own] -= rows.rewards[other[0]]
            continue
        forest = Forest(layout, seed=0)
        forest.trees, forest.noise = TREES // 2, 0.9
        forest.fit(rows.at(other))
        left[own] -= forest.estimate(rows.points[own])[0][np.arange(len(own)), rows.arms[own]]
    return left
