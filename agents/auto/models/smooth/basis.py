"""The smooth model's features, and the sums of them that a regression needs."""

import zlib
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from agents.auto.models.smooth.kernels import fill_all_features
from agents.auto.rows import Rows

JITTER = 1e-5
_CHUNK = 512  # rows whose features fit in the processor's cache


class Basis:
    """Kernel features at the centres. Multiplied by `whitening`, their weights have a standard normal prior."""

    def __init__(self, scales: np.ndarray, centres: np.ndarray) -> None:
        self.scales, self.centres = scales, centres
        self.scaled_centres = np.ascontiguousarray((centres * scales).T)
        kernel = self.features(centres) + JITTER * np.eye(len(centres))
        self.whitening = np.linalg.inv(np.linalg.cholesky(kernel)).T

    def features(self, points: np.ndarray, heights: np.ndarray | None = None) -> np.ndarray:
        """(n, M). Each row is multiplied by its height, if that is given."""
        heights = np.ones(len(points)) if heights is None else heights
        features = np.empty((len(points), len(self.centres)))
        fill_all_features(np.ascontiguousarray(points), heights, self.scales, self.scaled_centres, features)
        return features

    def predict(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [self.features(part) @ weights for part in np.array_split(points, 1 + len(points) // _CHUNK)]
        )

    def slopes(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The fitted function's gradient at each point."""
        features = self.features(points)
        pulls = -4 * features * np.sqrt(features) * weights
        return (points * pulls.sum(axis=1, keepdims=True) - pulls @ self.centres) * self.scales**2


class Sums(NamedTuple):
    """Weighted sums over some rows, in one basis."""

    gram: np.ndarray  # (M, M), of the features' products
    totals: np.ndarray  # (M,), of the features
    cross: np.ndarray  # (M,), of the features times the reward less `origin`
    origin: float  # near the mean reward, so that large rewards lose no digits
    n_rows: int
    checksum: int

    @classmethod
    def of(cls, basis: Basis, rows: Rows, earlier: "Sums | None" = None) -> "Sums":
        """If the rows begin with those of `earlier`, only the rest are added. That is most of a fit's time saved."""
        if earlier is None or _checksum(rows.at(slice(earlier.n_rows))) != earlier.checksum:
            size, mean = len(basis.centres), float(np.average(rows.rewards, weights=rows.weights))
            earlier = cls(np.zeros((size, size)), np.zeros(size), np.zeros(size), mean, 0, 0)
        new = rows.at(slice(earlier.n_rows, None))
        roots, centred = np.sqrt(new.weights), new.rewards - earlier.origin
        upper, totals, cross = np.array(earlier.gram, order="F"), earlier.totals.copy(), earlier.cross.copy()
        for part in (slice(start, start + _CHUNK) for start in range(0, len(roots), _CHUNK)):
            features = basis.features(new.points[part], roots[part])
            upper = blas.dsyrk(1.0, features.T, beta=1.0, c=upper, overwrite_c=True)
            totals += roots[part] @ features
            cross += (roots[part] * centred[part]) @ features
        gram = np.triu(upper) + np.triu(upper, 1).T
        return cls(gram, totals, cross, earlier.origin, len(rows.arms), _checksum(rows))


def _checksum(rows: Rows) -> int:
    checksum = 0
    for column in (rows.points, rows.rewards, rows.weights):
        checksum = zlib.crc32(np.ascontiguousarray(column).data, checksum)
    return checksum
