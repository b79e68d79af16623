"""Uniform random play."""

import numpy as np

from agents.base import Agent, checks_rounds, checks_rows
from agents.decisions import evenly
from agents.protocols import Context
from tl_bandit_envs import Task


class Uniform(Agent):
    """Pulls every arm with the same probability, and learns nothing."""

    def act(self, context: Context) -> int:
        self._checked_context(context)
        return int(self.rng.random() * self.task.n_arms)

    def update(self, context: Context, arm: int, reward: float) -> None:
        self._checked_outcome(context, arm, reward)

    @checks_rounds
    def fast_play(self, contexts: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        return uniform_arms(self.rng, self.task.n_arms, len(contexts))

    def _predict(self, contexts: np.ndarray, deterministic: bool) -> np.ndarray:
        if deterministic:
            return np.zeros(len(contexts), np.int64)  # all arms tie
        return uniform_arms(self._prediction_rng, self.task.n_arms, len(contexts))

    @checks_rows
    def exact_probabilities(self, contexts: np.ndarray, available: np.ndarray) -> np.ndarray:
        return evenly(available)

    def _widen(self, task: Task) -> None:
        self.task = task


def uniform_arms(rng: np.random.Generator, n_arms: int, n: int) -> np.ndarray:
    """One float a draw, so that drawing singly and in batches gives the same arms."""
    return (rng.random(n) * n_arms).astype(np.int64)
