"""The Gymnasium ids."""

from typing import Any

import gymnasium as gym

from tl_bandit_envs.problems.base import BaseProblem


def register_problem(env_id: str, problem: str | type[BaseProblem], **defaults: Any) -> None:
    """Give a Problem class, or its "module:Name", an id for `gym.make`."""
    gym.register(
        env_id,
        entry_point="tl_bandit_envs.env:BanditEnv",
        vector_entry_point="tl_bandit_envs.vector:BanditVectorEnv",
        kwargs={"problem": problem, **defaults},
        # The env checks its actions and the order of calls itself.
        order_enforce=False,
        disable_env_checker=True,
    )


register_problem("TLContextualBandit-v0", "tl_bandit_envs.problems.bumps:Bumps")
register_problem("TLSelfSimilarBandit-v0", "tl_bandit_envs.problems.self_similar:SelfSimilar")
register_problem("TLHardBandit-v0", "tl_bandit_envs.problems.hard:Hard")
register_problem("TLTabularBandit-v0", "tl_bandit_envs.problems.tabular:Tabular")
