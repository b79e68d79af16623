"""Noticing that the rewards have changed: the latest errors lean one way, and the earlier ones did not."""

import math

import numpy as np

from agents.compiled.jit import compiled

SURE = 5.5  # a z-score, high because the test is repeated on many stretches and arms
LONGEST = 4_096  # rows in a stretch
_SHORTEST = 16
_LEAST_BEFORE = 200


def rows_since_change(errors: np.ndarray, arms: np.ndarray, n_arms: int) -> int:
    """How many of the last rows came after a change, or 0. Tried for all arms together, and for each."""
    return int(_scan(errors, arms, *np.zeros((2, n_arms + 1, 3))))


@compiled
def _scan(errors: np.ndarray, arms: np.ndarray, whole: np.ndarray, late: np.ndarray) -> int:
    """`whole` and `late` tally a count, a sum and a sum of squares for each arm, and last for all together."""
    together, best, found = len(whole) - 1, SURE, 0
    for t in range(len(errors)):
        for group in (arms[t], together):
            whole[group, 0] += 1
            whole[group, 1] += errors[t]
            whole[group, 2] += errors[t] ** 2
    for t in range(len(errors) - 1, -1, -1):
        for group in (arms[t], together):
            late[group, 0] += 1
            late[group, 1] += errors[t]
            late[group, 2] += errors[t] ** 2
            size, rest = int(late[group, 0]), int(whole[group, 0] - late[group, 0])
            if size % 4 or size < _SHORTEST or size >= min(LONGEST, (size + rest) // 2) or rest <= _LEAST_BEFORE:
                continue
            after, before = late[group, 1] / size, (whole[group, 1] - late[group, 1]) / rest
            # The larger variance, because rare rewards make that of a short stretch too small by chance.
            variance = max(late[group, 2] / size - after**2, (whole[group, 2] - late[group, 2]) / rest - before**2)
            score = min(abs(after), abs(after - before)) / math.sqrt(max(variance, 1e-300) * (1 / size + 1 / rest))
            if score > best:
                best, found = score, len(errors) - t
    return found
