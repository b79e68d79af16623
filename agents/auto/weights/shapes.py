"""A few smooth features of a context, in which two populations' rewards can be compared."""

import numpy as np

from agents.auto.rows import Layout, spread_out

SHAPES = 16
_LANDMARKS = 128
_CHUNK = 256  # rows whose kernel fits in the processor's cache


class Shapes:
    """The leading principal components of a Gaussian kernel. Their squares add up to 1 on average."""

    def __init__(self, layout: Layout, points: np.ndarray, relevance: np.ndarray) -> None:
        self._layout, self._landmarks = layout, points[spread_out(len(points), _LANDMARKS)]
        spreads = self._landmarks.std(axis=0)
        shares = relevance * (spreads > 1e-9)
        self._shares = shares / max(shares.sum(), 1e-300)
        self._scales = np.sqrt(self._shares) / np.maximum(spreads, 1e-9) * (layout.levels == 0)
        kernel = self._kernel(self._landmarks)
        self._usual = kernel.mean(axis=0)
        sizes, directions = np.linalg.eigh(kernel - self._usual - self._usual[:, None] + kernel.mean())
        kept = np.flatnonzero(sizes > 1e-6)[-SHAPES:]
        self._directions = directions[:, kept] / np.sqrt(sizes[kept] * sizes[kept].sum() / len(kernel))

    @property
    def number(self) -> int:
        return self._directions.shape[1]

    def at(self, points: np.ndarray) -> np.ndarray:
        parts = np.array_split(points, 1 + len(points) // _CHUNK)
        return np.concatenate([(self._kernel(part) - self._usual) @ self._directions for part in parts])

    def _kernel(self, points: np.ndarray) -> np.ndarray:
        layout, own, marks = self._layout, points * self._scales, self._landmarks * self._scales
        squares = (own**2).sum(axis=1)[:, None] + (marks**2).sum(axis=1) - 2 * own @ marks.T
        for axis in np.flatnonzero(layout.levels).tolist():
            differ = layout.codes(points, axis)[:, None] != layout.codes(self._landmarks, axis)
            squares += 3 * self._shares[axis] * differ  # on average as far apart as two numbers
        return np.exp(-squares / 2)
