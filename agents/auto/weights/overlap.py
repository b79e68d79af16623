"""The sources can be compared with the target only where they have rows."""

import numpy as np

from agents.auto.exploration.cells import TREE_ROWS, cells_of, grow_tree
from agents.auto.rows import Layout, Rows

LEAST_OVERLAP = 0.2  # a cell's share of an arm's rows in the sources, over its share of all their rows


class Overlap:
    """A tree whose cells set apart the people to whom the sources seldom or never gave an arm."""

    def __init__(self, layout: Layout, sources: Rows) -> None:
        sources = sources.thinned(TREE_ROWS)
        self.tree = grow_tree(layout, sources.points[:0], sources)
        counts = np.zeros((len(self.tree), layout.n_arms))
        np.add.at(counts, (cells_of(sources.points, self.tree), sources.arms), 1)
        self._covered = counts > LEAST_OVERLAP * np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()

    def covers(self, rows: Rows) -> np.ndarray:
        return self._covered[cells_of(rows.points, self.tree), rows.arms]
