"""The models as the sources alone fit them. A row is compared with their forecast, in units of their noise."""

import numpy as np

from agents.auto.models.mixture import Mixture
from agents.auto.rows import Layout, Rows
from agents.auto.weights.shapes import Shapes

# The features of a row: a constant, how far its arm is predicted to beat the mean of all arms, and that
# mean. The shapes of its context follow.
LEVEL, ADVANTAGE, SHARED = range(3)
SHARES = 0.2, 0.1, 0.1, 0.6  # of a difference between two populations that falls on each, with all the shapes last
LEAST_SIGNAL = 0.05
SAMPLE = 300


class Residuals:
    def __init__(self, mixture: Mixture, rows: Rows, layout: Layout) -> None:
        self.mixture, sample = mixture, rows.thinned(SAMPLE)
        self.unit = np.sqrt(max(mixture.noise(rows), 1e-4 * rows.shifted().variance()))
        self._shapes = Shapes(layout, rows.points, 0.1 + mixture.importance(sample.points[:200]).max(axis=0))
        means = mixture.estimate(sample.points, None)[0]
        self.signal = max(means.var() / self.unit**2, LEAST_SIGNAL)  # the variance of the forecasts
        self._mean = means.mean()
        self._spreads = np.maximum([np.sqrt(means.var(axis=1).mean()), means.mean(axis=1).std()], 0.05 * self.unit)

    @property
    def shares(self) -> np.ndarray:
        """(P,) prior variances for a difference whose mean square is about 1."""
        return np.append(SHARES[:-1], np.full(self._shapes.number, SHARES[-1]))

    @property
    def forecast(self) -> np.ndarray:
        """(P,) the effects that add up to the forecast itself, less its mean."""
        effects = np.zeros(len(self.shares))
        effects[[ADVANTAGE, SHARED]] = self._spreads / self.unit
        return effects

    def of_rows(self, rows: Rows) -> Rows:
        """The rows as a residual regression takes them: their features, and their rewards less the forecast."""
        means = self.mixture.estimate(rows.points, None)[0]
        predicted = means[np.arange(len(rows.arms)), rows.arms]
        features = self._features(predicted, means.mean(axis=1), self._shapes.at(rows.points))
        return rows._replace(points=features, rewards=(rows.rewards - predicted) / self.unit)

    def errors(self, rows: Rows) -> np.ndarray:
        """The variance of each row's forecast."""
        errors = self.mixture.estimate(rows.points, "mean")[1]
        return (errors[np.arange(len(rows.arms)), rows.arms] / self.unit) ** 2

    def every_arm(self, points: np.ndarray) -> np.ndarray:
        """(K, n, P) features."""
        means, shapes = self.mixture.estimate(points, None)[0], self._shapes.at(points)
        shared = means.mean(axis=1)
        return np.array([self._features(predicted, shared, shapes) for predicted in means.T])

    def _features(self, predicted: np.ndarray, shared: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        advantage, standard = (predicted - shared) / self._spreads[0], (shared - self._mean) / self._spreads[1]
        return np.column_stack([np.ones(len(predicted)), advantage, standard, shapes])
