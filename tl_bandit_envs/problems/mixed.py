"""A simulated population shaped like people's own data: numbers and categories, and clicks or revenue."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tl_bandit_envs import checks
from tl_bandit_envs.problems.base import Problem

_SPEND = 20.0  # the mean size of a purchase
_KNOTS = np.linspace(0, 1, 7)
_MAX_CELLS = 10_000_000


class Mixed(Problem):
    """Each arm's score is an effect shared by all arms plus its own, each a sum over columns and over some pairs.

    The first `n_numbers` columns are numbers, and then there is a category for each count in `levels`. The source has
    larger numbers than the target, and more of the categories that are rare there.
    """

    keywords = (
        *Problem.keywords,
        *("n_numbers", "levels", "outcome", "rate", "shared", "interactions", "shift", "site_offset"),
    )
    n_arms, horizon, n_source, noise = 3, 5_000, 4_000, 1.0
    n_numbers = 4
    levels: Sequence[int] = [3, 12]
    outcome = "gaussian"
    rate = 0.05
    shared = 1.0
    interactions = 1
    shift = 1.0
    site_offset = 0.0

    def __init__(self, **keywords: Any) -> None:
        checks.known_keywords(type(self).__name__, keywords, self.keywords)
        vars(self).update(keywords)
        self._numbers = checks.integer("n_numbers", self.n_numbers, 0, checks.MAX_DIM)
        self._levels = [checks.integer("each of levels", n, 2, 1_000) for n in np.atleast_1d(self.levels).tolist()]
        self.dim = self._numbers + len(self._levels)
        self.categories = {self._numbers + i: n for i, n in enumerate(self._levels)}
        checks.choice("outcome", self.outcome, ("gaussian", "clicks", "revenue"))
        if self.rewards == "bernoulli" and "outcome" not in keywords:
            self.outcome = "clicks"
        implied = "bernoulli" if self.outcome == "clicks" else "gaussian"
        if checks.choice("rewards", keywords.get("rewards", implied), ("gaussian", "bernoulli")) != implied:
            raise ValueError(f"rewards={self.rewards!r} contradicts outcome={self.outcome!r}")
        self.rewards = implied
        self.reward_scale = {"gaussian": 4.0, "clicks": 1.0, "revenue": _SPEND}[self.outcome]
        super().__init__(**keywords)

    def setup(self, rng: np.random.Generator) -> None:
        for name, low, high in (
            ("rate", 1e-6, 0.999),
            ("shared", 0, 100),
            ("shift", 0, 10),
            ("site_offset", -100, 100),
        ):
            checks.number(name, getattr(self, name), low, high)
        pairs = list(itertools.combinations(range(self.dim), 2))
        n_pairs = checks.integer("interactions", self.interactions, 0, min(len(pairs), 100))
        sizes = [len(_KNOTS)] * self._numbers + self._levels
        checks.integer("n_arms × all the levels", self.n_arms * sum(sizes), 0, _MAX_CELLS)
        # A number's effect is a random walk between knots, and a category's is independent for each level.
        self._effects = [self._standard(rng, size, walk=axis < self._numbers) for axis, size in enumerate(sizes)]
        self._pairs = [
            [(axis, self._standard(rng, sizes[axis], walk=axis < self._numbers)) for axis in pairs[i]]
            for i in rng.permutation(len(pairs))[:n_pairs]
        ]
        if self.outcome == "revenue":
            self.noise = _SPEND * math.sqrt(math.e * self.rate)  # roughly

    def mean_rewards(self, contexts: np.ndarray) -> np.ndarray:
        return self._means_with(contexts, 0.0)

    def target_contexts(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return self._people(rng, n, 0.0)

    def source_contexts(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return self._people(rng, n, self.shift)

    def _standard(self, rng: np.random.Generator, size: int, walk: bool) -> np.ndarray:
        """(size, 1 + K) effects with mean 0 and variance near 1: the shared one, then each arm's."""
        steps = rng.normal(size=(size, 1 + self.n_arms))
        effects = steps.cumsum(axis=0) if walk else steps
        return effects - effects.mean(axis=0)

    def _at(self, contexts: np.ndarray, axis: int, table: np.ndarray) -> np.ndarray:
        if axis < self._numbers:
            return np.column_stack([np.interp(contexts[:, axis], _KNOTS, each) for each in table.T])
        return table[np.minimum(contexts[:, axis] * len(table), len(table) - 1).astype(np.int64)]

    def _means_with(self, contexts: np.ndarray, offset: float) -> np.ndarray:
        total = sum(self._at(contexts, axis, table) for axis, table in enumerate(self._effects)) / np.sqrt(self.dim)
        for first, second in self._pairs:
            total = total + self._at(contexts, *first) * self._at(contexts, *second) / np.sqrt(len(self._pairs))
        scores = self.shared * total[:, :1] + 0.5 * total[:, 1:] + offset
        if self.outcome == "gaussian":
            return scores
        chances = 0.5 + 0.5 * np.tanh((np.log(self.rate / (1 - self.rate)) + scores) / 2)
        return chances * (_SPEND if self.outcome == "revenue" else 1)

    def _logged_means(self, contexts: np.ndarray, arms: np.ndarray) -> np.ndarray:
        pulled = np.arange(len(arms)), arms
        offset = self._means_with(contexts, self.site_offset)[pulled] - self._means(contexts)[pulled]
        return super()._logged_means(contexts, arms) + offset

    def _people(self, rng: np.random.Generator, n: int, shift: float) -> np.ndarray:
        contexts = rng.random((n, self.dim)) ** (1 / (1 + shift))
        for axis, count in self.categories.items():
            shares = np.cumsum(np.arange(1, count + 1) ** -0.7)
            contexts[:, axis] = (shares[:-1].searchsorted(contexts[:, axis] * shares[-1]) + 0.5) / count
        return contexts

    def _sample_rewards(self, rng: np.random.Generator, means: np.ndarray) -> np.ndarray:
        if self.outcome != "revenue":
            return super()._sample_rewards(rng, means)
        coin, radius, angle = rng.random((len(means), 3)).T.reshape(3, len(means), *[1] * (means.ndim - 1))
        normal = np.sqrt(-2 * np.log1p(-radius)) * np.cos(2 * np.pi * angle)  # from uniforms, so that a row takes three
        return (coin < means / _SPEND) * _SPEND * np.exp(normal - 0.5)
