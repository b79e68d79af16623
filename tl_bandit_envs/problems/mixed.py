"""A simulated population shaped like people's own data: numbers and categories, and clicks or revenue."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tl_bandit_envs import checks
from tl_bandit_envs.problems.base import Problem
from tl_bandit_envs.problems.mixed_sites import Site, checked_sites
from tl_bandit_envs.task import SourceData

_SPEND = 20.0  # the mean size of a purchase
_KNOTS = np.linspace(0, 1, 7)
_MAX_CELLS = 10_000_000


class _Effects(NamedTuple):
    """Tables of (knots or levels, 1 + K) values."""

    columns: list[np.ndarray]
    pairs: list[list[tuple[int, np.ndarray]]]  # each is two axes with a table for each, whose values are multiplied


class Mixed(Problem):
    """Each arm's score is an effect shared by all arms plus its own, each a sum over columns and over some pairs.

    The first `n_numbers` columns are numbers, and then there is a category for each count in `levels`. The source has
    larger numbers than the target, and more of the categories that are rare there. With `sites`, the log is
    one site's rows after another's, and each site has its own drift of the arms' effects and its own offset. At a
    drift x from 0 to 1, the effects are √(1 − x²) times the target's plus x times unrelated ones.
    """

    keywords = (
        *Problem.keywords,
        *("n_numbers", "levels", "outcome", "rate", "shared", "interactions", "shift", "site_offset", "sites"),
    )
    added_keywords = (*Problem.added_keywords, "sites")
    n_arms, horizon, n_source, noise = 3, 5_000, 4_000, 1.0
    n_numbers = 4
    levels: Sequence[int] = [3, 12]
    outcome = "gaussian"
    rate = 0.05
    shared = 1.0
    interactions = 1
    shift = 1.0
    site_offset = 0.0
    sites: Any = None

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
        self._sites = [] if self.sites is None else checked_sites(self.sites)
        if self._sites:
            keywords["n_source"] = self._rows_of_sites(keywords)
            self._site_names = [f"site {number}" for number in range(len(self._sites))]
        super().__init__(**keywords)

    def _rows_of_sites(self, keywords: dict[str, Any]) -> int:
        """Their sum, once it is known that no other keyword says otherwise."""
        total = sum(site.size for site in self._sites)
        checks.integer("the sum of the sites' sizes", total, 0, checks.MAX_SOURCE_ROWS)
        if keywords.get("n_source", total) != total:
            raise ValueError(f"n_source={self.n_source!r} contradicts sites, which have {total:,} rows; leave it out")
        if self.drift:
            raise ValueError("drift= is for a log without sites; give each site its own drift in sites=")
        return total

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
        self._sizes = [len(_KNOTS)] * self._numbers + self._levels
        checks.integer("n_arms × all the levels", self.n_arms * sum(self._sizes), 0, _MAX_CELLS)
        columns = [self._standard(rng, axis) for axis in range(self.dim)]
        self._pairs = [pairs[i] for i in rng.permutation(len(pairs))[:n_pairs]]
        self._effects = _Effects(columns, self._pair_effects(rng))
        if self.outcome == "revenue":
            self.noise = _SPEND * math.sqrt(math.e * self.rate)  # roughly

    def mean_rewards(self, contexts: np.ndarray) -> np.ndarray:
        return self._means_with(contexts, 0.0)

    def target_contexts(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return self._people(rng, n, 0.0)

    def source_contexts(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return self._people(rng, n, self.shift)

    def _standard(self, rng: np.random.Generator, axis: int) -> np.ndarray:
        """(size, 1 + K) effects with mean 0 and variance near 1: the shared one, then each arm's."""
        steps = rng.normal(size=(self._sizes[axis], 1 + self.n_arms))
        # A number's effect is a random walk between knots, and a category's is independent for each level.
        effects = steps.cumsum(axis=0) if axis < self._numbers else steps
        return effects - effects.mean(axis=0)

    def _pair_effects(self, rng: np.random.Generator) -> list[list[tuple[int, np.ndarray]]]:
        return [[(axis, self._standard(rng, axis)) for axis in pair] for pair in self._pairs]

    def _at(self, contexts: np.ndarray, axis: int, table: np.ndarray) -> np.ndarray:
        if axis < self._numbers:
            return np.column_stack([np.interp(contexts[:, axis], _KNOTS, each) for each in table.T])
        return table[np.minimum(contexts[:, axis] * len(table), len(table) - 1).astype(np.int64)]

    def _total(self, contexts: np.ndarray, effects: _Effects) -> np.ndarray:
        """(n, 1 + K): the shared effect, then each arm's."""
        total = sum(self._at(contexts, axis, table) for axis, table in enumerate(effects.columns)) / np.sqrt(self.dim)
        for first, second in effects.pairs:
            total = total + self._at(contexts, *first) * self._at(contexts, *second) / np.sqrt(len(effects.pairs))
        return total

    def _means_with(self, contexts: np.ndarray, offset: float) -> np.ndarray:
        total = self._total(contexts, self._effects)
        return self._means_of(total[:, :1], total[:, 1:], offset)

    def _means_of(self, shared: np.ndarray, own: np.ndarray, offset: float) -> np.ndarray:
        scores = self.shared * shared + 0.5 * own + offset
        if self.outcome == "gaussian":
            return scores
        chances = 0.5 + 0.5 * np.tanh((np.log(self.rate / (1 - self.rate)) + scores) / 2)
        return chances * (_SPEND if self.outcome == "revenue" else 1)

    def _logged_means(self, contexts: np.ndarray, arms: np.ndarray) -> np.ndarray:
        pulled = np.arange(len(arms)), arms
        offset = self._means_with(contexts, self.site_offset)[pulled] - self._means(contexts)[pulled]
        return super()._logged_means(contexts, arms) + offset

    def _draw_source(self, seed: np.random.SeedSequence) -> SourceData:
        if not self._sites:
            return super()._draw_source(seed)
        # Each site has its own seed, so that changing one leaves the others' rows as they were.
        log = SourceData.join(*map(self._draw_site, self._sites, seed.spawn(len(self._sites))))
        sites = np.repeat(np.arange(len(self._sites)), [site.size for site in self._sites])
        return SourceData(log.contexts, log.arms, log.rewards, log.propensities, sites)

    def _draw_site(self, site: Site, seed: np.random.SeedSequence) -> SourceData:
        effects_seed, rows_seed = seed.spawn(2)
        rng = np.random.default_rng(effects_seed)
        unrelated = _Effects([self._standard(rng, axis) for axis in range(self.dim)], self._pair_effects(rng))
        return self._draw_log(rows_seed, site.size, functools.partial(self._site_means, site, unrelated))

    def _site_means(self, site: Site, unrelated: _Effects, contexts: np.ndarray, arms: np.ndarray) -> np.ndarray:
        total = self._total(contexts, self._effects)
        own = site.arm_effects(total[:, 1:], self._total(contexts, unrelated)[:, 1:])
        return self._means_of(total[:, :1], own, self.site_offset + site.offset)[np.arange(len(arms)), arms]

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
