"""What the linear methods share: several candidates, each a Bayesian linear regression for every arm.

A model is its weights' covariance, above their mean. A context is its features' places, above their values.
"""

import math

import numpy as np

from agents.adapters.basis import Basis, prior_and_noise
from agents.compiled.jit import compiled
from agents.compiled.kernel_agent import KernelAgent
from agents.saving.archive import SavedState, checked_array
from tl_bandit_envs import checks

_MAX_COVARIANCES = 100_000_000  # candidates × arms × features²
_FLAT = 100  # the constant's prior is this many times as wide as the rewards, so that their level does not matter
_LOG_ROWS = 20_000  # at a time


@compiled
def mean_of(x: np.ndarray, model: np.ndarray) -> float:
    mean = 0.0
    for i in range(x.shape[1]):
        mean += model[-1, int(x[0, i])] * x[1, i]
    return mean


@compiled
def variance_of(x: np.ndarray, model: np.ndarray) -> float:
    variance = 0.0
    for i in range(x.shape[1]):
        for j in range(x.shape[1]):
            variance += model[int(x[0, i]), int(x[0, j])] * x[1, i] * x[1, j]
    return max(variance, 0.0)


@compiled
def is_blank(model: np.ndarray, flat: float) -> bool:
    """Whether it has had no row, so that its constant still has the variance `flat`."""
    return model[0, 0] > flat / 2


@compiled
def absorb(x: np.ndarray, reward: float, noise_variance: float, model: np.ndarray, gain: np.ndarray) -> float:
    """Condition the model on one reward, and give the log-density that it had for it, up to a constant."""
    size = len(gain)
    for j in range(size):
        gain[j] = 0.0
    for i in range(x.shape[1]):
        row, value = model[int(x[0, i])], x[1, i]
        for j in range(size):
            gain[j] += row[j] * value
    spread = math.sqrt(variance_of(x, model) + noise_variance)
    surprise = (reward - mean_of(x, model)) / spread
    for j in range(size):
        gain[j] /= spread
        model[size, j] += gain[j] * surprise
    for i in range(size):
        row, value = model[i], gain[i]
        for j in range(size):
            row[j] -= value * gain[j]
    return -math.log(spread) - surprise * surprise / 2


@compiled
def leader_of(scores: np.ndarray) -> int:
    """The first of the highest."""
    leader = 0
    for candidate in range(len(scores)):
        if scores[candidate] > scores[leader]:
            leader = candidate
    return leader


@compiled
def add_rows(features: np.ndarray, rewards: np.ndarray, gram: np.ndarray, moments: np.ndarray) -> None:
    for t in range(len(rewards)):
        x = features[t]
        for i in range(x.shape[1]):
            moments[int(x[0, i])] += x[1, i] * rewards[t]
            for j in range(x.shape[1]):
                gram[int(x[0, i]), int(x[0, j])] += x[1, i] * x[1, j]


class LinearCandidates(KernelAgent):
    """A subclass's `_state` begins with the (candidates, arms) models, and a score for each candidate."""

    suits = ("continuous",)

    def _blank_models(
        self, candidates: int, grid: int | None, order: int | None, prior_sd: float, noise: float | None
    ) -> np.ndarray:
        task = self.task
        self._basis = Basis(task, grid, order)
        size = self._basis.size
        checks.integer("candidates × arms × features²", candidates * task.n_arms * size**2, 0, _MAX_COVARIANCES)
        prior_sd, self._noise = prior_and_noise(task, prior_sd, noise)
        self._prior = np.full(size, prior_sd)
        self._prior[0] = _FLAT * max(task.reward_scale, self._noise)
        return np.zeros((candidates, task.n_arms, size + 1, size))

    def _features(self, points: np.ndarray) -> np.ndarray:
        features = np.empty((0, 2, 0))
        if len(points):
            features = np.ascontiguousarray(np.stack(self._basis(np.atleast_2d(points)), axis=1))
        return features if points.ndim == 2 else features[0]

    def _evidence(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Σ x xᵀ / σ² and Σ x y / σ², over those rows of the log."""
        source, size = self.task.source, self._basis.size
        gram, moments = np.zeros((size, size)), np.zeros(size)
        for start in range(0, len(rows), _LOG_ROWS):
            some = rows[start : start + _LOG_ROWS]
            add_rows(self._features(source.contexts[some]), source.rewards[some], gram, moments)
        return gram / self._noise**2, moments / self._noise**2

    def _posterior(self, gram: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """The model that the prior and that evidence make."""
        covariance = np.linalg.inv(gram + np.diag(self._prior**-2.0))
        return np.vstack([(covariance + covariance.T) / 2, covariance @ moments])

    def _export(self) -> SavedState:
        return {"models": self._state[0], "scores": self._state[1]}

    def _restore(self, state: SavedState) -> None:
        for name, array in self._export().items():
            array[...] = checked_array(state, name, array.shape)
