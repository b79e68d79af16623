"""Finding a bin's source rows: each bin owns a slice of one array, which is reordered as bins split."""

import math

import numpy as np

from agents.compiled.jit import compiled
from agents.elimination.partition import orthant_of


@compiled
def sort_by_orthant(rows: np.ndarray, dim: int, level: int) -> None:
    """Reorder a bin's rows in place so that each child's lie together, like quicksort with an axis a pass."""
    for axis in range(dim - 1, -1, -1):
        first = 0
        while first < len(rows):
            # The run of rows that agree on all the axes done so far.
            following = ((orthant_of(rows[first], dim, level) >> (axis + 1)) + 1) << (axis + 1)
            end = first + count_below(rows[first:], dim, level, following)
            partition(rows[first:end], axis, level)
            first = end


@compiled
def partition(rows: np.ndarray, axis: int, level: int) -> None:
    """Move the rows in the lower half along `axis` to the front. Swapping every row avoids a costly branch."""
    n_halves = float(2 << level)
    middle = ((math.ceil(rows[0, axis] * n_halves) - 1) | 1 if rows[0, axis] > 0 else 1) / n_halves
    front = np.uint64(0)  # unsigned indices spare Numba its handling of negative ones
    for i in range(np.uint64(len(rows))):
        lower = np.uint64(rows[i, np.uint64(axis)] <= middle)
        for column in range(np.uint64(rows.shape[1])):
            rows[i, column], rows[front, column] = rows[front, column], rows[i, column]
        front += lower


@compiled
def count_below(rows: np.ndarray, dim: int, level: int, orthant: int) -> int:
    """How many of a bin's sorted rows lie in orthants before this one."""
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) >> 1
        if orthant_of(rows[middle], dim, level) < orthant:
            low = middle + 1
        else:
            high = middle
    return low
