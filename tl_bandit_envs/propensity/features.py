"""Contexts as scikit-learn's models take them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

_KNOTS = 4


class Features(NamedTuple):
    points: np.ndarray  # (n, dim), for trees
    sparse: sparse.csr_matrix  # for linear models: an indicator for each category, and a broken line for each number
    axes: np.ndarray  # the axis of each column of `sparse`; -1 for the first, which is constant

    @classmethod
    def of(cls, points: np.ndarray, levels: dict[int, int]) -> "Features":
        """`levels` gives the number of categories of each axis that has them."""
        places, values, width = [np.zeros(len(points), np.int32)], [np.ones(len(points))], 1
        axes = [-1]
        for axis, column in enumerate(points.T):
            if axis in levels:
                places.append(width + (column * levels[axis]).astype(np.int32).clip(0, levels[axis] - 1))
                values.append(np.ones(len(points)))
                width += levels[axis]
            else:
                knots = np.unique(np.quantile(column[:: 1 + len(column) // 20_000], np.linspace(0, 1, _KNOTS)))
                along = np.interp(column, knots, np.arange(len(knots)))
                below = along.astype(np.int32)
                places += [width + below, width + below + 1]
                values += [1 - (along - below), along - below]
                width += len(knots) + 1
            axes += [axis] * (width - len(axes))
        starts = np.arange(len(points) + 1) * len(places)
        entries = np.column_stack(values).ravel(), np.column_stack(places).ravel(), starts
        return cls(points.astype(np.float32), sparse.csr_matrix(entries, (len(points), width)), np.array(axes))

    def with_category(self, codes: np.ndarray) -> "Features":
        """With one more column, whose categories are counted from 0."""
        count = int(codes.max()) + 1
        return self._with(Features.of((codes[:, None] + 0.5) / count, {0: count}))

    def with_number(self, values: np.ndarray) -> "Features":
        return self._with(Features.of(values[:, None], {}))

    def at(self, rows: np.ndarray | slice) -> "Features":
        return Features(self.points[rows], self.sparse[rows], self.axes)

    def _with(self, added: "Features") -> "Features":
        joined = sparse.hstack([self.sparse, added.sparse[:, 1:]], "csr")  # less its constant
        axes = np.append(self.axes, added.axes[1:] + self.points.shape[1])
        return Features(np.hstack([self.points, added.points]), joined, axes)
