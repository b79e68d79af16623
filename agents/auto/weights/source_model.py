"""What the sources say before the target is seen: the models fitted to them all, and how each cluster differs."""

from typing import NamedTuple

import numpy as np

from agents.auto.models.mixture import Mixture
from agents.auto.rewards import limits_of
from agents.auto.rows import Layout, Rows, reduced
from agents.auto.weights.clusters import Cluster, Grouping
from agents.auto.weights.pooling import first_weighting
from agents.auto.weights.regression import Regression, Tallies, source_offsets
from agents.auto.weights.residuals import ADVANTAGE, LEAST_SIGNAL, SAMPLE, SHARED, Residuals
from agents.auto.weights.sources import Sources, as_trusted

TOGETHER = 0.3  # the prior chance that the target is like all the sources together, where there are several clusters
MISCALIBRATION = 0.05  # what is left of the prior variance of an effect that the sources' own rows cannot show
_SAMPLE = 20_000  # in one sample of all the sources; twice as many for two, and three times for more


class Likeness(NamedTuple):
    """One thing that the target may be like: a cluster, or all the sources as they stand."""

    chance: float
    regression: Regression
    signal: float  # the variance of its means
    advantage: float  # the variance between its arms
    scatter: float  # the variance of an arm's level between its sources
    weights: np.ndarray  # (S,) the most that each source could then count
    distances: np.ndarray  # (S,) each source's from it
    sizes: np.ndarray  # (S,) the rows that are at that distance together


class SourceModel:
    """It never changes. Levels and distances are in units of the noise.

    Attributes:
        weighting: the sources', under which the models were fitted.
        features: (K, n, P) for every arm of a sample of the sources' people.
        usual_error: the mean variance of a forecast for a source's row.
        sizes: (S,) each source's rows.
        levels: (S, K) how much more than the forecasts each source pays for each arm.
    """

    def __init__(self, sources: Sources, layout: Layout, seed: int) -> None:
        rows, n_arms = sources.rows, layout.n_arms
        self.weighting = sources.weighting or first_weighting(rows, layout, sources.number)
        trusted = as_trusted(rows, self.weighting)
        limits, mixture = limits_of(trusted, n_arms), Mixture(layout, seed)
        trusted = limits.winsorised(trusted)
        mixture.select(trusted)
        self.residuals = residuals = Residuals(mixture, trusted, layout)
        self.features = residuals.every_arm(rows.thinned(SAMPLE).points)
        self.usual_error = float(residuals.errors(trusted.thinned(SAMPLE)).mean())

        sample = reduced(rows, _SAMPLE * min(sources.number, 3))
        sample = sample._replace(
            offsets=self.weighting.offsets[sample.sources, sample.arms],
            weights=sample.weights * len(sample.arms) / len(rows.arms),  # a thinned row is no surer for its weight
        )
        sample = residuals.of_rows(limits.winsorised(sample).shifted())
        variances = residuals.signal * residuals.shares
        # A forecast has seen its own row's reward, so here it would seem to predict what is left of it.
        sample.points[:, [ADVANTAGE, SHARED]] = 0
        variances[[ADVANTAGE, SHARED]] *= MISCALIBRATION
        offsets = source_offsets(self._as_they_stand(sample), variances, sources.number, n_arms)
        sample = sample._replace(rewards=sample.rewards - offsets[sample.sources])
        clusters = Grouping(sample, variances, sources.number, n_arms).clusters()
        self.levels = self.weighting.offsets / residuals.unit + offsets[:, None]
        for cluster in clusters:
            self.levels[cluster.members] += self.levels_of(cluster.regression.effects)
        self.sizes = sources.sizes
        self.likenesses = self._likenesses(sample, variances, clusters, self.sizes)

    def levels_of(self, effects: np.ndarray) -> np.ndarray:
        """What (..., K, P) effects add to each arm's mean."""
        return np.sum(effects * self.features.mean(axis=1), axis=-1)

    def _as_they_stand(self, rows: Rows) -> Rows:
        return rows._replace(weights=rows.weights * self.weighting.weights[rows.sources])

    def _likenesses(
        self, rows: Rows, variances: np.ndarray, clusters: list[Cluster], sizes: np.ndarray
    ) -> list[Likeness]:
        """First all the sources together, and then each cluster if there are several."""
        weights, weighed, n_sources = self.weighting.weights, self._as_they_stand(rows), len(sizes)
        regression = Regression.of(Tallies.of(weighed, len(self.features)), variances)
        of_sources = weights, np.zeros(n_sources), np.full(n_sources, sizes @ weights)
        found = [
            Likeness(TOGETHER, regression, *self._variances(regression), _scatter(weighed, regression), *of_sources)
        ]
        if len(clusters) == 1:
            return found
        members = np.array([cluster.members for cluster in clusters])
        cluster_of = members.argmax(axis=0)
        for cluster, distances in zip(clusters, self._distances(clusters), strict=True):
            chance = (1 - TOGETHER) * cluster.members.sum() / members.sum()
            scatter = _scatter(rows.at(np.flatnonzero(cluster.members[rows.sources])), cluster.regression)
            of_sources = np.ones(n_sources), distances[cluster_of], (members @ sizes)[cluster_of]
            found.append(
                Likeness(chance, cluster.regression, *self._variances(cluster.regression), scatter, *of_sources)
            )
        return found

    def _variances(self, regression: Regression) -> tuple[float, float]:
        means = np.einsum("knp,kp->kn", self.features, regression.effects + self.residuals.forecast)
        return max(means.var(), LEAST_SIGNAL), max(means.var(axis=0, ddof=1).mean(), LEAST_SIGNAL / 5)

    def _distances(self, clusters: list[Cluster]) -> np.ndarray:
        """Between each two clusters, the expected squared difference, apart from the arms' levels."""
        centred = self.features - self.features.mean(axis=1, keepdims=True)
        spread = centred.transpose(0, 2, 1) @ centred / np.prod(centred.shape[:2])
        effects = np.array([cluster.regression.effects for cluster in clusters])
        products = np.einsum("akp,kpq,bkq->ab", effects, spread, effects, optimize=True)
        squares = products.diagonal() + [np.sum(cluster.regression.covariances * spread) for cluster in clusters]
        return (squares[:, None] + squares - 2 * products).clip(0) * (1 - np.eye(len(clusters)))


def _scatter(rows: Rows, regression: Regression) -> float:
    """By the method of moments: how far the mean residual of a source and an arm strays beyond chance."""
    cells = np.unique(rows.sources * len(regression.effects) + rows.arms, return_inverse=True)[1]
    pulls, counts = rows.weights * regression.residuals(rows), np.bincount(cells, rows.weights) + 1e-300
    beyond = (np.bincount(cells, pulls) ** 2 - np.bincount(cells, pulls**2)) / counts
    return max(float(beyond.sum() / counts.sum()), 0.0)
