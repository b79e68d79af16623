"""Gymnasium environments for transfer learning in contextual bandits. Importing registers the ids."""

from tl_bandit_envs.env import BanditEnv
from tl_bandit_envs.problems.base import Problem
from tl_bandit_envs.registry import register_problem
from tl_bandit_envs.task import SourceData, Task

__all__ = ["BanditEnv", "Problem", "SourceData", "Task", "register_problem"]
