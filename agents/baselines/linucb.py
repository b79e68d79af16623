"""LinUCB with a model for each arm (Li, Chu, Langford and Schapire, 2010)."""

import math
from typing import Any

import numpy as np

from agents.compiled.jit import Direct, compiled
from agents.compiled.kernel_agent import KernelAgent
from agents.saving.archive import checked_array
from tl_bandit_envs import Task, checks

_INTERCEPT_RIDGE = 1e-6  # next to none, so that the rewards' level does not matter


@compiled
def project(x: np.ndarray, model: np.ndarray, gain: np.ndarray) -> tuple[float, float]:
    """With z = (x - ½, 1), fill `gain` with A⁻¹z, and give θ · z and z · A⁻¹z. `model` is A⁻¹ above θ."""
    dim = len(x)
    for i in range(dim + 2):
        gain[i] = model[i, dim]
        for j in range(dim):
            gain[i] += model[i, j] * (x[j] - 0.5)
    variance = gain[dim]
    for j in range(dim):
        variance += gain[j] * (x[j] - 0.5)
    return gain[dim + 1], max(variance, 0.0)


@compiled
def choose(
    x: np.ndarray, explore: bool, draws: np.ndarray, alpha: np.ndarray, models: np.ndarray, gain: np.ndarray
) -> int:
    best, best_score = 0, -math.inf
    for k in range(len(models)):
        mean, variance = project(x, models[k], gain)
        if variance > 0.5 / _INTERCEPT_RIDGE:  # no sample yet
            score = math.inf if explore else -math.inf
        else:
            score = mean + explore * alpha[0] * math.sqrt(variance)
        if score > best_score:
            best, best_score = k, score
    return best


@compiled
def learn(x: np.ndarray, arm: int, reward: float, alpha: np.ndarray, models: np.ndarray, gain: np.ndarray) -> None:
    """Recursive least squares: the Sherman-Morrison update of A⁻¹ and θ."""
    model, size = models[arm], len(x) + 1
    mean, variance = project(x, model, gain)
    for j in range(size):
        model[size, j] += gain[j] * (reward - mean) / (1 + variance)
        for i in range(size):
            model[i, j] -= gain[i] * gain[j] / (1 + variance)


@compiled
def play_rounds(
    contexts: np.ndarray,
    rewards: np.ndarray,
    draws: np.ndarray,
    pulled: np.ndarray,
    alpha: np.ndarray,
    models: np.ndarray,
    gain: np.ndarray,
) -> None:
    for t in range(len(contexts)):
        pulled[t] = arm = choose(contexts[t], True, draws[t], alpha, models, gain)
        learn(contexts[t], arm, rewards[t, arm], alpha, models, gain)


class LinUCB(KernelAgent):
    """Ridge regression for each arm, plus `alpha` times its width. `ridge` penalises the slopes, not the intercept."""

    suits = ("continuous",)
    _choose, _learn, _play_rounds = Direct(choose), Direct(learn), Direct(play_rounds)

    def __init__(
        self, task: Task, *, seed: int | None = None, use_source: bool = True, alpha: float = 1.0, ridge: float = 0.1
    ) -> None:
        super().__init__(task, seed=seed, use_source=use_source)
        (dim,), source = task.context_shape, self.task.source
        penalty = np.diag([checks.number("ridge", ridge, 1e-4)] * dim + [_INTERCEPT_RIDGE])
        models = np.empty((task.n_arms, dim + 2, dim + 1))
        for arm, model in enumerate(models):
            rows = source.arms == arm
            features = np.column_stack([source.contexts[rows] - 0.5, np.ones(rows.sum())])
            model[:-1] = np.linalg.inv(penalty + features.T @ features)
            model[-1] = model[:-1] @ (features.T @ source.rewards[rows])
        self._state = np.array([checks.number("alpha", alpha) * task.reward_scale]), models, np.empty(dim + 2)

    def _export(self) -> dict[str, Any]:
        return {"models": self._state[1]}

    def _restore(self, state: dict[str, Any]) -> None:
        self._state[1][...] = checked_array(state, "models", self._state[1].shape)
