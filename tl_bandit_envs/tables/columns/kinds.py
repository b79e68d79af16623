"""Deciding what a column is: a quantity or categories."""

import re
import warnings
from dataclasses import replace

import numpy as np

from tl_bandit_envs.tables import cells
from tl_bandit_envs.tables.columns.numbers import read_numbers
from tl_bandit_envs.tables.columns.quantity import Quantity
from tl_bandit_envs.tables.columns.times import read_times, with_centuries_settled
from tl_bandit_envs.tables.joined import JoinedTable
from tl_bandit_envs.tables.table import Table

_CODES = {sign * (10.0**digits - 1) for sign in (1, -1) for digits in range(2, 10)} | {-9.0}  # 999 for "unknown"


def context_quantity(table: Table, name: str, dayfirst: bool | None, required: bool) -> Quantity | None:
    """Times or numbers; or None for categories."""
    if times := read_times(table, name, dayfirst):
        return with_centuries_settled(times)
    quantity = read_numbers(table, name, required)
    if quantity and quantity.bounds:
        warnings.warn(f"in column {name!r}, {quantity.guess}. For classes, pass categorical=", stacklevel=2)
    return quantity


def outcome(table: Table, name: str, usual_decimal: str | None = None, usual_unit: str = "") -> Quantity:
    """A reward, a propensity or a label to cut. A limit is no substitute for one of those."""
    quantity = read_numbers(_with_accounting_zeros(table, name), name, True, usual_decimal, usual_unit)
    assert quantity is not None
    if table.columns[name].timed or quantity.bounds:
        found = "dates" if table.columns[name].timed else "limits, such as <5"
        raise ValueError(f"column {name!r} of {table.name} should hold numbers, but has {found}")
    return quantity


def _with_accounting_zeros(table: Table, name: str) -> Table:
    """Excel's Accounting format writes 0 as a dash and three spaces."""
    if isinstance(table, JoinedTable):
        return replace(table, parts=tuple(_with_accounting_zeros(part, name) for part in table.parts))
    column = table.columns[name]
    zeros = {cell for cell in column.others if isinstance(cell, str) and cell.endswith("-   ")}
    if not zeros:
        return table
    others = [
        cell.replace("-", "0") if cell in zeros and not re.search(r"\d", cell) else cell for cell in column.others
    ]
    return replace(table, columns=table.columns | {name: replace(column, others=others)})


def refuse_errors(table: Table, name: str) -> None:
    """A formula that failed is not a reward that has yet to come. #N/A may be, since a look-up gives it."""
    codes, found = table.columns[name].used
    for code, cell in enumerate(found):
        if isinstance(cell, str) and cell.startswith("#") and cell.rstrip().endswith(("!", "?")):
            raise ValueError(f"column {name!r} of {table.name} has {cell} at {table.where(codes == code)}; mend it")


def warn_of_dashes(table: Table, name: str) -> None:
    found = _with_accounting_zeros(table, name).columns[name].used[1]
    if any(isinstance(cell, str) and cell.strip() in cells.DASHES for cell in found):
        doubt = f"column {name!r} of {table.name} has dashes, which are taken as no reward yet"
        warnings.warn(f"{doubt}. If a dash stands for 0, pass otherwise=0", stacklevel=2)


def missing_code(values: np.ndarray) -> float | None:
    """A value such as 999 that stands far from all the others."""
    for extreme in {float(np.fmin.reduce(values)), float(np.fmax.reduce(values))} & _CODES:
        rest = values[np.abs(values - extreme) > 0]
        if len(rest) and np.abs(rest - extreme).min() > 3 * np.ptp(rest) > 0:
            return extreme
    return None


def warn_of_codes(values: np.ndarray, name: str) -> bool:
    if (code := missing_code(values)) is not None:
        found = f"column {name!r} has a value of size {abs(code):g}, far beyond the rest"
        warnings.warn(f"{found}. If it is a code for a missing value, empty those cells", stacklevel=2)
    return code is not None


def warn_of_extremes(rewards: np.ndarray, name: str) -> None:
    if warn_of_codes(rewards, name):
        return
    low, high = np.quantile(rewards[:: 1 + len(rewards) // 20_000], [0.01, 0.99], method="nearest")
    for extreme in (rewards.min(), rewards.max()):
        far = high > low and not low - 20 * (high - low) <= extreme <= high + 20 * (high - low)
        if far and not _is_in_the_tail(extreme, rewards):
            found = f"column {name!r} has a value of size {abs(extreme):g}, far beyond the rest"
            warnings.warn(f"{found}. If it is a code or a slip, remove it: agents go by means", stacklevel=2)


def _is_in_the_tail(extreme: float, rewards: np.ndarray) -> bool:
    """Amounts such as revenue span several powers of ten. Among their logarithms, the largest is nothing strange."""
    if not extreme or (np.sign(rewards) == -np.sign(extreme)).any():
        return False
    median, one_deviation_up = np.quantile(np.log(np.abs(rewards[rewards != 0])), [0.5, 0.84], method="lower")
    return bool(np.log(abs(extreme)) < median + 5.5 * (one_deviation_up - median))
