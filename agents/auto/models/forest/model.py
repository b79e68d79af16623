"""A forest of randomised trees, after Geurts, Ernst and Wehenkel (2006)."""

import numpy as np

from agents.auto.models.forest.kernels import NODE, SAMPLED, estimate, grow
from agents.auto.rows import Layout, Rows, reduced

TREES = 20
MAX_ROWS = 20_000
TRIES = 16  # random cuts at each node
CAUTION = 0.8  # how far a node with few rows keeps to its parent's values
LEAST_GAIN = 1.0  # for a cut, in units of the noise
ERROR_SCALE = 0.5  # since a mean of trees is surer than one
_DRAWS = 1 << 14
_MAX_VALUES = 4_000_000


class Forest:
    def __init__(self, layout: Layout, seed: int) -> None:
        self._layout, self._code_scales, self._rng = layout, layout.code_scales, np.random.default_rng(seed)
        self.trees = TREES
        self.together = 0.0  # the correlation between the arms' steps
        self.noise = 0.5  # the share of the rewards' variance that no model predicts

    def fit(self, rows: Rows) -> None:
        rows, n_arms = reduced(rows, MAX_ROWS), self._layout.n_arms
        self._level, self._scale = np.average(rows.rewards, weights=rows.weights), np.sqrt(rows.variance())
        weights, rewards = rows.weights / max(rows.weights.mean(), 1), (rows.rewards - self._level) / self._scale
        outcomes, columns = np.column_stack([rows.arms, weights, rewards]), np.ascontiguousarray(rows.points.T)
        axes = np.flatnonzero(np.ptp(columns, axis=1) > 0)
        caution = CAUTION * (0.3 + 2 * self.noise / (1.05 - min(self.noise, 1)))
        tries = TRIES if len(axes) else 0
        settings = self.together, float(caution), float(LEAST_GAIN * (0.05 + self.noise)), float(tries)
        room = min(2 * len(rewards), _MAX_VALUES // (self.trees * n_arms))
        nodes, values = np.zeros((self.trees, room), NODE), np.zeros((self.trees, room, 2 * n_arms))
        scratch = np.zeros((7, n_arms)), np.zeros((5, 2 * SAMPLED + 2))
        all_draws, sizes = self._rng.random(2 * _DRAWS), []
        for tree in range(self.trees):
            order, draws = np.arange(len(rewards)), all_draws[677 * tree % _DRAWS :][:_DRAWS]
            grown = nodes[tree], values[tree]
            sizes.append(grow(columns, outcomes, order, draws, axes, self._code_scales, settings, *grown, *scratch))
        self._nodes, self._values = nodes[:, : max(sizes)].copy(), values[:, : max(sizes)].copy()
        visits = float((self._nodes["end"] - self._nodes["first"]).sum())
        self.work = 10 * visits + TRIES * (40 + 6 * n_arms) * sum(sizes) + 1e6  # about how many nanoseconds that took

    def estimate(self, points: np.ndarray, unsure: str | None = None) -> tuple[np.ndarray, np.ndarray]:
        """(n, K) means and errors."""
        sums = np.zeros((len(points), 2, self._layout.n_arms))
        estimate(points, self._code_scales, self._nodes, self._values, sums.reshape(-1, 2 * self._layout.n_arms))
        sums /= len(self._nodes)
        return self._level + self._scale * sums[:, 0], ERROR_SCALE * self._scale * np.sqrt(sums[:, 1])
