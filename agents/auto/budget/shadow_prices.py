"""The further price at which just as many rows want a limited arm as may have it. Those are the ones who gain most."""

import numpy as np
from scipy.special import ndtr

_SWEEPS = 20
_DOUBLINGS = 30
_STEPS = 14  # of a bisection
_REACH = 6  # standard errors, beyond which a row's choice is sure
_SETTLED = 0.002  # the share of its limit by which an arm's demand may be off


def shadow_prices(
    means: np.ndarray, errors: np.ndarray, available: np.ndarray, wanted: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Each limited arm's price is set in turn, given the others', until none moves."""
    prices, limited = start.copy(), np.flatnonzero(np.isfinite(wanted)).tolist()
    means, variances = np.where(available, means, -np.inf).T.copy(), (errors**2).T.copy()
    before = prices.copy()
    for sweep in range(_SWEEPS if len(limited) > 1 else 1):
        if sweep > 1:
            prices = _carried_on(means, wanted, prices, prices - before)
        before, moved = prices.copy(), False
        for arm in limited:
            gains, spreads, bound = _gains(means - prices[:, None], variances, arm)
            gains += prices[arm]
            room = max(wanted[arm] - bound, 0.05 * abs(wanted[arm]))
            off = ndtr((gains - prices[arm]) / spreads).sum() - room
            if (abs(off) if prices[arm] else off) > _SETTLED * room:
                prices[arm], moved = _clearing_price(gains, spreads, room), True
        if not moved:
            break
    return prices


def _carried_on(means: np.ndarray, wanted: np.ndarray, prices: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Arms that can stand in for each other outbid one another in tiny steps. So double the step while that helps.

    The right prices minimise the dual of the allocation: what the rows earn after prices, plus the prices' takings.
    """
    room = np.where(np.isfinite(wanted), wanted, 0).clip(0)

    def dual(prices: np.ndarray) -> float:
        return float((means - prices[:, None]).max(axis=0).sum() + prices @ room)

    least = dual(prices)
    for _ in range(_DOUBLINGS):
        further = np.maximum(prices + step, 0)
        if (found := dual(further)) >= least:
            break
        prices, least, step = further, found, 2 * step
    return prices


def _gains(means: np.ndarray, variances: np.ndarray, arm: int) -> tuple[np.ndarray, np.ndarray, int]:
    """From (K, n) arrays: the arm's lead over each row's best other, its spread, and how many rows have no other."""
    best, variance = np.full(means.shape[1], -np.inf), np.zeros(means.shape[1])
    for other in range(len(means)):
        if other != arm:
            variance = np.where(means[other] > best, variances[other], variance)
            best = np.maximum(best, means[other])
    able, free = np.isfinite(means[arm]), np.isfinite(best)
    rows = able & free
    spreads = np.sqrt(variances[arm][rows] + variance[rows]) + 1e-300
    return means[arm][rows] - best[rows], spreads, int(np.count_nonzero(able & ~free))


def _clearing_price(gains: np.ndarray, spreads: np.ndarray, room: float) -> float:
    """The least price from 0 up at which the demand is within the room."""
    if room >= len(gains):
        return 0.0
    # It lies between the prices at which that many rows are sure to want the arm, and may want it.
    place = len(gains) - 1 - int(room)
    low, high = (max(float(np.partition(gains + sign * _REACH * spreads, place)[place]), 0) for sign in (-1, 1))
    for _ in range(_STEPS):
        sure, near = gains - _REACH * spreads > high, gains + _REACH * spreads >= low
        room, gains, spreads = room - np.count_nonzero(sure), gains[near & ~sure], spreads[near & ~sure]
        middle = (low + high) / 2
        if ndtr((gains - middle) / spreads).sum() > room:
            low = middle
        else:
            high = middle
    return high if low else 0.0
