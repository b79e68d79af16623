"""The env for a replayed log, in which only some rounds count."""

import math
from typing import Any

from tl_bandit_envs.env import BanditEnv
from tl_bandit_envs.problems.from_table import ShuffledPass


class ReplayEnv(BanditEnv):
    """Each step uses up one row of the log, and the episode is truncated when they run out.

    ## Information
    `accepted` says whether the round counts. If not, the reward is 0 and the agent should not learn from it.
    `accepted_rounds` and `mean_reward` sum up the rounds that have counted. `row` is the row just used, among the
    target's complete rows. There is no regret.
    """

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        started = super().reset(seed=seed, options=options)
        self._accepted, self._total = 0, 0.0
        assert self._episode is not None and isinstance(self._episode.stream, ShuffledPass)
        self._order = self._episode.stream.order
        return started

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        context, reward, terminated, truncated, _ = super().step(action)
        accepted = not math.isnan(reward)
        if accepted:
            self._accepted += 1
            self._total += reward
        info = {
            "accepted": accepted,
            "row": int(self._order[self.task.horizon - self._rounds_left - 1]),
            "accepted_rounds": self._accepted,
            "mean_reward": self._total / max(self._accepted, 1),
        }
        return context, reward if accepted else 0.0, terminated, truncated, info
