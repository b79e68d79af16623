"""Gymnasium environments for transfer learning in contextual bandits. Importing registers the ids."""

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
