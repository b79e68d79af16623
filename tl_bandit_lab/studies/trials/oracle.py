"""The reference that no agent can beat."""

import numpy as np

import agents
from agents.base import checks_rounds
from agents.protocols import Context
from tl_bandit_envs import BanditEnv


class Oracle(agents.Agent):
    """Pulls the arm with the highest true mean. It sees the means, so it is not in `agents`."""

    def __init__(self, env: BanditEnv) -> None:
        super().__init__(env.task)
        self._mean_rewards, self._round = env.mean_rewards, 0

    def act(self, context: Context) -> int:
        return int(self._mean_rewards(np.asarray(context)[None], self._round).argmax())

    def update(self, context: Context, arm: int, reward: float) -> None:
        self._round += 1

    @checks_rounds
    def fast_play(self, contexts: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        self._round += len(contexts)
        return self._mean_rewards(contexts, np.arange(self._round - len(contexts), self._round)).argmax(axis=1)

    def _predict(self, contexts: np.ndarray, deterministic: bool) -> np.ndarray:
        return self._mean_rewards(contexts, self._round).argmax(axis=1)
