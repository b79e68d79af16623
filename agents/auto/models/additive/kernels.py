"""A row's features and the additive model's estimates, compiled. P is the number of features."""

from typing import NamedTuple

import numpy as np

from agents.compiled.jit import compiled, compiled_for_threads

SHAPES = 8  # the features of a number: a slope, then cosines of its rank
PAIRED_SHAPES = 4  # the cosines that enter a pair
KNOTS = 32


class Basis(NamedTuple):
    """A category picks one of its column's slots. A number has one slot, with up to SHAPES features."""

    terms: np.ndarray  # (terms, 3): a column, a second column or -1, and the first feature
    columns: np.ndarray  # (d, 4): its knots, its shapes, its slots, and where its levels start in `slots`
    code_scales: np.ndarray  # (d,): see Layout
    knots: np.ndarray  # (d, KNOTS)
    shapes: np.ndarray  # (d, KNOTS, SHAPES): the features at the knots, between which they are linear
    slots: np.ndarray  # for every level of every column


class Scratch(NamedTuple):
    slots: np.ndarray  # (d,)
    shapes: np.ndarray  # (d, SHAPES)
    places: np.ndarray  # (P,) the features that are not 0
    values: np.ndarray  # (P,)


@compiled
def fill(x: np.ndarray, basis: Basis, scratch: Scratch) -> int:
    """List x's features that are not 0, and give their number. The first is a constant."""
    for axis in range(len(x)):
        n_knots, width = basis.columns[axis, 0], basis.columns[axis, 1]
        if n_knots:
            k = 0
            for knot in range(1, n_knots - 1):
                k += x[axis] > basis.knots[axis, knot]
            beyond = (x[axis] - basis.knots[axis, k]) / (basis.knots[axis, k + 1] - basis.knots[axis, k])
            beyond = 0.0 if beyond < 0 else 1.0 if beyond > 1 else beyond
            for s in range(width):
                scratch.shapes[axis, s] = (1 - beyond) * basis.shapes[axis, k, s] + beyond * basis.shapes[
                    axis, k + 1, s
                ]
        elif width:
            scratch.slots[axis] = basis.slots[basis.columns[axis, 3] + int(x[axis] * basis.code_scales[axis])]
    scratch.places[0], scratch.values[0], n = 0, 1.0, 1
    for term in range(len(basis.terms)):
        a, b, start = basis.terms[term, 0], basis.terms[term, 1], basis.terms[term, 2]
        if b < 0:
            for s in range(basis.columns[a, 1]):
                scratch.places[n], scratch.values[n] = start + scratch.slots[a] + s, scratch.shapes[a, s]
                n += 1
            continue
        first_a, first_b = int(basis.columns[a, 1] > 1), int(basis.columns[b, 1] > 1)  # pairs leave the slope out
        width_a, width_b = basis.columns[a, 1] - first_a, basis.columns[b, 1] - first_b
        width_a = width_a if width_a < PAIRED_SHAPES else PAIRED_SHAPES
        width_b = width_b if width_b < PAIRED_SHAPES else PAIRED_SHAPES
        place = start + (scratch.slots[a] * basis.columns[b, 2] + scratch.slots[b]) * width_a * width_b
        for s in range(width_a * width_b):
            value = scratch.shapes[a, first_a + s // width_b] * scratch.shapes[b, first_b + s % width_b]
            scratch.places[n], scratch.values[n] = place + s, value
            n += 1
    return n


@compiled
def design(points: np.ndarray, basis: Basis, scratch: Scratch, features: np.ndarray) -> None:
    """Write the features into an (n, P) array of zeros."""
    for t in range(len(points)):
        for i in range(fill(points[t], basis, scratch)):
            features[t, scratch.places[i]] = scratch.values[i]


@compiled_for_threads
def estimate(
    points: np.ndarray,
    basis: Basis,
    scratch: Scratch,
    effects: np.ndarray,  # (P, K)
    unsure: np.ndarray,  # (P,): each feature's place in `covariances`, or -1 if its variance is too small to count
    covariances: np.ndarray,  # (K, Q, Q)
    means: np.ndarray,
    variances: np.ndarray,
) -> None:
    places, values = scratch.places, scratch.values
    for t in range(len(points)):
        kept = 0
        for i in range(fill(points[t], basis, scratch)):
            for arm in range(effects.shape[1]):
                means[t, arm] += values[i] * effects[places[i], arm]
            if unsure[places[i]] >= 0:
                places[kept], values[kept] = unsure[places[i]], values[i]
                kept += 1
        for arm in range(len(covariances)):
            total = 0.0
            for i in range(kept):
                row = covariances[arm, places[i]]
                inner = 0.5 * values[i] * row[places[i]]
                for j in range(i):
                    inner += values[j] * row[np.uint64(places[j])]
                total += 2 * values[i] * inner
            variances[t, arm] = total
