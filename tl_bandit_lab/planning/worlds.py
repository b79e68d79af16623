"""Worlds that the log allows. Each has its own people, and its own mean reward for each of them and each arm.

A world's means are a level, the arms' main effects, and their interaction with the context. Level and interaction are
AutoTransfer's predictions for rows that it did not see, scaled by how well those came true. So a pattern that is only
in the log's noise is in no world. Each world then moves the parts by the log's uncertainty, and as a new site would.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from agents import AutoTransfer
from agents.auto.partial_batches import failure_among
from tl_bandit_envs import Task
from tl_bandit_envs.propensity.logging_policy import FOLDS, folds_of
from tl_bandit_lab.offpolicy.cross_fit import rows_of, units_of
from tl_bandit_lab.offpolicy.estimators import group_means
from tl_bandit_lab.planning.site_effects import SiteEffects

_MOST_ROWS = 20_000  # to predict


class World(NamedTuple):
    contexts: np.ndarray
    means: np.ndarray  # (people, K)
    rewards: np.ndarray  # (people, K), of which an agent sees only those that it pulls

    def first(self, n: int) -> "World":
        return World(*(part[:n] for part in self))

    def with_arms_mixed_up(self, step: int) -> "World":
        """Each arm pays what another would have."""
        return World(self.contexts, np.roll(self.means, step, axis=1), np.roll(self.rewards, step, axis=1))


class Worlds:
    def __init__(self, task: Task, target: np.ndarray | None, rng: np.random.Generator) -> None:
        log = task.source
        units = units_of(log, task.categories)[0]
        folds, rows = folds_of(units, rng), np.sort(rng.permutation(len(log))[:_MOST_ROWS])
        log, units, n = rows_of(log, rows), units[rows], len(rows)
        self._contexts = log.contexts
        if target is not None:
            self._contexts = np.concatenate([log.contexts, target[rng.permutation(len(target))[:_MOST_ROWS]]])
        self._people = np.arange(0 if target is None else n, len(self._contexts))
        self._sites = np.zeros(n, np.int64) if log.sites is None else np.unique(log.sites, return_inverse=True)[1]
        self._at_own_sites = target is None

        by_fold = np.array([_predictions(task, folds != fold, self._contexts, rng) for fold in range(FOLDS)])
        by_fold -= by_fold[:, :n].mean(axis=1, keepdims=True)
        unseen_by = np.append(folds[rows], np.arange(len(self._contexts) - n) % FOLDS)
        predicted = by_fold[unseen_by, np.arange(len(self._contexts))]
        self._level = predicted.mean(axis=1, keepdims=True)
        self._interaction = predicted - self._level
        self._jackknife = np.sqrt((FOLDS - 1) / FOLDS) * (by_fold - by_fold.mean(axis=0))

        interaction = self._interaction[np.arange(n), log.arms]
        design = np.column_stack([self._level[:n], interaction, np.eye(task.n_arms)[log.arms]])
        self._fit = _Regression.of(design, log.rewards, self._sites, units)
        self._coefficients = self._fit.believed()
        self._site_effects = SiteEffects(task, self._contexts, log.arms, interaction, self._fit.residuals, self._sites)
        self._offsets = group_means(self._sites, log.rewards - design @ self._coefficients)
        self._rewards = log.rewards

    @property
    def arms_by_merit(self) -> np.ndarray:
        """As the log ranks them for these people, with the best first."""
        return np.argsort(-self._means(self._fit.coefficients, self._people).mean(axis=0), kind="stable")

    def pair(self, n: int, rng: np.random.Generator) -> list[World]:
        """Two worlds of n people that differ from the log in opposite ways, which steadies their mean."""
        site = self._sites[rng.integers(len(self._sites))]
        pool = np.flatnonzero(self._sites == site) if self._at_own_sites else self._people
        error, mix, at_a_site = self._fit.error(rng), rng.normal(size=FOLDS), self._site_effects.draw(rng)
        worlds = []
        for sign in (1, -1):
            people = rng.choice(pool, n)
            means = self._offsets[site] + self._means(self._coefficients + sign * error, people)
            means += sign * np.einsum("f,fnk->nk", mix, self._jackknife[:, people])
            means += sign * at_a_site.for_people(people, self._interaction[people])
            worlds.append(World(self._contexts[people], *self._paid(means, rng)))
        return worlds

    def _means(self, coefficients: np.ndarray, people: np.ndarray) -> np.ndarray:
        return coefficients[0] * self._level[people] + coefficients[1] * self._interaction[people] + coefficients[2:]

    def _paid(self, means: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The means, kept to what is possible, and rewards like the log's: often nothing, or else around the mean."""
        rewards, failure = self._rewards, failure_among(self._rewards)
        if failure is None or rewards.min() < failure.reward < rewards.max():
            residuals = self._fit.residuals
            return means, means + rng.choice(residuals - residuals.mean(), means.shape)
        gains = rewards[rewards != failure.reward] - failure.reward
        sizes = np.clip((means - failure.reward) / gains.mean(), 0, None if np.ptp(gains) else 1)
        paid = (rng.random(means.shape) < sizes) * rng.choice(gains, means.shape) * np.maximum(sizes, 1)
        return failure.reward + sizes * gains.mean(), failure.reward + paid


def _predictions(task: Task, known: np.ndarray, contexts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    agent = AutoTransfer(
        replace(task, source=rows_of(task.source, np.flatnonzero(known))), seed=int(rng.integers(2**31))
    )
    return np.nan_to_num(agent.estimate(contexts)[0])


class _Regression(NamedTuple):
    """Of the rewards on the level, the interaction and the arms, within sites."""

    coefficients: np.ndarray
    covariance: np.ndarray  # robust, and clustered by unit
    residuals: np.ndarray

    @classmethod
    def of(cls, design: np.ndarray, rewards: np.ndarray, sites: np.ndarray, units: np.ndarray) -> "_Regression":
        import pandas as pd

        table = pd.DataFrame(np.column_stack([design, rewards]))
        centred = (table - table.groupby(sites).transform("mean")).to_numpy()
        design, rewards = centred[:, :-1], centred[:, -1]
        # A slope is first taken to be within about 1 of 0, and an arm's effect within the rewards' spread.
        prior = np.diag([rewards.var() or 1, rewards.var() or 1, *np.ones(design.shape[1] - 2)])
        inverse = np.linalg.inv(design.T @ design + prior)
        coefficients = inverse @ design.T @ rewards
        residuals = rewards - design @ coefficients
        scores = pd.DataFrame(design * residuals[:, None]).groupby(units).sum().to_numpy()
        return cls(coefficients, inverse @ (scores.T @ scores + prior * residuals.var()) @ inverse, residuals)

    def believed(self) -> np.ndarray:
        """With the interaction and the main effects shrunk: to 0 if chance could give them, and hardly if clear."""
        found = self.coefficients.copy()
        found[:2] = found[:2].clip(0)
        for part, level in ((slice(1, 2), 0.2), (slice(2, None), 0.05)):  # the agent has already shrunk the first
            size = found[part] @ np.linalg.pinv(self.covariance[part, part]) @ found[part]
            by_chance = scipy.special.chdtri(max(len(found[part]) - 1, 1), level)
            found[part] *= max(1 - (by_chance / max(size, 1e-9)) ** 2, 0)
        return found

    def error(self, rng: np.random.Generator) -> np.ndarray:
        error = rng.multivariate_normal(np.zeros(len(self.covariance)), self.covariance, check_valid="ignore")
        error[2:] -= error[2:].mean()
        return error
