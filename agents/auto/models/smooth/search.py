"""Choosing the basis: where the centres go, how long the length scale is, and which columns matter."""

from functools import cached_property

import numpy as np

from agents.auto.models.smooth.basis import Basis
from agents.auto.models.smooth.regression import Regression, pooled_log_ratio
from agents.auto.rows import Rows

SEARCH_ROWS = 16_000
USUAL_REACH = 8.0  # the prior's median for reach × the number of columns that matter
REACH_SPREAD = 0.7  # and its standard deviation in logarithms
FOCUS_GAIN = 3  # the log evidence by which an arm's own centres must beat the shared ones
FOCUS_FLOOR = 0.05
MAX_CENTRES = 128
_STEP = 1.5
_LEAST_RELEVANCE = 0.01


class Candidate:
    """A basis and its evidence. The kernel's inverse length scale for a column is `reach` times its relevance."""

    def __init__(
        self, arms: list[Rows], noise: float, relevance: np.ndarray, centres: np.ndarray, reach: float
    ) -> None:
        self.arms, self.relevance, self.reach, self._noise_guess = arms, relevance, reach, noise
        self.basis = Basis(reach * relevance, centres)
        self.regressions = [Regression(self.basis, rows, noise) for rows in arms]
        self.log_ratio = pooled_log_ratio(self.regressions)
        self.score = sum(each.score(self.log_ratio) for each in self.regressions)
        self.score -= (np.log(reach * relevance.sum() / USUAL_REACH) / REACH_SPREAD) ** 2 / 2
        self.score -= np.sum(-np.log(relevance).clip(-2))  # uneven columns must earn their freedom

    @cached_property
    def noise(self) -> float:
        noises = [each.posterior(self.log_ratio).noise for each in self.regressions]
        return float(np.average(noises, weights=[each.n for each in self.regressions]))

    def with_best_reach(self) -> "Candidate":
        best = self
        for step in (_STEP, 1 / _STEP):
            while 0.05 < (reach := best.reach * step) < 200:
                other = Candidate(self.arms, self._noise_guess, self.relevance, self.basis.centres, reach)
                if other.score <= best.score:
                    break
                best = other
            if best is not self:
                break
        return best

    def steepness(self) -> np.ndarray:
        """Each column's root mean square slope in the fitted functions, over the steepest column's."""
        squares = np.zeros(len(self.relevance))
        for rows, regression in zip(self.arms, self.regressions, strict=True):
            slopes = self.basis.slopes(rows.thinned(300).points, regression.posterior(self.log_ratio).weights)
            squares += (slopes**2).mean(axis=0)
        return np.sqrt(squares / squares.max()).clip(_LEAST_RELEVANCE) if squares.max() > 0 else self.relevance


def find_basis(rows: Rows, points: np.ndarray, n_arms: int, noise: float, previous: Candidate | None) -> Candidate:
    """Start with all columns alike, then weigh each by its slope for as long as the evidence grows.

    The re-weighing is that of recursive feature machines (Radhakrishnan, Beaglehole, Pandit and Belkin, 2024).
    """
    arms = [rows.at(np.flatnonzero(rows.arms == arm)).thinned(max(50, SEARCH_ROWS // n_arms)) for arm in range(n_arms)]

    def candidate(relevance: np.ndarray, reach: float) -> Candidate:
        return Candidate(arms, noise, relevance, place_centres(points, relevance, np.ones(len(points))), reach)

    alike = np.ones(points.shape[1])
    even = previous is not None and previous.relevance.min() == 1
    best = candidate(alike, previous.reach if previous and even else USUAL_REACH / len(alike)).with_best_reach()
    trying = best
    for attempt in range(6 if len(alike) > 1 else 0):
        trying = candidate(trying.steepness(), trying.reach)
        if trying.score > best.score + 1:
            best = trying = trying.with_best_reach()
        elif attempt or len(alike) == 2:
            break
    if previous and not even:
        best = max(best, candidate(previous.relevance, previous.reach).with_best_reach(), key=lambda each: each.score)
    return best


def focused(found: Candidate, rows: Rows, points: np.ndarray) -> Basis:
    """A basis for one arm, with its centres crowded where its function is steep, if the evidence favours that."""
    shared, rows = found.basis, rows.thinned(SEARCH_ROWS)
    if rows.weights.sum() < 2 * MAX_CENTRES:
        return shared
    regression = Regression(shared, rows, found.noise)
    posterior, features = regression.posterior(found.log_ratio), shared.features(points)
    slopes = ((shared.slopes(points, posterior.weights / np.sqrt(posterior.noise)) / found.relevance) ** 2).sum(axis=1)
    near = features * features * features + 1e-30
    steepness = (near @ (slopes @ near / near.sum(axis=0)) / near.sum(axis=1)) ** 2  # averaged around each point
    # Where the arm has seen little, keep enough centres to stay unsure.
    factor = regression.factor(posterior.log_ratio)
    variance = ((features @ factor[:-1] + factor[-1]) ** 2).sum(axis=1)
    if not (steepness.mean() > 0 and variance.mean() > 0):
        return shared
    focus = steepness / steepness.mean() + FOCUS_FLOOR * variance / variance.mean()
    centres = place_centres(points, found.relevance, focus)
    bases = [Basis(sharper * shared.scales, centres) for sharper in (1, 1.6)]
    scores = [Regression(basis, rows, found.noise).score(found.log_ratio) for basis in bases]
    return bases[np.argmax(scores)] if max(scores) > regression.score(found.log_ratio) + FOCUS_GAIN else shared


def place_centres(points: np.ndarray, relevance: np.ndarray, importance: np.ndarray) -> np.ndarray:
    """Distinct centres that cover the points: farthest-first, then two steps of k-means."""
    scaled = points * relevance
    columns, chosen = np.ascontiguousarray(scaled.T), [0]
    distances, nearest = np.full(len(points), np.inf), np.zeros(len(points), np.int64)
    while True:
        to_new = ((columns - scaled[chosen[-1], :, None]) ** 2).sum(axis=0)
        nearest[to_new < distances] = len(chosen) - 1
        distances = np.minimum(distances, to_new)
        if len(chosen) == MAX_CENTRES or distances.max() < 1e-12:
            break
        chosen.append(int((distances * importance).argmax()))
    pull = importance**2 + 1e-12
    for step in range(2):
        counts = np.bincount(nearest, pull)
        sums = np.stack([np.bincount(nearest, pull * column) for column in columns], axis=1)[counts > 0]
        centres = sums / counts[counts > 0, None]
        if not step:
            nearest = ((centres**2).sum(axis=1) - 2 * scaled @ centres.T).argmin(axis=1)
    return centres / relevance
