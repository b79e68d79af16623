"""Noticing that the rewards have changed: the latest errors lean one way, and the earlier ones did not."""

import numpy as np

SURE = 5.5  # a z-score, high because the test is repeated on many stretches and arms
LONGEST = 4_096  # rows in a stretch
_SHORTEST = 16
_LEAST_BEFORE = 200


def rows_since_change(errors: np.ndarray, arms: np.ndarray, n_arms: int) -> int:
    """How many of the last rows came after a change, or 0. Tried for all arms together, and for each."""
    best, found = SURE, 0
    busy = np.flatnonzero(np.bincount(arms, minlength=n_arms) >= _LEAST_BEFORE + _SHORTEST)
    for rows in (np.arange(len(errors)), *(np.flatnonzero(arms == arm) for arm in busy)):
        own = errors[rows][::-1]
        sizes = np.arange(_SHORTEST, min(LONGEST, len(own) // 2, len(own) - _LEAST_BEFORE), 4)
        if len(sizes):
            (sums, squares), rest = (np.cumsum(each) for each in (own, own**2)), len(own) - sizes
            late, early = sums[sizes - 1] / sizes, (sums[-1] - sums[sizes - 1]) / rest
            # The larger variance, because rare rewards make that of a short stretch too small by chance.
            late_variance = squares[sizes - 1] / sizes - late**2
            variances = np.maximum(late_variance, (squares[-1] - squares[sizes - 1]) / rest - early**2) + 1e-300
            scores = np.minimum(np.abs(late), np.abs(late - early)) / np.sqrt(variances * (1 / sizes + 1 / rest))
            if scores.max() > best:
                best, found = scores.max(), len(errors) - int(rows[-sizes[scores.argmax()]])
    return found
