"""How well a log explores the arms (κ) and covers a target population (γ)."""

import math
from typing import NamedTuple

import numpy as np

from tl_bandit_envs import SourceData

_RADII = 0.5 ** np.arange(1, 7.5, 0.5)
_ANCHORS, _MAX_ROWS = 1_000, 50_000
_LEAST_ROWS = 60  # to look for where an arm is rare
_SURELY_EXPECTED = 15  # rows; to find none where this many are due is no chance
THIN = 0.1  # a point is uncovered if the source is less than this share as dense as the target around it


def estimate_kappa(source: SourceData, n_arms: int) -> float:
    """K times the least probability of an arm: overall, in a part of one column's range, or where it looks rarest.

    A part counts by the upper end of its interval, or the least of many noisy shares would always be too low.
    """
    known, contexts = source.propensities, source.contexts.reshape(len(source), -1)
    least = np.bincount(source.arms, minlength=n_arms).min() / len(source)
    if known is not None and least:
        least = min(known.min(), (1 - known.max()) / (n_arms - 1))  # the other arms share what is left
    for column in contexts.T:
        cuts = np.quantile(column, np.arange(1, 16) / 16)
        counts = np.bincount(cuts.searchsorted(column) * n_arms + source.arms, minlength=16 * n_arms)
        for parts in (2, 4, 8, 16):
            table = counts.reshape(parts, -1, n_arms).sum(axis=1)
            least = min(least, _share_at_most(table.min(axis=1), table.sum(axis=1)))
    rows = np.random.default_rng(0).permutation(len(source))[:_MAX_ROWS]
    sizes = np.maximum(len(rows) >> np.arange(1, 7), 1)
    for arm, scores in enumerate(_arm_scores(contexts[rows], source.arms[rows], n_arms).T):
        pulls = np.cumsum(source.arms[rows][scores.argsort(kind="stable")] == arm)
        least = min(least, _share_at_most(pulls[sizes - 1], sizes))
    return min(1.0, n_arms * float(least))


def _arm_scores(contexts: np.ndarray, arms: np.ndarray, n_arms: int) -> np.ndarray:
    """(n, K) chances, each from models that did not see its row."""
    from tl_bandit_envs.propensity.classifier import cross_fit_chances  # scikit-learn is slow to import
    from tl_bandit_envs.propensity.features import Features

    if len(arms) < _LEAST_ROWS:
        return np.zeros((len(arms), n_arms))
    return cross_fit_chances(Features.of(contexts, {}), np.arange(len(arms)) % 2, arms, n_arms, 0).blended


def _share_at_most(pulls: np.ndarray, rows: np.ndarray) -> float:
    return float(((pulls + 3 * np.sqrt(pulls) + 5) / np.maximum(rows, 1)).min())


class Coverage(NamedTuple):
    gamma: float  # infinite if part of the target has no source rows near it
    rows: np.ndarray  # a sample of the target's rows
    density: np.ndarray  # around each of those: the source's share of rows over the target's


def estimate_coverage(source: np.ndarray, target: np.ndarray) -> Coverage:
    """γ is the slope, against log r, of the log of the least P(ball of radius r) / Q(ball) over the target's points.

    Distances are between ranks in the target, so that units do not matter. Balls in many columns hold few rows, so
    each column is also tried alone: that can only give less than the true γ.
    """
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(target))[:_MAX_ROWS]
    source, target = source[rng.permutation(len(source))[:_MAX_ROWS]], target[rows]
    source, target = _ranks(source, target), _ranks(target, target)
    in_source, in_target = (_ball_counts(target[:_ANCHORS], points) for points in (source, target))
    scale = len(target) / len(source)

    slopes = [_slope(in_source, in_target, scale)]
    for logged, met in zip(source.T, target.T, strict=True):
        anchors = met[:_ANCHORS]
        slopes.append(_slope(_interval_counts(anchors, logged), _interval_counts(anchors, met), scale))

    # For the picture: the smallest ball in which equal densities would give at least 20 rows of each.
    smallest = np.maximum((in_target >= 20 * max(scale, 1)).sum(axis=1) - 1, 0)
    balls = np.arange(len(smallest)), smallest
    return Coverage(max(0.0, *slopes), rows[:_ANCHORS], in_source[balls] / in_target[balls] * scale)


def _slope(in_source: np.ndarray, in_target: np.ndarray, scale: float) -> float:
    """From the rows of each in the balls, by centre and radius. `scale` is the target's size over the source's."""
    # Cautious ratios, so that chance alone does not make a shift.
    fewest = np.maximum(in_target - 2 * np.sqrt(in_target), 1e-9)
    ratios = (in_source + 2 * np.sqrt(in_source) + 1) / fewest * scale
    worst = ratios.argmin(axis=0), np.arange(len(_RADII))
    # Go down while the thinnest ball still holds some source rows, and enough of the target's.
    usable = int(np.cumprod((in_source[worst] >= 3) & (in_target[worst] >= 20)).sum())
    radii, logs = np.log(_RADII), np.log(ratios[worst])
    line = np.polyfit(radii[:usable], logs[:usable], 1) if usable >= 2 else [0, min(0, logs[0]) if usable else 0]
    # A finite γ thins the source by degrees. Balls that are empty all at once mean a hole.
    due = np.exp(np.polyval(line, radii)) * fewest[worst] / scale
    return math.inf if ((in_source[worst] == 0) & (due >= _SURELY_EXPECTED)).any() else float(line[0])


def _interval_counts(centres: np.ndarray, points: np.ndarray) -> np.ndarray:
    ordered = np.sort(points)
    return ordered.searchsorted(centres[:, None] + _RADII, "right") - ordered.searchsorted(centres[:, None] - _RADII)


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
