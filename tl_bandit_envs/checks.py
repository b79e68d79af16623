"""The stated limits, and checks that name what is wrong with a value. All three packages use them."""

import difflib
import inspect
import math
import operator
from collections.abc import Callable, Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

MAX_ARMS = 1_000
MAX_SITES = 1_000
MAX_DIM = 500
MAX_NARROW_DIM = 50  # for the paper's problems, and for agents that cut every axis
MAX_STATES = 1_000_000
MAX_HORIZON = 100_000_000
MAX_SOURCE_ROWS = 50_000_000
MAX_SOURCE_CELLS = 400_000_000  # rows × dim
MAX_REWARD = 1e100  # squares and sums of rewards stay finite


def integer(name: str, value: object, low: int, high: float = math.inf) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)  # sizes are often written 1e5
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    if not low <= int(value) <= high:
        limit = f"at least {low:,}" if high == math.inf else f"between {low:,} and {high:,}"
        raise ValueError(f"{name} must be {limit}, got {int(value):,}")
    return int(value)


def number(name: str, value: object, low: float = 0, high: float = MAX_REWARD, *, above: bool = False) -> float:
    """A finite number in [low, high], or in (low, high] if `above`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    result = float(value)
    if not low <= result <= high or (above and result == low):
        top = "inf)" if high == MAX_REWARD else f"{high:g}]"
        interval = f"{'(' if above else '['}{low:g}, {top}"
        raise ValueError(f"{name} must be in {interval}, got {result!r}")
    return result


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return value


def arm(action: Any, n_arms: int) -> int:
    try:
        index = -1 if isinstance(action, bool | np.bool_) else operator.index(action)
    except TypeError:
        index = -1
    if not 0 <= index < n_arms:
        raise ValueError(f"the arm must be an integer from 0 to {n_arms - 1} (arms count from 0), got {action!r}")
    return index


def hint(name: object, known: Iterable[str]) -> str:
    """The end of an error message: the nearest valid name, or else all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name), names, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from: {', '.join(names) or 'none'}"


def choice(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown {name} {value!r}; {hint(value, options)}")
    return value


def known_keywords(owner: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise TypeError(f"{owner} has no keyword {name!r}; {hint(name, known)}")


def takes(name: str, function: Callable[..., object], *parameters: str) -> None:
    """Refuse a user's function that cannot be called with those arguments."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except ValueError:  # some built-in functions do not say
        return
    try:
        signature.bind(*parameters)
    except TypeError as error:
        raise TypeError(f"{name} is called with ({', '.join(parameters)}), but cannot be: {error}") from None


def numeric_array(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be numbers, got an array of {array.dtype}")
    return array


def within(name: str, array: np.ndarray, low: float, high: float, advice: str = "") -> None:
    # NaN fails both comparisons.
    if array.size and not (float(array.min()) >= low and float(array.max()) <= high):
        wide = np.atleast_1d(array).astype(np.float64)
        first = tuple(np.argwhere(~((wide >= low) & (wide <= high)))[0])
        found = "NaN" if np.isnan(wide[first]) else f"{wide[first]:g}"
        rule = "be finite, and below 1e100 in size" if high == MAX_REWARD else f"lie in [{low:g}, {high:g}]"
        raise ValueError(f"{name} must {rule}, but row {first[0]} has {found}{advice}")


def indices(name: str, values: ArrayLike, count: int) -> np.ndarray:
    """Arms or states, as a new int64 array."""
    array = numeric_array(name, values)
    if array.ndim != 1:
        raise ValueError(f"{name} must have shape (n,), got {array.shape}")
    within(name, array, 0, count - 1, "; they count from 0, not from 1")
    whole = array.astype(np.int64)
    if array.dtype.kind == "f" and (whole != array).any():
        raise ValueError(f"{name} must be whole numbers, got {array[whole != array][0]:g}")
    return whole


def points(name: str, values: ArrayLike, dim: int | None = None) -> np.ndarray:
    """Contexts in the unit cube, as a new (n, dim) float64 array."""
    array = numeric_array(name, values)
    if array.ndim != 2 or dim not in (None, array.shape[1]):
        raise ValueError(f"{name} must have shape (n, {dim or 'dim'}), got {array.shape}")
    within(name, array, 0, 1)
    return np.array(array, dtype=np.float64, order="C")
