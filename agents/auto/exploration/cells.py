"""Who counts as like people: the cells of a small tree, cut where an arm's rows are spread unlike the people."""

import math
from typing import NamedTuple

import numpy as np

from agents.auto.rows import Layout, Rows
from agents.compiled.jit import compiled, inlined

MAX_CELLS = 16
SIGNIFICANT = 4.0  # a cut's χ², beyond what the best of so many cuts reaches by chance
TREE_ROWS = 2_000  # of the sources, and again of the target; enough to grow a tree on
_BINS = 32  # of a number
# A node sends the values from `low` to `high` to its child `inside`, and the rest to the next. A leaf's `inside` is 0.
NODE = np.dtype([("low", "f8"), ("high", "f8"), ("axis", "i4"), ("inside", "i4")])
ONE_CELL = np.zeros(1, NODE)


class Cut(NamedTuple):
    gain: float
    bin: int


class Bins:
    """Each column's categories, or ranges of its values, all numbered in one row."""

    def __init__(self, layout: Layout, points: np.ndarray) -> None:
        codes, bounds, firsts = [], [], list[int]()
        for axis, column in enumerate(points.T):
            start = len(firsts)
            if layout.levels[axis]:
                levels, places = np.unique(layout.codes(points, axis), return_inverse=True)
                scale = layout.code_scales[axis]
                bounds += [(each / scale, (each + 1 - 1e-9) / scale, axis) for each in levels]
                firsts += range(start, start + len(levels))
            else:
                edges = np.unique(np.sort(column)[np.arange(1, _BINS + 1) * len(column) // _BINS - 1])
                places = edges.searchsorted(column)
                bounds += [(-math.inf, edge, axis) for edge in edges]
                firsts += [start] * len(edges)
            codes.append(start + places)
        self.codes, self.bounds, self._firsts = np.column_stack(codes), bounds, np.array(firsts)

    def inside(self, rows: np.ndarray, labels: np.ndarray, n_labels: int) -> np.ndarray:
        """(bins, labels): how many of those rows a cut at each bin takes in. For a number, that is all up to it."""
        places = (self.codes[rows] * n_labels + labels[rows, None]).ravel()
        counts = np.bincount(places, minlength=len(self.bounds) * n_labels).reshape(-1, n_labels)
        totals = counts.cumsum(axis=0)
        return totals - (totals - counts)[self._firsts]


def grow_tree(layout: Layout, people: np.ndarray, rows: Rows, start: np.ndarray = ONE_CELL) -> np.ndarray:
    """The NODEs of `start`, with its cells cut further. The most significant cut is made first."""
    points = np.vstack([rows.points, people])
    labels = np.append(rows.arms, np.full(len(people), layout.n_arms))
    bins, tree = Bins(layout, points), np.append(start, np.zeros(2 * MAX_CELLS, NODE))
    least = SIGNIFICANT + 2 * math.log(len(bins.bounds) * layout.n_arms)

    def best_cut(members: np.ndarray) -> Cut:
        whole = np.bincount(labels[members], minlength=layout.n_arms + 1)
        gains = separation(bins.inside(members, labels, len(whole)), whole)
        return Cut(gains.max(), int(gains.argmax()))

    cells = cells_of(points, start)
    members = [np.flatnonzero(cells == node) for node in range(len(start))]
    cuts = {node: best_cut(members[node]) for node in np.flatnonzero(start["inside"] == 0).tolist()}
    while len(cuts) < MAX_CELLS and max(cuts.values()).gain > least:
        node = max(cuts, key=cuts.__getitem__)
        low, high, axis = bins.bounds[cuts.pop(node).bin]
        tree[node] = low, high, axis, len(members)
        values = points[members[node], axis]
        inside = (low <= values) & (values <= high)
        for part in (members[node][inside], members[node][~inside]):
            cuts[len(members)] = best_cut(part)
            members.append(part)
    return tree[: len(members)]


def separation(inside: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """For each cut, the largest χ² between an arm's rows and either the people, who are counted last, or all rows.

    It compares arcsines of the shares, so it favours a cut that leaves one side with no rows at all.
    """
    inside = np.column_stack([inside, inside[:, :-1].sum(axis=1)])
    whole = np.append(whole, whole[:-1].sum())
    angles = np.arcsin(np.sqrt(inside / np.maximum(whole, 1)))
    sizes = np.outer(whole[:-2], whole[-2:]) / np.maximum(whole[:-2, None] + whole[-2:], 1)
    return (4 * sizes * (angles[:, :-2, None] - angles[:, None, -2:]) ** 2).max(axis=(1, 2))


def cells_of(points: np.ndarray, tree: np.ndarray) -> np.ndarray:
    """The leaf that holds each point."""
    cells = np.zeros(len(points), np.int64)
    _fill_cells(points, tree, cells)
    return cells


@inlined
def cell_of(x: np.ndarray, tree: np.ndarray) -> int:
    place = 0
    while tree[place]["inside"]:
        node = tree[place]
        place = node["inside"] + (not node["low"] <= x[node["axis"]] <= node["high"])
    return place


@compiled
def _fill_cells(points: np.ndarray, tree: np.ndarray, cells: np.ndarray) -> None:
    for t in range(len(points)):
        cells[t] = cell_of(points[t], tree)
