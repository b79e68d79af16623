"""What each column of the log was like, and how a later table's column compares with it.

A population that has shifted is the normal case. So a doubt needs a sign that the column is written in another way.
"""

import difflib
import re
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tl_bandit_envs.tables import cells
from tl_bandit_envs.tables.columns.categories import Categories

if TYPE_CHECKING:
    from tl_bandit_envs.tables.columns.quantity import Quantity

_SAMPLE = 5_000  # rows that are enough for a share or a quantile
_FEW = 10  # rows, or different values
_YEAR = 365.25
# Days since 1970 on which Access, Excel, SQL Server, SAS and we put a time that has no date.
_NO_DATE = (-25_569, -25_568, -25_567, -24_107, -3_653, 0)


@dataclass(frozen=True)
class Profile:
    rows: int
    missing: float  # the share of them

    def doubt_of_gaps(self, values: np.ndarray) -> str:
        gaps = int(np.isnan(values).sum())
        # Any one or two people may lack a value.
        if self.missing < 0.5 and gaps >= 0.95 * len(values) and max(self.missing, 0.1) ** gaps < 0.002:
            found = f"is empty in {gaps:,} of its {len(values):,} rows, against {self.missing:.0%} of the log's"
            return f"{found}. Were its values lost? If they cannot be had, read the log without that column"
        return ""


@dataclass(frozen=True)
class NumberProfile(Profile):
    """Of numbers, times, or yes and no."""

    kind: str
    unit: str
    low: float
    high: float
    levels: int  # how many different values there were, up to one more than _FEW
    zeros: float  # their share
    sizes: list[float]  # of the values that are not 0: the least, the 5%, 50% and 95% points, and the greatest

    @classmethod
    def fit(cls, quantity: "Quantity", rows: np.ndarray | None) -> "NumberProfile":
        """From the rows of a mask, or all."""
        values = quantity.values if rows is None else quantity.values[rows]
        low, high, sample = float(np.fmin.reduce(values)), float(np.fmax.reduce(values)), _sample(values)
        known = np.append(sample[~np.isnan(sample)], [low, high])
        sizes = np.abs(known[known != 0])
        points = np.quantile(sizes, [0, 0.05, 0.5, 0.95, 1], method="nearest").tolist() if len(sizes) else []
        levels, missing = min(len(np.unique(known)), _FEW + 1), float(np.isnan(sample).mean())
        zeros = 1 - len(sizes) / len(known)
        return cls(len(values), missing, quantity.kind, quantity.unit, low, high, levels, zeros, points)

    def values(self, quantity: "Quantity", about: str) -> np.ndarray:
        """A later column's values, as the log would have held them. Written units are converted already."""
        values = quantity.values
        if self.kind == "time":
            return self._on_the_logs_day(self._in_the_logs_century(quantity, about), about)
        if self.kind == "yes/no" and _distinct(values) in ({-1}, {-1, 0}):
            warnings.warn(f"{about} has -1 where the log had yes and no. It is read as yes, as in Access", stacklevel=2)
            return np.abs(values)
        return values

    def doubt(self, quantity: "Quantity", values: np.ndarray) -> str:
        values = values[~np.isnan(values)]
        if not len(values):
            return ""
        if self.kind == "time":
            return self._doubt_of_dates(values)
        span = f"from {self.low:g} to {self.high:g}"
        two_valued = self.levels <= 2 and {self.low, self.high} <= {0, 1}
        if self.kind == "yes/no" and (others := _distinct(values) - {0, 1}):
            return f"has {max(others):g}, where the log had yes and no. Write yes as 1, and no as 0"
        if quantity.kind == "yes/no" and not two_valued:
            return f"has yes and no, where the log had numbers {span}. Are they coded alike?"
        if two_valued and self.levels == 2 and _distinct(values) in ({1, 2}, {-1, 0}, {-1, 1}):
            return f"has {values.min():g} and {values.max():g}, where the log had 0 and 1. Are they coded alike?"
        if (code := self._code(values)) is not None:
            found = f"has a value of {code:g}, far beyond the rest"
            return f"{found}. If it is a code for a missing value, empty those cells"
        # If only one of the two says what its unit is, less of a difference is enough.
        unmatched = bool(quantity.unit) != bool(self.unit) and np.mean(self._distance(values) > 0) > 0.5
        if unmatched or self._is_on_another_scale(_sample(values)):
            return self._doubt_of_unit(values, quantity.unit)
        return ""

    def _doubt_of_unit(self, values: np.ndarray, unit: str) -> str:
        def shown(value: float, unit: str) -> str:
            return f"{100 * value:g}%" if unit == "%" else f"{value:g} {unit}".strip()

        # A column in thousands may lie inside the log's range, so the range alone would not show the doubt.
        example = values[self._strangest(values)] if self._distance(values).any() else np.median(values[values != 0])
        usual = f", with a usual size of {shown(self.sizes[2], self.unit)}" if self.sizes else ""
        own = f"run from {shown(self.low, self.unit)} to {shown(self.high, self.unit)}{usual}"
        written = self.unit if unit and self.unit and "%" not in (unit, self.unit) else unit
        return f"has values such as {shown(example, written)}, but the log's {own}. Is it in the same unit?"

    def _distance(self, values: np.ndarray) -> np.ndarray:
        """From the log's range."""
        return np.abs(values - values.clip(self.low, self.high))

    def _strangest(self, values: np.ndarray) -> int:
        return int(self._distance(values).argmax())

    def _code(self, values: np.ndarray) -> float | None:
        from tl_bandit_envs.tables.columns.kinds import missing_code

        if self.levels > _FEW and self.low >= 0:
            if _distinct(values[values < 0]) in ({-1}, {-9}, {-99}):
                return float(values.min())
            # Zeros in a measurement that is never near 0, with nothing in between.
            never_near_zero = self.low > self.sizes[2] / 3
            if never_near_zero and _distinct(values[values < self.low / 2]) == {0} and np.mean(values == 0) >= 0.05:
                return 0.0
        code = missing_code(np.append(values, [self.low, self.high]))
        return None if code is None or self.low <= code <= self.high else code

    def _is_on_another_scale(self, values: np.ndarray) -> bool:
        """Another unit multiplies, where a shift adds. So sizes are compared by their ratios."""
        sizes = np.abs(values[values != 0])
        # No unit changes which values are 0.
        if not (self.sizes and len(sizes)) or abs(1 - len(sizes) / len(values) - self.zeros) > 0.5:
            return False
        least, small, middle, large, greatest = self.sizes

        def share_beyond(low: float, high: float) -> float:
            return float(np.mean((sizes < low) | (sizes > high)))

        # Some rows are wild, as metres among centimetres are. A long tail in the log allows a longer one here.
        if share_beyond(least / max(10, middle / least), greatest * max(10, greatest / middle)) >= 0.05:
            return True
        if self.levels <= _FEW:
            return False
        # The log keeps to a narrow band, as heights and fevers do, and nearly every row is twice or half that.
        if greatest < 2 * least and large < 1.4 * small and share_beyond(small / 2, large * 2) > 0.9:
            return True
        # Most rows are far off. Where both signs occur, a shift can bring them near 0.
        if len(sizes) >= _FEW:
            return share_beyond(small / (20 if self.low < 0 < self.high else 4), large * 4) > 0.5
        # A few rows may come from the log's tails.
        return large < 4 * small and share_beyond(min(least, small / 4), max(greatest, large * 4)) > 0.5

    def _in_the_logs_century(self, quantity: "Quantity", about: str) -> np.ndarray:
        from tl_bandit_envs.tables.columns.times import CENTURY, today

        values, short = quantity.values, quantity.short_years
        if short is None:
            return values
        gain = self._distance(values) - self._distance(values - CENTURY)
        if (short & (np.abs(gain) < 20 * _YEAR) & (values < today())).any():
            found = f"{about} has years of two digits that could be in either century"
            warnings.warn(f"{found}. The one nearer to the log's dates is taken; write all four", stacklevel=2)
        return np.where(short & (gain > 0), values - CENTURY, values)

    def _on_the_logs_day(self, values: np.ndarray, about: str) -> np.ndarray:
        known = values[~np.isnan(values)]
        day, dateless = self.low // 1, np.isin(known // 1, _NO_DATE).all()
        if day in _NO_DATE and day == self.high // 1:
            if not dateless:
                raise ValueError(f"{about} has dates, but the log had only times of day")
            return values % 1 + day
        if dateless and len(np.unique(known // 1)) == 1 and (known % 1).any():
            raise ValueError(f"{about} has only times of day, but the log had dates")
        return values

    def _doubt_of_dates(self, values: np.ndarray) -> str:
        """Time passes, so only a slip of a century or a stand-in such as 1900-01-01 is strange."""
        if np.mean(self._distance(values) > 50 * _YEAR) < 0.05:
            return ""
        far, low, high = (
            np.datetime64(int(day), "D") for day in (values[self._strangest(values)], self.low, self.high)
        )
        return f"has dates such as {far}, far from the log's, which run from {low} to {high}. Are they real dates?"


@dataclass(frozen=True)
class CategoryProfile(Profile):
    counts: list[int]  # of each category's rows

    @classmethod
    def fit(cls, part: Categories, values: np.ndarray, rows: np.ndarray | None) -> "CategoryProfile":
        values = part.without_gap(values if rows is None else values[rows])
        known = values[~np.isnan(values)].astype(np.intp)
        return cls(len(values), 1 - len(known) / len(values), np.bincount(known, minlength=part.count)[:-1].tolist())

    def doubt(self, part: Categories, values: np.ndarray, unseen: dict[str, int]) -> str:
        """`unseen` has the rows of each name that is none of the log's categories."""
        if not unseen:
            return ""
        names, rows = sorted(unseen, key=unseen.__getitem__, reverse=True), sum(unseen.values())
        if slip := _misspelt(names[:20], part.categories):
            return f"has {slip[0]!r}, which the log never saw. If it is the log's {slip[1]!r}, spell it so"
        share, known = rows / len(values), list(filter(None, part.categories))
        # Good and Turing's estimate of how often the log's own population brings a new category.
        novelty = (self.counts.count(1) + 1) / (self.rows + 1)
        if novelty**rows > 0.05 or share < 2 * novelty or len(known) < 2:
            return ""
        # New categories beside the old ones are only a shift, unless they take the place of some, or look different.
        styles = set(map(_style, known))
        odd = sum(count for name, count in unseen.items() if _style(name) not in styles)
        if gone := self._replaced(values, unseen):
            known = [part.categories[i] for i in gone]
        elif share <= 0.5 and odd <= 0.2 * len(values):
            return ""
        found = f"has categories that the log never saw, such as {names[0]!r}, in {share:.0%} of its rows"
        return f"{found}. Are they spelt as there ({', '.join(known[:5])})?"

    def _replaced(self, values: np.ndarray, unseen: dict[str, int]) -> list[int]:
        """The categories that have gone, if as many have come, with about as many rows."""
        expected = np.array(self.counts) * np.count_nonzero(~np.isnan(values)) / sum(self.counts)
        gone = np.flatnonzero((expected >= 4) & ~np.isin(np.arange(len(expected)), values))
        if len(gone) != len(unseen):
            return []
        ratios = np.sort(list(unseen.values())) / np.sort(expected[gone])
        return gone.tolist() if ((ratios > 0.5) & (ratios < 2)).all() else []


def profile_from(described: dict[str, Any]) -> NumberProfile | CategoryProfile:
    return CategoryProfile(**described) if "counts" in described else NumberProfile(**described)


def _misspelt(names: list[str], categories: list[str]) -> tuple[str, str] | None:
    """A name, and the category that it nearly is. Another number or letter, as in "Ward C", makes another thing."""
    known = {cells.folded(each): each for each in categories}
    for name in names:
        for near in difflib.get_close_matches(cells.folded(name), known, cutoff=0.88):
            if _marks(known[near]) == _marks(name):
                return name, known[near]
    return None


def _marks(name: str) -> list[str]:
    return re.findall(r"[1-9]\d*|(?<=[ _-])[a-z]$", name.casefold())


def _style(name: str) -> str:
    if cells.number(name, ".") is not None:
        return "number"
    return "initials" if len(name) <= 2 else "words"


def _distinct(values: np.ndarray) -> set[float]:
    return set(np.unique(values[~np.isnan(values)]).tolist())


def _sample(values: np.ndarray) -> np.ndarray:
    return values if len(values) <= _SAMPLE else values[np.random.default_rng(0).integers(len(values), size=_SAMPLE)]
