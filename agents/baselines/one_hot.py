"""Categories as indicators, for models that would read their places as an order."""

import numpy as np


class OneHot:
    """The numbers first, then an indicator for each category. Past `limit` features, categories share indicators."""

    def __init__(self, dim: int, categories: dict[int, int], limit: int) -> None:
        self._numbers = [axis for axis in range(dim) if axis not in categories]
        self._axes, self._counts = list(categories), np.array(list(categories.values()), np.int64)
        most = int(self._counts.max(initial=0))
        while most > 2 and np.minimum(self._counts, most).sum() + len(self._numbers) > limit:
            most = most * 9 // 10
        self._widths = np.minimum(self._counts, most)
        self._starts = len(self._numbers) + self._widths.cumsum() - self._widths
        self.size = len(self._numbers) + int(self._widths.sum())

    def __call__(self, points: np.ndarray, off: float = 0.0) -> np.ndarray:
        """For one point or many. An indicator is `off`, or one more."""
        if not self._axes:
            return points
        features = np.full((*points.shape[:-1], self.size), off)
        features[..., : len(self._numbers)] = points[..., self._numbers]
        codes = np.minimum(points[..., self._axes] * self._counts, self._counts - 1).astype(np.int64)
        np.put_along_axis(features, self._starts + codes % self._widths, off + 1, axis=-1)
        return features
