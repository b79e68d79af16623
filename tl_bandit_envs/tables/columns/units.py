"""Bringing a later table's numbers into the log's unit, where both say what theirs is."""

import functools
import itertools
import warnings
from typing import Any

import numpy as np

from tl_bandit_envs.tables import cells

_SPELLINGS = {"°C": "degC", "°F": "degF", "KB": "kB", "lb": "pound", "mi": "mile", "bpm": "1/min"}
_SPELLINGS |= dict.fromkeys(("Kg", "KG"), "kg") | dict.fromkeys(("Lb", "LB", "LBS"), "pound")
_MONEY = {"US$": "USD", "€": "EUR", "£": "GBP", "₹": "INR", "CA$": "CAD", "C$": "CAD", "AU$": "AUD", "A$": "AUD"}
_MONEY |= {"R$": "BRL", "zł": "PLN", "kr.": "kr"}
_UNCONVERTIBLE = (AttributeError, TypeError, ValueError)  # pint's errors are of these kinds
# Signs that several currencies share.
_MAY_STAND_FOR = {"$": {"USD", "CAD", "AUD", "MXN", "NZ$", "HK$"}, "kr": {"SEK", "NOK", "DKK"}, "¥": {"JPY", "CNY"}}


def check_and_announce(unit: str, wanted: str, about: str, beside_bare: bool) -> None:
    """Refuse a unit that cannot be converted, and say so if the numbers will change."""
    try:
        changed = _changes(unit, wanted)
    except _UNCONVERTIBLE:
        raise ValueError(f"{about} is in {unit}, but the log's was in {wanted}. Convert it first") from None
    if changed:
        doubt = f". Its cells with no unit are taken to be in {unit} too; if they are not, write their unit"
        warnings.warn(
            f"{about} is in {unit}, so it is converted to the log's {wanted}{doubt if beside_bare else ''}",
            stacklevel=2,
        )


def are_one(found: set[str]) -> bool:
    """Whether they are spellings of one unit, as ml and mL are."""
    try:
        return not any("%" in pair or _changes(*pair) for pair in itertools.combinations(found, 2))
    except _UNCONVERTIBLE:
        return False


def _changes(unit: str, wanted: str) -> bool:
    probe = np.array([1.0, 100.0])
    return not np.allclose(converted(probe, unit, wanted), probe)


def converted(values: np.ndarray, unit: str, wanted: str) -> np.ndarray:
    """Numbers with no unit are taken to be in the other's. Percentages have become shares already."""
    if unit == wanted or {unit, wanted} & {"", "%"} or _same_money(unit, wanted):
        return values
    if cells.is_money(unit) or cells.is_money(wanted):
        raise ValueError("money has no fixed rate")
    quantity = _registry().Quantity(values, _SPELLINGS.get(unit, unit))
    return np.asarray(quantity.to(_SPELLINGS.get(wanted, wanted)).magnitude)


def _same_money(*units: str) -> bool:
    one, other = (_MONEY.get(unit, unit) for unit in units)
    return one == other or one in _MAY_STAND_FOR.get(other, ()) or other in _MAY_STAND_FOR.get(one, ())


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
