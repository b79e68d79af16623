"""Deciding what a column is: a quantity or categories."""

import warnings

import numpy as np

from tl_bandit_envs.data.columns.numbers import read_numbers
from tl_bandit_envs.data.columns.quantity import Quantity
from tl_bandit_envs.data.columns.times import read_times
from tl_bandit_envs.data.table import Table

_CODES = {sign * (10.0**digits - 1) for sign in (1, -1) for digits in range(2, 10)} | {-9.0}  # 999 for "unknown"


def context_quantity(table: Table, name: str, dayfirst: bool | None, required: bool) -> Quantity | None:
    """Times or numbers; or None for categories."""
    quantity = read_times(table, name, dayfirst) or read_numbers(table, name, required)
    if quantity and quantity.bounds:
        warnings.warn(f"in column {name!r}, {quantity.guess}. For classes, pass categorical=", stacklevel=2)
    return quantity


def outcome(table: Table, name: str) -> Quantity:
    """A reward, a propensity or a label to cut. A limit is no substitute for one of those."""
    quantity = read_numbers(table, name, required=True)
    assert quantity is not None
    if table.columns[name].timed or quantity.bounds:
        found = "dates" if table.columns[name].timed else "limits, such as <5"
        raise ValueError(f"column {name!r} of {table.name} should hold numbers, but has {found}")
    return quantity


def warn_of_codes(values: np.ndarray, name: str) -> bool:
    """Warn of a value such as 999 that stands far from all the others."""
    for extreme in {float(np.fmin.reduce(values)), float(np.fmax.reduce(values))} & _CODES:
        rest = values[np.abs(values - extreme) > 0]
        if len(rest) and np.abs(rest - extreme).min() > 3 * np.ptp(rest) > 0:
            found = f"column {name!r} has a value of size {abs(extreme):g}, far beyond the rest"
            warnings.warn(f"{found}. If it is a code for a missing value, empty those cells", stacklevel=2)
            return True
    return False


def warn_of_extremes(rewards: np.ndarray, name: str) -> None:
    if warn_of_codes(rewards, name):
        return
    low, high = np.quantile(rewards[:: 1 + len(rewards) // 20_000], [0.01, 0.99], method="nearest")
    for extreme in (rewards.min(), rewards.max()):
        if high > low and not low - 20 * (high - low) <= extreme <= high + 20 * (high - low):
            found = f"column {name!r} has a value of size {abs(extreme):g}, far beyond the rest"
            warnings.warn(f"{found}. If it is a code or a slip, remove it: agents go by means", stacklevel=2)
