"""Where the arms' names are numbers, such as prices or doses, an arm may be like its neighbours."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

WAVES = 6  # the most that a curve over the arms has
_LEAST_ARMS = 4
_THOUSANDS = re.compile(r"(?<![\d.,])([1-9]\d{0,2})((?:[,' ]\d{3})+)(?!\d)")
_ONE_NUMBER = re.compile(r"\D*?(-?\d{0,30}\.?\d{1,30}(?:e[-+]\d\d)?)\D*")


class Neighbours(NamedTuple):
    """An arm whose name holds no number, such as "placebo", has shapes of 0 and is similar only to itself."""

    shapes: np.ndarray  # (K, J): a slope in the arm's number, then cosines of its rank. Each sums to 0
    similarity: np.ndarray  # (K, K), from 0 to 1; it falls off within the shortest of those waves

    @classmethod
    def of(cls, names: Sequence[str] | None) -> "Neighbours | None":
        values = np.array([number_in(name) for name in names or ()])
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
        similarity[np.ix_(numbered, numbered)] = np.exp(-((WAVES * (ranks - ranks.T)) ** 2) * 2)
        return cls(shapes, similarity)


def number_in(name: str) -> float:
    """As in "$1,200", "9,99 €" or "5 mg". NaN if there is none, or several."""
    plain = _THOUSANDS.sub(lambda found: found[1] + re.sub(r"\D", "", found[2]), name).replace(",", ".")
    found = _ONE_NUMBER.fullmatch(plain)
    return float(found[1]) if found else np.nan
