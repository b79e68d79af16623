"""How well a log explores the arms (κ) and covers a target population (γ)."""

from typing import NamedTuple

import numpy as np

from tl_bandit_envs import SourceData

_RADII = 0.5 ** np.arange(1, 7.5, 0.5)
_ANCHORS, _MAX_ROWS = 1_000, 50_000
THIN = 0.1  # a point is uncovered if the source is less than this share as dense as the target around it


def estimate_kappa(source: SourceData, n_arms: int) -> float:
    """K times the least probability of an arm: overall, or in a part of one column's range.

    A part counts by the upper end of its interval, or the least of many noisy shares would always be too low.
    """
    known = source.propensities
    shares = np.bincount(source.arms, minlength=n_arms) / len(source)
    least = shares.min() if known is None or not shares.all() else known.min()
    for column in source.contexts.reshape(len(source), -1).T:
        cuts = np.quantile(column, np.arange(1, 16) / 16)
        counts = np.bincount(cuts.searchsorted(column) * n_arms + source.arms, minlength=16 * n_arms)
        for parts in (2, 4, 8, 16):
            table = counts.reshape(parts, -1, n_arms).sum(axis=1)
            rarest, rows = table.min(axis=1), table.sum(axis=1)
            least = min(least, ((rarest + 3 * np.sqrt(rarest) + 5) / np.maximum(rows, 1)).min())
    return min(1.0, n_arms * float(least))


class Coverage(NamedTuple):
    gamma: float
    rows: np.ndarray  # a sample of the target's rows
    density: np.ndarray  # around each of those: the source's share of rows over the target's


def estimate_coverage(source: np.ndarray, target: np.ndarray) -> Coverage:
    """γ is the slope, against log r, of the log of the least P(ball of radius r) / Q(ball) over the target's points.

    Distances are between ranks in the target, so that units do not matter.
    """
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(target))[:_MAX_ROWS]
    source, target = source[rng.permutation(len(source))[:_MAX_ROWS]], target[rows]
    source, target = _ranks(source, target), _ranks(target, target)
    in_source, in_target = (_ball_counts(target[:_ANCHORS], points) for points in (source, target))
    scale = len(target) / len(source)

    # Cautious ratios, so that chance alone does not make a shift.
    ratios = (in_source + 2 * np.sqrt(in_source) + 1) / np.maximum(in_target - 2 * np.sqrt(in_target), 1e-9) * scale
    worst = ratios.argmin(axis=0), np.arange(len(_RADII))
    # Go down while the thinnest ball still holds some source rows, and enough of the target's.
    usable = max(2, int(np.cumprod((in_source[worst] >= 3) & (in_target[worst] >= 20)).sum()))
    slope = np.polyfit(np.log(_RADII[:usable]), np.log(ratios[worst][:usable]), 1)[0]

    # For the picture: the smallest ball in which equal densities would give at least 20 rows of each.
    smallest = np.maximum((in_target >= 20 * max(scale, 1)).sum(axis=1) - 1, 0)
    balls = np.arange(len(smallest)), smallest
    return Coverage(max(0.0, float(slope)), rows[:_ANCHORS], in_source[balls] / in_target[balls] * scale)


def _ranks(points: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """A row for each column. A value beyond the reference's range is as far out as it is in units of that range."""
    ranks = np.empty(points.T.shape, np.float32)
    for axis, (column, ordered) in enumerate(zip(points.T, np.sort(reference.T), strict=True)):
        inside = (ordered.searchsorted(column, "left") + ordered.searchsorted(column, "right")) / (2 * len(ordered))
        ranks[axis] = inside + (column - column.clip(ordered[0], ordered[-1])) / (np.ptp(ordered) or 1)
    return ranks.T


def _ball_counts(centres: np.ndarray, points: np.ndarray) -> np.ndarray:
    counts = np.empty((len(centres), len(_RADII)))
    for row, centre in zip(counts, centres, strict=True):
        distances = np.abs(points.T - centre[:, None]).max(axis=0)
        row[:] = [np.count_nonzero(distances <= float(radius)) for radius in _RADII]
    return counts
