"""Columns of categories: their names, their order, and each row's number among them."""

import contextlib
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from tl_bandit_envs.tables import cells

if TYPE_CHECKING:
    from tl_bandit_envs.tables.table import Table

MAX_CATEGORIES = 1_000
GAP = ""  # the name of the category that missing values have to themselves
_SCALES = (
    "none,very low,low,medium,mid,moderate,normal,high,very high",
    "none,mild,moderate,severe,very severe,critical",
    "xxs,xs,s,m,l,xl,xxl",
    "very small,small,medium,large,very large",
    "very poor,very bad,poor,bad,fair,average,good,very good,excellent",
    "never,rarely,seldom,sometimes,often,usually,always",
    "strongly disagree,disagree,neutral,agree,strongly agree",
)
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "æ": "ae", "ø": "oe", "å": "aa"})
_DATE_OR_QUANTITY = re.compile(r"\d+[-/.]\d+[-/.]\d+|\d+:\d\d|[\d.,]+ ?[a-zμ°]\D*$")
_BAND = re.compile(r"([<>≤≥]=?|under|over|[(\[])? ?[$€£]?(-?\d[\d,]*\.?\d*) ?(\+|(-|–|to|,) ?[$€£]?\d[\d,.]*[)\]]?)?")


@dataclass(frozen=True)
class Categories:
    """Evenly spaced places. The last place is for all unseen categories."""

    column: str
    categories: list[str]
    commonest: int  # what a missing value is filled with, which is GAP if there is one
    only_blank_is_missing: bool
    more_marks: bool = False  # for missing values; the first release's encoders know fewer

    @classmethod
    def fit(cls, column: str, table: "Table", declared: bool, rows: np.ndarray | None = None) -> "Categories":
        """From the rows of a mask, or all."""
        codes, found = table.columns[column].distinct
        sizes = np.bincount(codes if rows is None else codes[rows], minlength=len(found))
        counts: dict[str, int] = {}
        for code in np.flatnonzero(sizes)[: 4 * MAX_CATEGORIES]:
            counts[_name(found[code])] = counts.get(_name(found[code]), 0) + int(sizes[code])
        if rows is None and not declared:
            _warn_of_doubts(column, counts)
        counts = {name: counts[name] for name in counts.keys() - _marks(declared, True, counts)}
        if len(counts) > (
            MAX_CATEGORIES if declared or rows is not None else min(MAX_CATEGORIES, max(20, len(table) / 2))
        ):
            raise ValueError(
                f"column {column!r} of {table.name} is text with too many different values, such as {found[0]!r}. "
                f"Is it an identifier, or a number with units? The limit is {MAX_CATEGORIES:,}, and most must repeat. "
                "For plain numbers, pass numeric="
            )
        own = table.columns[column]
        measured = sorted(name for name in counts if _DATE_OR_QUANTITY.match(name))
        labels = len(counts) <= 12 and all(re.fullmatch(r"\d+\D+", name) for name in measured)  # as 3G or 1st class
        if len(measured) > len(counts) / 2 and not (declared or own.ordered or labels or rows is not None):
            raise ValueError(
                f"column {column!r} of {table.name} looks like dates or numbers with units, as in {measured[0]!r}. "
                f"Make them plain numbers or dates, or pass categorical=[{column!r}]"
            )
        ordered = list(dict.fromkeys(map(_name, own.others))) if own.ordered else _in_order(counts)
        commonest = max(range(len(ordered)), key=lambda i: counts.get(ordered[i], 0), default=0)
        return cls(column, ordered, commonest, declared, more_marks=True)

    def with_gap(self) -> "Categories":
        """With a category for missing values. It comes last, so that ordered levels stay next to each other."""
        names = self.categories if GAP in self.categories else [*self.categories, GAP]
        return replace(self, categories=names, commonest=names.index(GAP))

    def read(self, table: "Table", respelt: bool = False) -> np.ndarray:
        """Each row's category, or NaN where it is missing. With `respelt`, Zurich is Zürich too."""
        codes, found = table.columns[self.column].distinct
        marks = _marks(self.only_blank_is_missing, self.more_marks, self.categories)
        numbers: dict[str, float] = dict.fromkeys(marks, np.nan) | {name: i for i, name in enumerate(self.categories)}
        names = list(map(_name, found))
        for key in (cells.loose_key, cells.folded, _umlauts_spelt_out) if respelt else (cells.loose_key,):
            if unknown := set(names) - numbers.keys():
                numbers |= self._alike(unknown, key)
        if respelt and (unknown := set(names) - numbers.keys()):
            mended = {name: _name(_as_utf8(cell)) for name, cell in zip(names, found, strict=True) if name in unknown}
            numbers |= {name: numbers[meant] for name, meant in mended.items() if meant in numbers}
        return np.array([numbers.get(name, len(self.categories)) for name in names], np.float32).take(codes)

    def unseen(self, table: "Table", numbers: np.ndarray) -> dict[str, int]:
        """The rows of each name that `read` did not know."""
        codes, found = table.columns[self.column].distinct
        rows: Counter[str] = Counter()
        for code, count in zip(*np.unique(codes[numbers == len(self.categories)], return_counts=True), strict=True):
            rows[cells.tidy(found[code])] += int(count)
        return rows

    def without_gap(self, numbers: np.ndarray) -> np.ndarray:
        """With NaN for a missing value, even if those have a category."""
        return np.where(numbers == self.categories.index(GAP), np.nan, numbers) if GAP in self.categories else numbers

    def _alike(self, names: Iterable[str], key: Callable[[str], str]) -> dict[str, int]:
        """The names that have the key of just one category."""
        keys = list(map(key, self.categories))
        counts = Counter(keys)
        known = {each: i for i, each in enumerate(keys) if counts[each] == 1}
        return {name: known[key(name)] for name in names if key(name) in known}

    @property
    def count(self) -> int:
        return len(self.categories) + 1

    def place(self, numbers: np.ndarray) -> np.ndarray:
        return (numbers.astype(np.float64) + 0.5) / self.count

    @property
    def usual(self) -> float:
        return float(self.place(np.array(self.commonest)))


def _name(cell: object) -> str:
    return cells.tidy(cell).casefold()


def _umlauts_spelt_out(name: str) -> str:
    return cells.folded(name.translate(_UMLAUTS))


def _as_utf8(cell: object) -> object:
    """Excel opens UTF-8 as Windows-1252, and then saves ü as Ã¼."""
    with contextlib.suppress(UnicodeError):
        return str(cell).encode("cp1252").decode()
    return cell


def _marks(only_blank: bool, more: bool, names: Collection[str]) -> frozenset[str]:
    if only_blank or not more:
        return frozenset({""}) if only_blank else cells.FIRST_MISSING
    return cells.MISSING if "+" in names else cells.MISSING | cells.DASHES


def _in_order(names: Iterable[str]) -> list[str]:
    """Alphabetical, unless they are the steps of a well-known scale, or bands such as 18-24."""
    ordered = sorted(names)
    for scale in (scale.split(",") for scale in _SCALES):
        if len(ordered) > 2 and set(ordered) <= set(scale):
            return sorted(ordered, key=scale.index)
    bands = [found for name in ordered if (found := _BAND.fullmatch(name))]
    if len(bands) == len(ordered) and any(band[3] for band in bands):
        bands.sort(key=lambda band: (float(band[2].replace(",", "")), (band[1] or "")[:1] not in ("<", "≤", "u")))
        return [band[0] for band in bands]
    return ordered


def _warn_of_doubts(column: str, counts: dict[str, int]) -> None:
    if "na" in counts and counts.keys() & {"eu", "emea", "apac", "latam", "za", "sa"}:
        warnings.warn(f"NA in column {column!r} is read as missing. If it is a place, pass categorical=", stacklevel=2)
    first: dict[str, str] = {}
    for name in counts:
        keys = [key for key in (cells.folded(name), _umlauts_spelt_out(name)) if re.search("[a-z]{3}", key)]
        twins = {first.setdefault(key, name) for key in keys if not re.search(r"\d", key)} - {name}
        if twins:
            found = f"{min(twins)!r} and {name!r} in column {column!r} are read as two categories"
            warnings.warn(f"{found}. Mend one of them, or pass categorical=", stacklevel=2)
