"""The construction in step 1 of the paper's lower bound, with c_m = c_w = c_γ = 1."""

import math
from typing import Any

import numpy as np

from tl_bandit_envs import checks
from tl_bandit_envs.problems.base import Problem
from tl_bandit_envs.problems.geometry import sup_norm
from tl_bandit_envs.problems.hashed_random import hashed_uniforms
from tl_bandit_envs.rates import effective_source_size

_HEIGHT = 0.25  # the paper's C̃_β
_MAX_GRID_BITS = 62


class Hard(Problem):
    """In m cells of side r, arm 0 is better or worse than the others by ¼ r^β. Elsewhere all arms pay ½.

    A cell's share of the target lies in its core, of radius r/8. Only r^γ of its share of the source does, and
    the rest lies in an outer ring, where the arms tie. `scale` is r. By default it is the size at which a cell's
    samples are just too few to tell its sign. `n_cells` is m and `gap` is ¼ r^β.
    """

    keywords = (*Problem.keywords, "dim", "beta", "gamma", "alpha", "scale")
    _max_dim = checks.MAX_NARROW_DIM
    dim = 2
    beta = 0.8
    gamma = 1.0
    kappa = 1.0
    alpha = 1.0
    scale: float | None = None
    rewards = "bernoulli"

    def setup(self, rng: np.random.Generator) -> None:
        self.alpha = checks.number("alpha (alpha · beta may not exceed dim)", self.alpha, 0, self.dim / self.beta)
        given = self._hardest_scale() if self.scale is None else self.scale
        self.scale = self._side = r = checks.number("scale", given, 1e-5, 0.5)
        self._per_axis = math.floor(1 / r)
        if self.dim * math.log2(self._per_axis) > _MAX_GRID_BITS:
            raise ValueError(f"scale={r:g} gives more than 2^{_MAX_GRID_BITS} cells at dim={self.dim}")
        self.n_cells = max(1, min(math.floor(r ** (self.alpha * self.beta - self.dim)), self._per_axis**self.dim))
        self.gap = _HEIGHT * r**self.beta
        # The steepest pair is a core and its rim or, for small β, two neighbouring cores of opposite sign.
        self.holder_constant = _HEIGHT * max(8**self.beta, 2 * (4 / 3) ** self.beta)
        self._key = rng.integers(2**64, dtype=np.uint64)

    def _hardest_scale(self) -> float:
        """Solves gap = 2σ / sqrt(N r^d): the gap is one standard error of a cell's estimate of it."""
        facts: dict[str, Any] = {
            "dim": self.dim,
            "beta": self.beta,
            "gamma": self.gamma,
            "kappa": 1 if self.kappa is None else self.kappa,
        }
        samples = self.horizon + effective_source_size(self.n_source, **facts)
        sigma = 0.5 if self.rewards == "bernoulli" else max(self.noise, 0.01)
        return min(0.5, max(1e-5, ((2 * sigma / _HEIGHT) ** 2 / samples) ** (1 / (self.dim + 2 * self.beta))))

    def mean_rewards(self, contexts: np.ndarray) -> np.ndarray:
        rows, cells, offsets = self._locate(contexts)
        signs = np.where(hashed_uniforms(self._key, cells, 1)[:, 0] < 0.5, -1.0, 1.0)
        means = np.full((len(contexts), self.n_arms), 0.5)
        means[rows, 0] += signs * self.gap * np.clip(2 - 8 * sup_norm(offsets) / self._side, 0, 1) ** self.beta
        return means

    def target_contexts(self, rng: np.random.Generator, n: int) -> np.ndarray:
        contexts = rng.random((n, self.dim))
        rows, _, offsets = self._locate(contexts)
        contexts[rows] -= 0.75 * offsets  # the cell shrinks onto its core
        return contexts

    def source_contexts(self, rng: np.random.Generator, n: int) -> np.ndarray:
        draws = rng.random((n, self.dim + 1))
        contexts, coins = draws[:, 1:], draws[:, 0]
        rows, _, offsets = self._locate(contexts)
        radii = np.maximum(sup_norm(offsets) / (self._side / 2), 1e-300)
        hole = 0.5**self.dim
        to_ring = (hole + (1 - hole) * radii**self.dim) ** (1 / self.dim) / radii
        stretch = np.where(coins[rows] < self._side**self.gamma, 0.25, to_ring)
        contexts[rows] += (stretch[:, None] - 1) * offsets
        return contexts.clip(0, 1)

    def source_probabilities(self, contexts: np.ndarray) -> np.ndarray:
        """κ holds in the cores, and the arms are uniform elsewhere. A `source_policy` holds everywhere."""
        if self.source_policy is not None:
            return super().source_probabilities(contexts)
        rows, _, offsets = self._locate(contexts)
        policy = np.full((len(contexts), self.n_arms), 1 / self.n_arms)
        policy[rows[sup_norm(offsets) <= self._side / 8]] = super().source_probabilities(contexts)
        return policy

    def _locate(self, contexts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows that lie in the grid's first m cells, those cells' numbers, and the offsets from their centres."""
        indices = (contexts / self._side).astype(np.int64)
        cells, on_grid = np.zeros(len(contexts), np.int64), np.ones(len(contexts), bool)
        for column in indices.T:
            cells = cells * self._per_axis + column
            on_grid &= column < self._per_axis
        rows = np.flatnonzero(on_grid & (cells < self.n_cells))
        return rows, cells[rows], contexts[rows] - (indices[rows] + 0.5) * self._side
