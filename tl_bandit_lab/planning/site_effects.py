"""How a new site may differ from the log's, as random effects whose variances are estimated from those sites.

There are three kinds: the interaction may be stronger or weaker, the arms may rise or fall, and so may their slopes.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tl_bandit_envs import Task
from tl_bandit_envs.propensity.features import Features
from tl_bandit_lab.offpolicy.estimators import group_means

_COMPONENTS = 20  # of the context, for the slopes
_MOST_FEATURES = 300


class NewSite(NamedTuple):
    strength: float
    slopes: np.ndarray  # (1 + components, K)
    components: np.ndarray

    def for_people(self, people: np.ndarray, interaction: np.ndarray) -> np.ndarray:
        """(people, K) what it adds to their means."""
        return self.strength * interaction + self.components[people] @ self.slopes


class SiteEffects:
    def __init__(
        self,
        task: Task,
        contexts: np.ndarray,
        arms: np.ndarray,
        interaction: np.ndarray,
        residuals: np.ndarray,
        sites: np.ndarray,
    ) -> None:
        """The log's rows come first among the contexts. With one site, a new one differs in nothing."""
        self._n_arms, n, n_sites = task.n_arms, len(arms), sites.max() + 1
        self._components, self._strength, self._spreads = np.ones((len(contexts), 1)), 0.0, np.zeros(1)
        if n_sites == 1:
            return
        self._components = np.column_stack([self._components, _principal_components(task, contexts)])
        # Residuals are from the sites' mean, which has taken up part of their spread and is itself uncertain.
        few_sites = (n_sites + 1) / (n_sites - 1)
        variance = _variance([interaction], residuals, sites)
        self._strength = np.sqrt(few_sites * variance)
        own = np.bincount(sites, interaction * residuals) * variance
        own /= np.bincount(sites, interaction**2) * variance + residuals.var() + 1e-300
        residuals = residuals - own[sites] * interaction
        pulled = [(arms == arm) - group_means(sites, arms == arm)[sites] for arm in np.unique(arms)]
        of_arms = _variance(pulled, residuals, sites)
        of_slopes = _variance((each * arm for each in self._components[:n, 1:].T for arm in pulled), residuals, sites)
        variances = np.array([of_arms] + [of_slopes] * (self._components.shape[1] - 1))
        self._spreads = np.sqrt(few_sites * variances * (1 - 1 / task.n_arms))

    def draw(self, rng: np.random.Generator) -> NewSite:
        slopes = self._spreads[:, None] * rng.normal(size=(len(self._spreads), self._n_arms))
        return NewSite(self._strength * rng.normal(), slopes - slopes.mean(axis=1, keepdims=True), self._components)


def _variance(columns: Iterable[np.ndarray], residuals: np.ndarray, sites: np.ndarray) -> float:
    """Of the sites' own coefficients on those columns, by the method of moments."""
    excess, information = 0.0, 1e-300
    for column in columns:
        excess += np.sum(np.bincount(sites, column * residuals) ** 2) - np.sum((column * residuals) ** 2)
        information += np.sum(np.bincount(sites, column**2) ** 2)
    return max(float(excess / information), 0.0)


def _principal_components(task: Task, contexts: np.ndarray) -> np.ndarray:
    """Uncorrelated, so that no difference between sites is counted twice. Each has a variance of 1."""
    points = contexts if task.dim else (contexts[:, None] + 0.5) / task.n_states
    features = Features.of(points, dict(task.categories) if task.dim else {0: task.n_states or 0}).sparse
    commonest = np.argsort(-np.asarray(features.sum(axis=0)).ravel(), kind="stable")[:_MOST_FEATURES]
    centred = features[:, commonest].toarray()
    centred -= centred.mean(axis=0)
    variances, directions = (each[..., -_COMPONENTS:] for each in np.linalg.eigh(centred.T @ centred / len(centred)))
    return centred @ directions[:, variances > 1e-3] / np.sqrt(variances[variances > 1e-3])
