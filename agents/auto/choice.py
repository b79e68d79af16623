"""From estimates to chances."""

import numpy as np
from scipy.special import ndtr

from agents.auto.mixture import Mixture
from agents.decisions import evenly

SPREAD = 0.8  # under 1, since a standard error's worth of exploring in every row is too much
_MOST, _SURE = 0.7, 0.999


def chances_from(mixture: Mixture, points: np.ndarray, available: np.ndarray) -> np.ndarray:
    """To save time, a model with most of the weight gives the errors, and alone settles rows that it is sure of."""
    first = int(mixture.weights.argmax())
    if mixture.weights[first] < _MOST:
        return chances_of_being_best(*mixture.estimate(points), available)
    means, errors = mixture.models[first].estimate(points, "contrast")
    chances = chances_of_being_best(means, errors, available)
    if len(mixture.awake) > 1 and (close := chances.max(axis=1) < _SURE).any():
        others = [each for each in mixture.awake if each != first]
        means = mixture.weights[first] * means[close] + sum(
            mixture.weights[each] * mixture.models[each].estimate(points[close], None)[0] for each in others
        )
        chances[close] = chances_of_being_best(means, errors[close], available[close])
    return chances


def chances_of_being_best(means: np.ndarray, errors: np.ndarray, available: np.ndarray) -> np.ndarray:
    """An arm's odds against the leader are those of its being the better of the two, as in Thompson sampling."""
    means = np.where(available, means, -np.inf)
    leaders = means.argmax(axis=1)[:, None]
    gaps = means - np.take_along_axis(means, leaders, axis=1)
    better = ndtr(gaps / (SPREAD * np.sqrt(errors**2 + np.take_along_axis(errors, leaders, axis=1) ** 2) + 1e-300))
    return evenly(better / (1 - better))
