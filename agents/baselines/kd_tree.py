"""Nearest neighbours under the sup norm, in a k-d tree that grows a point at a time.

Each node holds one point and halves its box along the next axis. The cuts do not depend on the points, so sorted
input cannot unbalance the tree. A repeated point is merged into its node. `nodes[k]` for k below the number of
trees is a blank root, so as a link 0 means "none".
"""

import math

import numpy as np

from agents.compiled.jit import compiled

MAX_HALVINGS = 52  # points that are still together then count as one
NODE = np.dtype(
    [("count", "f8"), ("sum", "f8"), ("root", "i8"), ("cut", "f8"), ("axis", "i8"), ("children", "i8", (2,))]
)
FOUND = np.dtype([("distance", "f8"), ("node", "i8")])


@compiled
def distance(x: np.ndarray, y: np.ndarray) -> float:
    largest = 0.0
    for axis in range(len(x)):
        largest = max(largest, abs(x[axis] - y[axis]))
    return largest


@compiled
def insert(x: np.ndarray, root: int, new: int, nodes: np.ndarray, points: np.ndarray) -> int:
    """The node of x: one that it already has, or else the blank record `new`."""
    parent, side, depth = root, 0, 0
    while nodes[parent]["children"][side]:
        parent = nodes[parent]["children"][side]
        if distance(x, points[parent]) == 0 or depth == MAX_HALVINGS * len(x):
            return parent
        side = int(x[nodes[parent]["axis"]] >= nodes[parent]["cut"])
        depth += 1
    nodes[parent]["children"][side], nodes[new]["root"] = new, root
    axis, boxes = depth % len(x), float(1 << (depth // len(x)))
    nodes[new]["axis"], nodes[new]["cut"] = axis, (min(math.floor(x[axis] * boxes), boxes - 1) + 0.5) / boxes
    for i in range(len(x)):
        points[new, i] = x[i]
    return new


@compiled
def nearest(
    x: np.ndarray, root: int, nodes: np.ndarray, points: np.ndarray, found: np.ndarray, stack: np.ndarray
) -> int:
    """Fill `found` with the nearest nodes, nearest first, and give their number."""
    n_found, waiting = 0, 1
    stack[0]["node"], stack[0]["distance"] = nodes[root]["children"][0], 0.0
    while waiting:
        waiting -= 1
        node, to_box = stack[waiting]["node"], stack[waiting]["distance"]
        while node and (n_found < len(found) or to_box < found[-1]["distance"]):
            n_found = keep_if_near(found, n_found, node, distance(x, points[node]))
            beyond = x[nodes[node]["axis"]] - nodes[node]["cut"]
            side = int(beyond >= 0)
            stack[waiting]["node"] = nodes[node]["children"][1 - side]
            stack[waiting]["distance"] = max(to_box, abs(beyond))
            waiting += 1
            node = nodes[node]["children"][side]
    return n_found


@compiled
def keep_if_near(found: np.ndarray, n_found: int, node: int, how_far: float) -> int:
    """One step of an insertion sort, which drops the farthest if `found` is full."""
    if n_found == len(found) and how_far >= found[-1]["distance"]:
        return n_found
    place = last = min(n_found, len(found) - 1)
    while place and found[place - 1]["distance"] > how_far:
        found[place]["distance"], found[place]["node"] = found[place - 1]["distance"], found[place - 1]["node"]
        place -= 1
    found[place]["distance"], found[place]["node"] = how_far, node
    return last + 1
