"""Choosing the additive model's terms, and laying out their features."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from agents.auto.models.additive.kernels import KNOTS, PAIRED_SHAPES, SHAPES, Basis, Scratch
from agents.auto.rows import Layout, Rows

Term = tuple[int, int]  # a column, and a second column or -1
MAX_PAIRS = 8
_MAX_PAIR_FEATURES = 256
_PAIRED_COLUMNS = 40
_CELLS = 16  # of a column, in a search
_LEVELS = ndtr(np.linspace(-3, 3, KNOTS))


class Features(NamedTuple):
    basis: Basis
    scratch: Scratch
    groups: list[tuple[Term, int]]  # features that share a prior: a term's slope (0), or the rest of it (1)
    group_of: np.ndarray  # (P,). Group 0 is the constant, and the last is the past's offset


class Columns:
    """Each column's knots or slots, from a sample of the rows."""

    def __init__(self, layout: Layout, points: np.ndarray) -> None:
        dim, self._layout = points.shape[1], layout
        self.table, self._knots, self._shapes = (
            np.zeros((dim, 4), np.int64),
            np.zeros((dim, KNOTS)),
            np.zeros((dim, KNOTS, SHAPES)),
        )
        self._slots = [np.zeros(1, np.int64)]
        for axis, ordered in enumerate(np.sort(points.T)):
            self._add_category(axis, points) if layout.levels[axis] else self._add_number(axis, ordered)
        self._slot_table = np.concatenate(self._slots)

    def _add_category(self, axis: int, points: np.ndarray) -> None:
        counts = np.bincount(self._layout.codes(points, axis), minlength=self._layout.levels[axis])
        # Any two columns must fit together. The rarer categories share one more slot.
        own = min(int(np.count_nonzero(counts)), _max_features(self._layout) // 2 - 1)
        slots = np.minimum(np.argsort(-counts, kind="stable").argsort(), own)
        self.table[axis] = 0, 1, slots.max() + 1, sum(map(len, self._slots))
        self._slots.append(np.append(slots, slots[-1]))  # for a coordinate of 1

    def _add_number(self, axis: int, ordered: np.ndarray) -> None:
        knots = np.unique(ordered[(_LEVELS * len(ordered)).astype(np.int64)])
        if len(knots) < 2:
            return
        ranks = (ordered.searchsorted(knots, "left") + ordered.searchsorted(knots, "right")) / (2 * len(ordered))
        # A value that most rows have would otherwise leave the rest no room.
        ties = np.diff(ranks).max()
        ranks = (1 - ties) * ranks + ties * np.linspace(0.02, 0.98, len(knots))
        waves = np.arange(1, min(SHAPES, len(knots)) if len(knots) > 2 else 1)
        shapes = np.column_stack([ndtri(ranks), np.sqrt(2) * np.cos(np.pi * ranks[:, None] * waves) / waves])
        self._knots[axis, : len(knots)], self._shapes[axis, : len(knots), : shapes.shape[1]] = knots, shapes
        self.table[axis] = len(knots), shapes.shape[1], 1, 0

    def size(self, term: Term) -> int:
        (_, width, slots, _), (_, other_width, other_slots, _) = self.table[list(term)].tolist()
        if term[1] < 0:
            return width * slots
        return slots * other_slots * math.prod(min(each - (each > 1), PAIRED_SHAPES) for each in (width, other_width))

    def cells(self, points: np.ndarray, axis: int, parts: int) -> np.ndarray:
        """Each row's cell among at most _CELLS: a category, or one of `parts` ranges of a number."""
        if self._layout.levels[axis]:
            return np.minimum(self._slot_table[self.table[axis, 3] + self._layout.codes(points, axis)], _CELLS - 1)
        return np.unique(np.quantile(points[:2_000, axis], np.arange(1, parts) / parts)).searchsorted(points[:, axis])

    def features(self, terms: list[Term]) -> Features:
        terms = [term for term in terms if self.size(term)]
        groups, group_of, starts = [((-1, -1), 0)], [0], []
        for term in terms:
            starts.append(len(group_of))
            slope = int(term[1] < 0 and self.table[term[0], 0] > 0)
            for part, size in enumerate((slope, self.size(term) - slope)):
                group_of += [len(groups)] * size
                if size:
                    groups.append((term, part))
        table = self.table * np.isin(np.arange(len(self.table)), terms)[:, None]  # other columns cost nothing
        listed = np.column_stack([np.reshape(terms, (-1, 2)), starts]).astype(np.int64)
        basis = Basis(listed, table, self._layout.code_scales, self._knots, self._shapes, self._slot_table)
        dim, size = len(table), len(group_of) + 1
        scratch = Scratch(np.zeros(dim, np.int64), np.ones((dim, SHAPES)), np.zeros(size, np.int64), np.zeros(size))
        return Features(basis, scratch, [*groups, ((-1, -1), 1)], np.array([*group_of, len(groups)]))


def choose_terms(
    layout: Layout, columns: Columns, rows: Rows, residuals: np.ndarray, kept: list[Term], pairs_too: bool
) -> list[Term]:
    """The terms in use, then other columns while there is room, then pairs in whose cells the residuals stand out."""
    weighted = rows.weights * residuals

    def score(cells: np.ndarray) -> float:
        """A z-score of the cells' mean residuals, for the arms together or apart."""
        places = cells * layout.n_arms + rows.arms
        size = (cells.max() + 1) * layout.n_arms
        sums, squares, weights = (
            np.bincount(places, each, size).reshape(-1, layout.n_arms) for each in (weighted, squared, rows.weights)
        )
        return max(_z_score(sums, squares, weights), _z_score(*(each.sum(axis=1) for each in (sums, squares, weights))))

    squared, usable = weighted**2, np.flatnonzero(columns.table[:, 1]).tolist()
    singles = [(axis, -1) for axis in usable]
    if len(usable) > _PAIRED_COLUMNS or sum(map(columns.size, singles)) > _max_features(layout):
        singles.sort(key=lambda term: (term not in kept, -score(columns.cells(rows.points, term[0], 6))))
        singles = singles[: _PAIRED_COLUMNS + 10]
    pairs = [term for term in kept if term[1] >= 0 and columns.size(term) <= _MAX_PAIR_FEATURES]
    if pairs_too:
        cells = {axis: columns.cells(rows.points, axis, 4) for axis, _ in singles}
        fitting = (
            pair for pair in itertools.combinations(sorted(cells), 2) if columns.size(pair) <= _MAX_PAIR_FEATURES
        )
        scores = {(a, b): score(cells[a] * (cells[b].max() + 1) + cells[b]) for a, b in fitting if (a, b) not in pairs}
        sure = math.sqrt(2 * math.log(len(scores) + 1)) + 0.8
        pairs += [pair for pair in sorted(scores, key=scores.__getitem__, reverse=True)[:3] if scores[pair] > sure]
    chosen, room = [], _max_features(layout)
    for term in (*singles[:20], *pairs[:MAX_PAIRS], *singles[20:]):
        if columns.size(term) <= room:
            chosen.append(term)
            room -= columns.size(term)
    return chosen


def _z_score(sums: np.ndarray, squares: np.ndarray, weights: np.ndarray) -> float:
    """Wilson and Hilferty's, for a chi-squared statistic."""
    seen = weights > 0
    variances = (squares + 3 * squares.sum() * weights / weights.sum())[seen] / 4 + 1e-300
    spread = 2 / (9 * len(variances))
    return float((np.mean(sums[seen] ** 2 / variances) ** (1 / 3) - 1 + spread) / math.sqrt(spread))


def _max_features(layout: Layout) -> int:
    return min(700, math.isqrt(8_000_000 // layout.n_arms))
