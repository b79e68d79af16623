"""The wanted columns of a table, as numbers or as names."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tl_bandit_envs import checks
from tl_bandit_envs.data import cells


@dataclass(frozen=True)
class Table:
    """`frame`'s index is each row's place in the original, from which `line_of` gives its number there."""

    name: str
    frame: pd.DataFrame
    line_of: Callable[[int], Any]
    unit: str = "line"
    decimal: str | None = None  # if the user or the file has settled it

    @cached_property
    def _distinct(self) -> dict[str, tuple[np.ndarray, list[Any]]]:
        return {}

    def __len__(self) -> int:
        return len(self.frame)

    def only(self, rows: np.ndarray) -> "Table":
        return self if rows.all() else replace(self, frame=self.frame[rows])

    def where(self, rows: np.ndarray, limit: int = 5) -> str:
        """The first lines of a mask, for a message."""
        places = self.frame.index[np.flatnonzero(rows)[:limit]]
        more = ", ..." if rows.sum() > limit > 1 else ""
        return f"{self.unit}{'s' * (len(places) > 1)} {', '.join(str(self.line_of(p)) for p in places)}{more}"

    def distinct(self, column: str) -> tuple[np.ndarray, list[Any]]:
        """Each row's number among the column's distinct cells, and those cells. The last is "", for empty ones."""
        if column not in self._distinct:
            series = self.frame[column]
            if isinstance(series.dtype, pd.CategoricalDtype):  # already numbered
                codes, found = series.cat.codes.to_numpy(np.intp), series.cat.categories
            else:
                codes, found = pd.factorize(series)
            codes[codes < 0] = len(found)
            if not (used := np.bincount(codes, minlength=len(found))[: len(found)] > 0).all():
                codes, found = np.append(used.cumsum() - 1, used.sum())[codes], found[used]
            self._distinct[column] = codes, [*found.tolist(), ""]
        return self._distinct[column]

    def numbers(self, column: str) -> np.ndarray:
        """The column with NaN where it is missing. Yes and no are 1 and 0."""
        values = self.numbers_if_numeric(column, required=True)
        assert values is not None
        return values

    def numbers_if_numeric(self, column: str, required: bool = False) -> np.ndarray | None:
        """None for a column of names. One that is mostly numbers must be all numbers."""
        series = self.frame[column]
        if series.dtype.kind in "mM":
            raise ValueError(f"column {column!r} of {self.name} holds dates or times; turn them into numbers first")
        if series.dtype.kind in "biuf":
            values = series.to_numpy() if series.dtype == np.float64 else series.to_numpy(np.float64, na_value=np.nan)
        else:
            codes, found = self.distinct(column)
            parsed = self._parse(column, codes, found)
            values = np.array(parsed, np.float64)[codes]
            if None in parsed:
                wrong = np.array([value is None for value in parsed])[codes]
                if not required and wrong.sum() > np.isfinite(values).sum():
                    return None
                advice = (
                    ""
                    if required
                    else f". Mend or remove that row. If the column holds categories, pass categorical=[{column!r}]"
                )
                cell = found[codes[wrong.argmax()]]
                raise ValueError(
                    f"column {column!r} of {self.name} should hold numbers, "
                    f"but {self.where(wrong, 1)} has {cell!r}{advice}"
                )
        if (huge := (values > checks.MAX_REWARD) | (values < -checks.MAX_REWARD)).any():
            raise ValueError(f"column {column!r} of {self.name} is infinite or past 1e100 at {self.where(huge)}")
        return values

    def _parse(self, column: str, codes: np.ndarray, found: list[Any]) -> list[float | None]:
        words = [str(cell).strip().casefold() for cell in found]
        if set(words) <= cells.YES_NO.keys() | cells.MISSING | {"0", "1", "0.0", "1.0"}:
            return [np.nan if w in cells.MISSING else cells.YES_NO.get(w, float(w[0] == "1")) for w in words]
        units = {re.sub(r"[^%$€£¥]", "", word) for word in words if cells.number(word, ".") or cells.number(word, ",")}
        if len(units - {""}) > 1 or units == {"", "%"}:
            raise ValueError(f"column {column!r} of {self.name} mixes units: {sorted(u or 'none' for u in units)}")
        point, comma = (
            [
                np.nan if word in cells.MISSING_NUMBER else cells.number(cell, mark)
                for word, cell in zip(words, found, strict=True)
            ]
            for mark in (self.decimal or ".", self.decimal or ",")
        )
        if point.count(None) != comma.count(None):
            return min(point, comma, key=lambda reading: reading.count(None))
        for code, (first, second) in enumerate(zip(point, comma, strict=True)):
            if first is not None and second is not None and abs(first - second) > 0 and "," in words[code]:
                raise ambiguous_number(self.name, f"{found[code]!r} at {self.where(codes == code, 1)}")
        return point


def ambiguous_number(source: str, cell: str) -> ValueError:
    return ValueError(f'in {source}, {cell} may have a decimal mark or a thousands mark; pass decimal="." or ","')
