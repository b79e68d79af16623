"""Linear B-splines, which let a linear library fit a curved reward function."""

import itertools

import numpy as np

from tl_bandit_envs import checks

MAX_FEATURES = 1 << 16


class Splines:
    """Hat functions on `grid` knots an axis, multiplied over each set of `order` columns (by default, all of them).

    With all columns this is multilinear interpolation. With `order=1` it is an additive model.
    """

    def __init__(self, dim: int, grid: int, order: int | None = None) -> None:
        order = dim if order is None else min(checks.integer("order", order, 1), dim)
        self._grid = grid = checks.integer("grid", grid, 2)
        groups = list(itertools.islice(itertools.combinations(range(dim), order), MAX_FEATURES))
        self.size = len(groups) * grid**order
        if self.size > MAX_FEATURES:
            raise ValueError(f"grid={grid} and order={order} give more than {MAX_FEATURES:,} features at dim={dim}")
        self._groups = np.array(groups)
        self._corners = np.array(list(itertools.product((0, 1), repeat=order)))
        self._strides = grid ** np.arange(order)
        self._offsets = np.arange(len(groups))[:, None] * grid**order + self._corners @ self._strides

    def __call__(self, contexts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each context, the numbers and values of the features that can be non-zero."""
        places = contexts[:, self._groups] * (self._grid - 1)
        knots = np.minimum(places.astype(np.int64), self._grid - 2)
        beyond = (places - knots)[:, :, None, :]
        values = np.where(self._corners, beyond, 1 - beyond).prod(axis=-1)
        numbers = (knots @ self._strides)[:, :, None] + self._offsets
        return numbers.reshape(len(contexts), -1), values.reshape(len(contexts), -1)
