"""Oracle play, for reference. It sees the true means, which is why it is not in `agents`."""

from typing import Any

import numpy as np

from agents import Agent
from tl_bandit_envs import BanditEnv


class Oracle(Agent):
    """Pulls the arm with the highest true mean."""

    def __init__(self, env: BanditEnv) -> None:
        super().__init__(env.task)
        self._mean_rewards = env.mean_rewards

    def act(self, context: Any) -> int:
        return int(self._mean_rewards(np.asarray(context)[None]).argmax())

    def update(self, context: Any, arm: int, reward: float) -> None:
        """There is nothing to learn."""

    def _play(self, contexts: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        return self._predict(contexts, deterministic=True)

    def _predict(self, contexts: np.ndarray, deterministic: bool) -> np.ndarray:
        return self._mean_rewards(contexts).argmax(axis=1)
