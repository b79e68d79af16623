"""All that `tl_bandit_lab` may use beyond the public names, `checks`, `extras` and `assignment`."""

from typing import Any

from tl_bandit_envs.episode import Block
from tl_bandit_envs.log import read_log_with_arms
from tl_bandit_envs.problems.base import BANDIT_ENV, BaseProblem
from tl_bandit_envs.problems.replay import USE_EVALUATE
from tl_bandit_envs.rendering import COLOURS
from tl_bandit_envs.replay_env import ReplayEnv
from tl_bandit_envs.tables.columns.decoding import decoded, recode, recoder, ticks, user_columns
from tl_bandit_envs.tables.columns.encoder import MISSING_POLICIES
from tl_bandit_envs.tables.columns.user_column import UserColumn
from tl_bandit_envs.tables.formats.text import to_utf8
from tl_bandit_envs.tables.later_table import LaterTable

__all__ = [
    "BANDIT_ENV",
    "COLOURS",
    "MISSING_POLICIES",
    "USE_EVALUATE",
    "BaseProblem",
    "Block",
    "LaterTable",
    "ReplayEnv",
    "UserColumn",
    "as_frame",
    "decoded",
    "read_log_with_arms",
    "recode",
    "recoder",
    "ticks",
    "to_utf8",
    "user_columns",
]


def as_frame(table: Any) -> Any:
    """Another library's table as a DataFrame. pandas loads only now, since workers do without it."""
    from tl_bandit_envs.tables.formats import frames

    return frames.as_frame(table, ())
