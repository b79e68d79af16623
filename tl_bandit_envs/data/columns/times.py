"""Columns of dates and times, as days since 1970."""

import datetime
import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from tl_bandit_envs.data import cells
from tl_bandit_envs.data.columns.quantity import Quantity, file_by_file
from tl_bandit_envs.data.table import Table, days_since_1970

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_LOOKS_LIKE_A_TIME = re.compile(
    rf"(?:[a-z]+, )?(?:\d{{1,4}}[-/.]\d\d?[-/.]\d\d|\d{{4}}[-/.]\d\d?[-/.]\d|(?:\d\d?[- ]?)?{_MONTH}[- ]?\d)"
    r"|(?:\d{4}[-/]\d\d|\d\d/\d{4}|\d{4}[- ]?q[1-4]|q[1-4][- ]\d{4})$|\d\d?:\d\d|\d{8}t\d",
    re.I,
)
_YEAR_FIRST = ("%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d", "%Y/%m", "%m/%Y")
_NAMED = [
    form.replace("%b", month).replace("%Y", year)
    for form in (
        "%d%b%Y",
        "%d-%b-%Y",
        "%d %b %Y",
        "%b %d, %Y",
        "%b %d %Y",
        "%a, %d %b %Y",
        "%A, %b %d, %Y",
        "%b %Y",
        "%b-%Y",
    )
    for month, year in itertools.product(("%b", "%B"), ("%Y", "%y"))
]
_CLOCKS = ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p", "%H:%M:%S%z", "%H:%M:%S %z", "%H:%M:%S %Z")
_MOST_FORMS = 8  # in one column


def read_times(table: Table, name: str, dayfirst: bool | None, usual_dayfirst: bool | None = None) -> Quantity | None:
    """None unless most of the column is dates or times. Then all of it must be."""
    if joined := file_by_file(table, name, lambda part: read_times(part, name, dayfirst, usual_dayfirst)):
        return joined
    column = table.columns[name]
    if column.timed and column.numbers is not None:
        return Quantity(column.numbers, "time")
    codes, found = column.used
    first = [text for text in map(cells.tidy, found[:200]) if text.casefold() not in cells.MISSING_NUMBER]
    if sum(bool(_LOOKS_LIKE_A_TIME.match(text)) for text in first) <= len(first) / 2:
        return None
    texts = pd.Series(found, dtype=object).astype(str).str.strip()
    readings = (
        {order: _days(texts, order) for order in ((True, False) if dayfirst is None else (dayfirst,))}
        if _has_an_order(texts)
        else {False: _days(texts, False)}
    )
    order = min(readings, key=lambda order: np.isnan(readings[order]).sum())
    days, guess = readings[order], ""
    if len(readings) == 2:
        differ = np.abs(readings[True] - readings[False]) > 0
        dotted = bool(re.match(r"\d+\.", texts[differ.argmax()]))  # only ever written with the day first
        if (np.isnan(readings[True]) == np.isnan(readings[False])).all() and differ.any() and not dotted:
            if usual_dayfirst is None:
                cell = f"{found[differ.argmax()]!r} at {table.where(codes == differ.argmax(), 1)}"
                raise ValueError(
                    f"in column {name!r} of {table.name}, {cell} may start with the day or the month; "
                    "pass dayfirst=True or False"
                )
            order, days = usual_dayfirst, readings[usual_dayfirst]
        guess = f"the {'day' if order else 'month'} comes first"
    wrong = np.zeros(len(found) + 1, bool)
    wrong[:-1][np.isnan(days)] = [text.casefold() not in cells.MISSING_NUMBER for text in texts[np.isnan(days)]]
    rows = wrong[codes] if column.numbers is None else wrong[codes] | ~np.isnan(column.numbers)
    if rows.any():
        cell = column.distinct[1][column.distinct[0][rows.argmax()]]
        raise ValueError(
            f"column {name!r} of {table.name} looks like dates, but {table.where(rows, 1)} has {cell!r}. "
            f"Write them as 2024-01-31, or pass categorical=[{name!r}]"
        )
    return Quantity(np.append(days, np.nan)[codes], "time", guess, dayfirst=order if guess else dayfirst)


def one_time(name: str, value: Any, dayfirst: bool | None) -> float:
    """A keyword's value, such as "2024-02-10" or a datetime."""
    days = _days(pd.Series([str(value).strip()]), bool(dayfirst))[0]
    if np.isnan(days) or (dayfirst is None and _has_an_order(pd.Series([str(value)]))):
        raise ValueError(f"{name} must be a date, written as 2024-01-31, for a column of times; got {value!r}")
    return float(days)


def _has_an_order(texts: pd.Series) -> bool:
    return bool(re.search(r"(?m)^\d\d?[-/.]\d\d?[-/.]", "\n".join(texts.tolist())))


def _days(texts: pd.Series, dayfirst: bool) -> np.ndarray:
    """Each form is found from one cell, and then tried on all that are left."""
    iso = texts.str.match(r"\d{4}-\d\d(-|$)|\d{8}T").to_numpy(bool)
    days = np.full(len(texts), np.nan)
    days[iso] = days_since_1970(pd.to_datetime(texts[iso], format="ISO8601", utc=True, errors="coerce"))
    left = texts[np.isnan(days)].str.replace(r"(?i)^Q([1-4])[- ](\d{4})$", r"\2Q\1", regex=True)
    left = left.str.replace(
        r"(?i)^(\d{4})[- ]?Q([1-4])$", lambda found: f"{found[1]}/{3 * int(found[2]) - 2}", regex=True
    )
    left = left[left.str.contains(r"\d")]
    for _ in range(_MOST_FORMS):
        if len(left) and (form := _form_of(left.iloc[0], dayfirst)):
            parsed = days_since_1970(pd.to_datetime(left, format=form, utc=True, errors="coerce"))
            days[left.index] = parsed - (parsed // 1 if form in _CLOCKS else 0)  # a time of day has no date
            left = left[np.isnan(parsed)]
        else:
            left = left[1:]
    return days


def _form_of(text: str, dayfirst: bool) -> str | None:
    first, second = ("%d", "%m") if dayfirst else ("%m", "%d")
    ordered = [mark.join((first, second, year)) for mark in "/.-" for year in ("%Y", "%y")]
    dates = [*ordered, *_YEAR_FIRST, *_NAMED]
    clocks = [clock for clock in _CLOCKS if text.count(":") >= clock.count(":")]
    timed = (f"{date}{gap}{clock}" for date in dates for gap in (" ", ":", ", ") for clock in clocks)
    for form in itertools.chain(clocks, timed) if clocks else dates:
        try:
            datetime.datetime.strptime(text, form)
        except ValueError:
            continue
        return form
    return None
