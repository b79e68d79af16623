"""Gymnasium environments for transfer learning in contextual bandits. Importing registers the ids."""

from typing import TYPE_CHECKING

from tl_bandit_envs import (
    lazy,
    registry,  # noqa: F401
)

if TYPE_CHECKING:
    from tl_bandit_envs.env import BanditEnv
    from tl_bandit_envs.log import Log, read_log
    from tl_bandit_envs.minari import from_minari, to_minari
    from tl_bandit_envs.problems.base import Problem
    from tl_bandit_envs.problems.custom import CustomProblem
    from tl_bandit_envs.rates import effective_source_size, minimax_rate
    from tl_bandit_envs.registry import register_problem
    from tl_bandit_envs.task import SourceData, Task

__all__ = [
    "BanditEnv",
    "CustomProblem",
    "Log",
    "Problem",
    "SourceData",
    "Task",
    "effective_source_size",
    "from_minari",
    "minimax_rate",
    "read_log",
    "register_problem",
    "to_minari",
]

HOMES = {
    "BanditEnv": "tl_bandit_envs.env",
    "Log": "tl_bandit_envs.log",
    "read_log": "tl_bandit_envs.log",
    "from_minari": "tl_bandit_envs.minari",
    "to_minari": "tl_bandit_envs.minari",
    "Problem": "tl_bandit_envs.problems.base",
    "CustomProblem": "tl_bandit_envs.problems.custom",
    "effective_source_size": "tl_bandit_envs.rates",
    "minimax_rate": "tl_bandit_envs.rates",
    "register_problem": "tl_bandit_envs.registry",
    "SourceData": "tl_bandit_envs.task",
    "Task": "tl_bandit_envs.task",
}
__getattr__, __dir__ = lazy.exports(__name__, HOMES)
