"""Camps: sources whose sketches agree. Small sources say little alone, so they are judged together."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from agents.auto.rows import Rows
from agents.auto.trust.sketch import Sketch, Tallies, sums_by_source

MAX_CAMPS = 16
LEAST_GAIN = 3.0  # in log evidence, for a camp to split
_STEPS = 6


class Camp(NamedTuple):
    members: np.ndarray  # (S,) booleans
    tallies: Tallies
    sketch: Sketch


class Grouping:
    """Splits camps in two while the evidence grows, and then joins those that agree after all."""

    def __init__(self, rows: Rows, variances: np.ndarray, n_sources: int, n_arms: int) -> None:
        self._rows, self._variances, self._n_sources, self._n_arms = rows, variances, n_sources, n_arms

    def camps(self) -> list[Camp]:
        present = np.bincount(self._rows.sources, minlength=self._n_sources) > 0
        waiting, camps = [self._camp(present)], list[Camp]()
        while waiting and len(waiting) + len(camps) < MAX_CAMPS:
            camp = waiting.pop(0)
            halves = self._halves(camp)
            if halves and self._gain(halves[0], halves[1], camp) > LEAST_GAIN:
                waiting += halves
            else:
                camps.append(camp)
        camps += waiting
        if len(camps) > 2:
            camps = self._settled(self._rejoined(self._settled(camps)))
        return camps

    def _camp(self, members: np.ndarray) -> Camp:
        tallies = Tallies.of(self._rows_of(members), self._n_arms)
        return Camp(members, tallies, Sketch.of(tallies, self._variances))

    def _rows_of(self, members: np.ndarray) -> Rows:
        return self._rows.at(np.flatnonzero(members[self._rows.sources]))

    def _halves(self, camp: Camp) -> list[Camp]:
        """Cut along the direction in which the members differ most, and let them settle. Empty if one half empties."""
        if np.count_nonzero(camp.members) < 2:
            return []
        rows, likeness = self._rows_of(camp.members), np.zeros((self._n_sources, self._n_sources))
        pulls = rows.points * np.sqrt(self._variances) * camp.sketch.residuals(rows)[:, None]
        for own in rows.by_arm(self._n_arms):
            sums = sums_by_source(rows.at(own), pulls[own], self._n_sources)
            likeness += sums @ sums.T
        roots = np.sqrt(np.bincount(rows.sources, rows.weights, self._n_sources)[camp.members])
        likeness = likeness[np.ix_(camp.members, camp.members)] / np.outer(roots, roots)
        first = camp.members.copy()
        first[camp.members] = np.linalg.eigh(likeness)[1][:, -1] > 0
        halves = self._settled([self._camp(each) for each in (first, camp.members & ~first) if each.any()])
        return halves if len(halves) == 2 else []

    def _settled(self, camps: list[Camp]) -> list[Camp]:
        """Move each source to the camp whose sketch fits it best, until none moves."""
        members = np.any([camp.members for camp in camps], axis=0)
        rows = self._rows_of(members)
        for _ in range(_STEPS):
            squares = np.column_stack([camp.sketch.residuals(rows) ** 2 for camp in camps])
            best = sums_by_source(rows, squares, self._n_sources).argmin(axis=1)
            moved = [members & (best == number) for number in range(len(camps))]
            if np.array_equal(moved, [camp.members for camp in camps]):
                break
            camps = [self._camp(each) for each in moved if each.any()]
        return camps

    def _rejoined(self, camps: list[Camp]) -> list[Camp]:
        kept: list[Camp] = []
        for camp in sorted(camps, key=lambda each: -each.tallies.grams[:, 0, 0].sum()):
            unions = [self._union(camp, other) for other in kept]
            gains = [self._gain(camp, other, union) for other, union in zip(kept, unions, strict=True)]
            if gains and min(gains) <= LEAST_GAIN:
                kept[np.argmin(gains)] = unions[np.argmin(gains)]
            else:
                kept.append(camp)
        return kept

    def _union(self, one: Camp, other: Camp) -> Camp:
        tallies = one.tallies.plus(other.tallies)
        return Camp(one.members | other.members, tallies, Sketch.of(tallies, self._variances))

    @staticmethod
    def _gain(one: Camp, other: Camp, union: Camp) -> float:
        """The log odds for two camps over one, less the price of having chosen who goes where."""
        price = -betaln(one.members.sum(), other.members.sum())
        return float(one.sketch.evidence + other.sketch.evidence - union.sketch.evidence - price)
