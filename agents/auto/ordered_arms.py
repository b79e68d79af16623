"""Where the arms' names are numbers, such as prices or doses, an arm may be like its neighbours."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

WAVES = 6  # the most that a curve over the arms has
_LEAST_ARMS = 4
_THOUSANDS = re.compile(r"(?<![\d.,])([1-9]\d{0,2})((?:[,' ]\d{3})+)(?!\d)")
_ONE_NUMBER = re.compile(r"(\D*?)(-?(?:\d{1,30}\.|(?<!\w)\.)?\d{1,30}(?:e[-+]\d\d)?)(\D*)")


class Neighbours(NamedTuple):
    """An arm that is not numbered like the rest, such as "placebo", has shapes of 0 and is similar only to itself."""

    shapes: np.ndarray  # (K, J): a slope in the arm's number, then cosines of its rank. Each sums to 0
    similarity: np.ndarray  # (K, K), from 0 to 1; it falls off within the shortest of those waves

    @classmethod
    def of(cls, names: Sequence[str] | None) -> "Neighbours | None":
        values = numbers_in(names or ())
        numbered = np.flatnonzero(~np.isnan(values))
        distinct, places = np.unique(values[numbered], return_inverse=True)
        if len(distinct) < _LEAST_ARMS:
            return None
        ranks, waves = (places[:, None] + 0.5) / len(distinct), np.arange(1, min(WAVES, len(distinct) // 2) + 1)
        curves = np.column_stack(
            [values[numbered] / distinct.std(), np.sqrt(2) * np.cos(np.pi * ranks * waves) / waves**2]
        )
        shapes, similarity = np.zeros((len(values), curves.shape[1])), np.eye(len(values))
        shapes[numbered] = curves - curves.mean(axis=0)
        # Neighbours are near both in rank and in value, so that 1000 is no neighbour of 4, even if it comes next.
        scaled = values[numbered, None] / np.ptp(distinct) * np.ptp(ranks)
        distances = np.maximum(np.abs(ranks - ranks.T), np.abs(scaled - scaled.T))
        similarity[np.ix_(numbered, numbered)] = np.exp(-2 * (WAVES * distances) ** 2)
        return cls(shapes, similarity)


def numbers_in(names: Sequence[str]) -> np.ndarray:
    """As in "$1,200", "9,99 €" or "5 mg". NaN where there is none, or several, or the text around it is not the usual.

    So "1 g" is not ranked among "250 mg" and "500 mg".
    """
    found = [_ONE_NUMBER.fullmatch(_plain(name)) for name in names]
    wordings = Counter(each.group(1, 3) for each in found if each)
    usual = max(wordings, key=wordings.__getitem__, default=None)
    return np.array([float(each[2]) if each and each.group(1, 3) == usual else np.nan for each in found])


def _plain(name: str) -> str:
    without_marks = _THOUSANDS.sub(lambda found: found[1] + re.sub(r"\D", "", found[2]), name)
    return without_marks.replace(",", ".").replace("\N{MINUS SIGN}", "-")
