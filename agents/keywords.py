"""Checks on agents' keywords."""

import difflib
import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from tl_bandit_envs import Task


def number(name: str, value: Any, low: float = 0, high: float = 1e100, *, positive: bool = False) -> float:
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not low <= float(value) <= high or (positive and value == 0):
        bottom = "above 0" if positive else f"at least {low:g}"
        raise ValueError(
            f"{name} must be {bottom} and {'finite' if high == 1e100 else f'at most {high:g}'}, got {value}"
        )
    return float(value)


def count(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low:,} to {high:,}, got {value}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return value


def noise_level(task: Task, given: float | None) -> float:
    """The keyword, else the task's, else the most that rewards within its scale can have."""
    if given is not None:
        return number("noise", given)
    return 0.5 * task.reward_scale if task.noise is None else task.noise


def one_of(what: str, value: Any, options: Collection[str], error: type[Exception] = ValueError) -> str:
    if isinstance(value, str) and value in options:
        return value
    nearest = difflib.get_close_matches(str(value), list(options), n=1)
    advice = f"did you mean {nearest[0]!r}?" if nearest else f"choose from: {', '.join(options)}"
    raise error(f"unknown {what} {value!r}; {advice}")
