"""Growing and reading trees, compiled. A node holds a value for every arm.

A child's values are its parent's plus a step. The arms' steps have a normal prior with correlation `together`, so one
arm's rewards move the others' values too. `caution` is the noise's variance over a step's, in rows.
"""

from typing import Any

import numpy as np

from agents.compiled.jit import compiled, compiled_for_threads

NODE = np.dtype([("cut", "f8"), ("axis", "i4"), ("left", "i4"), ("first", "i4"), ("end", "i4")])  # a leaf's left is 0
SAMPLED = 64
LEFT, WHOLE, SIDE = 0, 2, 4  # in `tallies`, each with the arms' weights and then their weighted residuals


@compiled
def step(tallies: np.ndarray, row: int, together: float, caution: float, steps: np.ndarray) -> float:
    """Fill in the posterior mean of the arms' steps, and give the squared error that it explains."""
    weights, sums = tallies[row], tallies[row + 1]
    top, bottom = 0.0, 1.0
    for arm in range(len(steps)):
        steps[arm] = 1 / ((1 - together) * weights[arm] + caution)
        top += sums[arm] * steps[arm]
        bottom += together * weights[arm] * steps[arm]
    common, explained = together * top / bottom, 0.0
    for arm in range(len(steps)):
        steps[arm] = (1 - together) * (sums[arm] - weights[arm] * common) * steps[arm] + common
        explained += sums[arm] * steps[arm]
    return explained


@compiled
def goes_left(value: float, cut: float, code_scale: float) -> bool:
    """For categories, `cut` seeds a hash that picks about half of them, or is minus one less the only one picked."""
    if not code_scale:
        return value <= cut
    level = int(value * code_scale)
    if cut < 0:
        return level == -1 - int(cut)
    return ((((level + 1) * int(cut)) & 0xFFFFF) * 40_503 >> 14) & 1 == 1


@compiled
def grow(
    columns: np.ndarray,  # (d, n)
    outcomes: np.ndarray,  # (n, 3): arm, weight, reward
    order: np.ndarray,  # the tree's rows
    draws: np.ndarray,  # uniform; their number is a power of two
    axes: np.ndarray,  # to draw from
    code_scales: np.ndarray,
    settings: Any,  # together, caution, the least gain, and the cuts to try at a node
    nodes: np.ndarray,
    values: np.ndarray,  # (nodes, 2K) zeros, for each arm's value and then its variance
    tallies: np.ndarray,  # (7, K)
    sample: np.ndarray,  # (5, 2 · SAMPLED + 1): row, arm, weight, weighted residual, squared error so far
) -> int:
    """Grow one tree, breadth first, and give its number of nodes."""
    together, caution, least_gain, tries = settings
    steps, n_arms = tallies[6], values.shape[1] // 2
    nodes[0]["first"], nodes[0]["end"] = 0, len(order)
    n_nodes, drawn, mask, b = 1, 0, len(draws) - 1, -1
    while b + 1 < n_nodes:
        b += 1
        node = nodes[b]
        rows = order[node["first"] : node["end"]]
        node["left"] = 0
        for arm in range(n_arms):
            tallies[WHOLE, arm] = tallies[WHOLE + 1, arm] = 0.0
        for row in rows:
            arm = int(outcomes[row, 0])
            tallies[WHOLE, arm] += outcomes[row, 1]
            tallies[WHOLE + 1, arm] += outcomes[row, 1] * (outcomes[row, 2] - values[b, arm])
        step(tallies, WHOLE, together, caution, steps)
        for arm in range(n_arms):
            values[b, arm] += steps[arm]
            tallies[WHOLE + 1, arm] -= tallies[WHOLE, arm] * steps[arm]
        left_over = 0.0
        for row in rows:
            left_over += outcomes[row, 1] * (outcomes[row, 2] - values[b, int(outcomes[row, 0])]) ** 2
        # An arm that is seldom pulled, in a region where rewards are hard to predict, stays uncertain below it.
        total = 1e-9
        for arm in range(n_arms):
            total += tallies[WHOLE, arm]
        for arm in range(n_arms):
            variance = left_over / total * np.log(1 + total) / (1 + tallies[WHOLE, arm])
            values[b, n_arms + arm] = variance if variance > values[b, n_arms + arm] else values[b, n_arms + arm]
        if len(rows) < 2 or left_over <= least_gain or n_nodes + 2 > len(nodes):
            continue

        # Cuts are judged on a sample that favours large residuals, each row standing for those passed over.
        n, due, unit, errors = 0, 0.5, left_over / len(rows), 0.0
        for arm in range(n_arms):
            tallies[WHOLE, arm] = tallies[WHOLE + 1, arm] = 0.0
        for row in rows:
            arm = int(outcomes[row, 0])
            residual = outcomes[row, 2] - values[b, arm]
            chance = SAMPLED / len(rows) * (1 + outcomes[row, 1] * residual * residual / unit)
            chance = chance if chance < 1 else 1.0
            due += chance
            if due >= 1:
                weight = outcomes[row, 1] / chance
                errors += weight * residual * residual
                sample[0, n], sample[1, n], sample[2, n], sample[3, n], sample[4, n] = (
                    row,
                    arm,
                    weight,
                    weight * residual,
                    errors,
                )
                tallies[WHOLE, arm] += weight
                tallies[WHOLE + 1, arm] += weight * residual
                n, due = n + 1, due - 1
        best = least_gain
        for _ in range(min(int(tries), len(rows) + 1)):
            drawn = (drawn + 4) & mask
            axis = axes[int(draws[drawn] * len(axes))]
            column, code_scale = columns[axis], code_scales[axis]
            # One row is drawn by its squared residual, so that cuts fall where the errors are.
            low, high = 0, n - 1
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if sample[4, middle] < draws[drawn + 1] * errors else (low, middle)
            one, other = column[int(sample[0, low])], column[rows[int(draws[drawn + 2] * len(rows))]]
            if one == other:
                continue
            cut = one + (other - one) * draws[drawn + 3]
            if code_scale:
                cut = -1.0 - int(one * code_scale) if draws[drawn + 3] < 0.6 else float(int(draws[drawn + 3] * 1e9) | 1)
            for arm in range(n_arms):
                tallies[LEFT, arm] = tallies[LEFT + 1, arm] = 0.0
            n_left = 0
            for i in range(n):
                left, k = goes_left(column[np.uint64(sample[0, i])], cut, code_scale), np.uint64(sample[1, i])
                tallies[LEFT, k] += left * sample[2, i]
                tallies[LEFT + 1, k] += left * sample[3, i]
                n_left += left
            for arm in range(n_arms):
                tallies[SIDE, arm] = tallies[WHOLE, arm] - tallies[LEFT, arm]
                tallies[SIDE + 1, arm] = tallies[WHOLE + 1, arm] - tallies[LEFT + 1, arm]
            gain = step(tallies, LEFT, together, caution, steps) + step(tallies, SIDE, together, caution, steps)
            if gain > best and 0 < n_left < n:
                best, node["axis"], node["cut"], node["left"] = gain, axis, cut, n_nodes
        if not node["left"]:
            continue

        middle = 0
        for i in range(len(rows)):
            rows[i], rows[middle] = rows[middle], rows[i]
            middle += goes_left(columns[node["axis"], rows[middle]], node["cut"], code_scales[node["axis"]])
        nodes[n_nodes]["first"], nodes[n_nodes]["end"] = node["first"], node["first"] + middle
        nodes[n_nodes + 1]["first"], nodes[n_nodes + 1]["end"] = node["first"] + middle, node["end"]
        for arm in range(2 * n_arms):
            values[n_nodes, arm] = values[n_nodes + 1, arm] = values[b, arm]
        n_nodes += 2
    return n_nodes


@compiled_for_threads
def estimate(
    points: np.ndarray,
    code_scales: np.ndarray,
    nodes: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add up the trees' values. `nodes` and `values` have a row for each tree."""
    for tree in range(len(nodes)):
        for t in range(len(points)):
            node, b = nodes[tree, 0], 0
            while node["left"]:
                b = node["left"] + 1 - goes_left(points[t, node["axis"]], node["cut"], code_scales[node["axis"]])
                node = nodes[tree, b]
            for arm in range(values.shape[2]):
                sums[t, arm] += values[tree, b, arm]
