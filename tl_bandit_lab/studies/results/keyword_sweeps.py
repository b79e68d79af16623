"""Finding a sweep over an agent's keyword. The names say it, so stored results show it too."""

import ast
import re
from collections import Counter
from dataclasses import replace
from typing import Any

from tl_bandit_lab.studies.results.series import Series

_LEAST_VALUES = 3  # two settings are better seen as two curves
_NAME = re.compile(r"(.*?) \((.*)\)")
_COMMA = re.compile(r", (?=\w+=|no source)")


def as_tuning(panel: list[Series]) -> tuple[list[Series], list[Series]] | None:
    """The swept agents' series, as if their keyword were the panel's axis, and the other agents'."""
    if panel[0].swept:
        return None
    readings = [_readings(series.agent) for series in panel]
    lines = Counter((keyword, line) for each in readings for keyword, (line, _) in each.items())
    if not lines or max(lines.values()) < _LEAST_VALUES:
        return None
    keyword = lines.most_common(1)[0][0][0]
    swept, others = [], []
    for series, reading in zip(panel, readings, strict=True):
        if keyword in reading and lines[keyword, reading[keyword][0]] > 1:
            swept.append(replace(series, swept=keyword, agent=reading[keyword][0], x=reading[keyword][1]))
        else:
            others.append(series)
    return swept, others


def _readings(name: str) -> dict[str, tuple[str, Any]]:
    """For each keyword in "agent (a=1, b=2)": the name without it, and its value."""
    found, readings = _NAME.fullmatch(name), {}
    details = _COMMA.split(found[2]) if found else []
    for detail in details:
        keyword, is_set, text = detail.partition("=")
        if found and is_set:
            rest = ", ".join(each for each in details if each != detail)
            try:
                value = ast.literal_eval(text)
            except (ValueError, SyntaxError):
                value = text
            readings[keyword] = (f"{found[1]} ({rest})" if rest else found[1]), value
    return readings
