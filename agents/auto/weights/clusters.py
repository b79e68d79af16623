"""Clusters: sources whose residual regressions agree. Small sources say little alone, so they are judged together."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from agents.auto.rows import Rows
from agents.auto.weights.regression import Regression, Tallies, sums_by_source

MAX_CLUSTERS = 16
LEAST_GAIN = 3.0  # in log evidence, for a cluster to split
_STEPS = 6


class Cluster(NamedTuple):
    members: np.ndarray  # (S,) booleans
    regression: Regression


class Grouping:
    """Splits clusters in two while the evidence grows."""

    def __init__(self, rows: Rows, variances: np.ndarray, n_sources: int, n_arms: int) -> None:
        self._rows, self._variances, self._n_sources, self._n_arms = rows, variances, n_sources, n_arms

    def clusters(self) -> list[Cluster]:
        present = np.bincount(self._rows.sources, minlength=self._n_sources) > 0
        waiting, clusters = [self._cluster(present)], list[Cluster]()
        while waiting and len(waiting) + len(clusters) < MAX_CLUSTERS:
            cluster = waiting.pop(0)
            halves = self._halves(cluster)
            if halves and self._gain(halves[0], halves[1], cluster) > LEAST_GAIN:
                waiting += halves
            else:
                clusters.append(cluster)
        clusters += waiting
        if len(clusters) > 2:
            clusters = self._settled(clusters)
        return clusters

    def _cluster(self, members: np.ndarray) -> Cluster:
        return Cluster(members, Regression.of(Tallies.of(self._rows_of(members), self._n_arms), self._variances))

    def _rows_of(self, members: np.ndarray) -> Rows:
        return self._rows.at(np.flatnonzero(members[self._rows.sources]))

    def _halves(self, cluster: Cluster) -> list[Cluster]:
        """Cut along the direction in which the members differ most, and let them settle. Empty if one half empties."""
        if np.count_nonzero(cluster.members) < 2:
            return []
        rows, likeness = self._rows_of(cluster.members), np.zeros((self._n_sources, self._n_sources))
        pulls = rows.points * np.sqrt(self._variances) * cluster.regression.residuals(rows)[:, None]
        for own in rows.by_arm(self._n_arms):
            sums = sums_by_source(rows.at(own), pulls[own], self._n_sources)
            likeness += sums @ sums.T
        roots = np.sqrt(np.bincount(rows.sources, rows.weights, self._n_sources)[cluster.members])
        likeness = likeness[np.ix_(cluster.members, cluster.members)] / np.outer(roots, roots)
        first = cluster.members.copy()
        first[cluster.members] = np.linalg.eigh(likeness)[1][:, -1] > 0
        halves = self._settled([self._cluster(each) for each in (first, cluster.members & ~first) if each.any()])
        return halves if len(halves) == 2 else []

    def _settled(self, clusters: list[Cluster]) -> list[Cluster]:
        """Move each source to the cluster whose regression fits it best, until none moves."""
        members = np.any([cluster.members for cluster in clusters], axis=0)
        rows = self._rows_of(members)
        for _ in range(_STEPS):
            squares = np.column_stack([cluster.regression.residuals(rows) ** 2 for cluster in clusters])
            best = sums_by_source(rows, squares, self._n_sources).argmin(axis=1)
            moved = [members & (best == number) for number in range(len(clusters))]
            if np.array_equal(moved, [cluster.members for cluster in clusters]):
                break
            clusters = [self._cluster(each) for each in moved if each.any()]
        return clusters

    @staticmethod
    def _gain(one: Cluster, other: Cluster, union: Cluster) -> float:
        """The log odds for two clusters over one, less the price of having chosen who goes where."""
        price = -betaln(one.members.sum(), other.members.sum())
        return float(one.regression.evidence + other.regression.evidence - union.regression.evidence - price)
