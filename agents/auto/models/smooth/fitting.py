"""Building the arrays that the rounds read, from weighted rows."""

import math

import numpy as np
from scipy.linalg import blas

from agents.auto.models.smooth.basis import Sums
from agents.auto.models.smooth.kernels import (
    FIT,
    LEVELS,
    OVERLAP,
    Model,
    estimate_all,
    pool_all,
    scratch_for,
    tally_all,
)
from agents.auto.models.smooth.regression import Regression
from agents.auto.models.smooth.search import Candidate, find_basis, focused
from agents.auto.rows import Rows, spread_out

_TILINGS = 4
_COARSEST = 3  # the side of the largest tiles, in gaps between centres
_PATIENCE = 0.3  # an arm is fitted again after about this much growth in what it knows
_MAX_TALLIES = 1 << 20
_DETAIL_ROWS = 16_000
_CANDIDATE_POINTS = 2_000


class Fitted:
    """A model of all the arms, each of which must have a row. The rewards must not all be equal."""

    noise: float
    found: Candidate

    def __init__(
        self, rows: Rows, n_arms: int, tabular: bool, previous: "Fitted | None", rng: np.random.Generator
    ) -> None:
        self._tabular = tabular
        self._spread = rows.variance()
        guess = previous.noise if previous else self._spread / 2
        guess = float(np.clip(guess, 1e-4 * self._spread, self._spread))
        points = rows.points[spread_out(len(rows.points), _CANDIDATE_POINTS)]
        if tabular:  # states have no geometry: one constant feature, and one tile a state
            flat = rows._replace(points=0 * rows.points)
            arms = [flat.at(np.flatnonzero(rows.arms == arm)[:1]) for arm in range(n_arms)]
            self.found = Candidate(arms, guess, np.full(1, 1e-30), np.zeros((1, 1)), 1.0)
            self.noise, tilings = guess, np.array([[[[1.0, 0.0]]]])
        else:
            self.found = find_basis(rows, points, n_arms, guess, previous.found if previous else None)
            self.noise, tilings = self.found.noise, _tilings(self.found, rng)
        by_arm = [rows.at(np.flatnonzero(rows.arms == arm)) for arm in range(n_arms)]
        self.bases = [self.found.basis if tabular else focused(self.found, own, points) for own in by_arm]
        size = max(len(basis.centres) + 3 for basis in self.bases) // 4 * 4
        slots = min(32 * len(rows.arms) * tilings[..., 0, 0].size, max(_MAX_TALLIES // n_arms, 1 << 12))
        self.model = Model(
            np.array([basis.scales for basis in self.bases]),
            np.array([np.pad(basis.scaled_centres, ((0, 0), (0, size - len(basis.centres)))) for basis in self.bases]),
            np.zeros(n_arms, FIT),
            np.zeros((n_arms, size)),
            np.zeros((n_arms, size + 1, size), np.float32),
            tilings,
            np.zeros((1 << slots.bit_length() - 1, 2, n_arms)),
        )
        self.scratch = scratch_for(self.model)
        self._sums: dict[int, Sums] = {}
        for arm, own in enumerate(by_arm):
            self.fit_arm(arm, own)

    def estimate(self, points: np.ndarray, errors_too: bool) -> tuple[np.ndarray, np.ndarray]:
        """(n, K) means, and standard errors or zeros."""
        means, variances = np.zeros((2, len(points), len(self.model.fits)))
        estimate_all(points, errors_too, self.model, scratch_for(self.model), means, variances)
        return means, np.sqrt(variances)

    def fit_arm(self, arm: int, rows: Rows) -> None:
        model, basis = self.model, self.bases[arm]
        self._sums[arm] = Sums.of(basis, rows, self._sums.get(arm))
        regression = Regression(basis, rows, self.noise, self._sums[arm])
        posterior = regression.posterior(self.found.log_ratio)
        size, factor = len(basis.centres), regression.factor(posterior.log_ratio)
        model.weights[arm, :size] = posterior.weights
        model.factors[arm, :size, :size], model.factors[arm, -1, :size] = factor[:-1], factor[-1]
        residuals = rows.rewards - posterior.level - basis.predict(rows.points, posterior.weights)
        model.tallies[:, :, arm] = 0
        self.tally(arm, rows, residuals)
        detail, noise = self._detail(arm, rows, residuals, posterior.noise)
        model.fits[arm] = posterior.level, noise, regression.n, _PATIENCE * posterior.freedom, detail

    def tally(self, arm: int, rows: Rows, residuals: np.ndarray) -> None:
        """Add the smooth surface's errors to the tiles."""
        model, self.scratch.point[0] = self.model, np.nan
        tally_all(rows.points, arm, rows.weights, residuals, model.tilings, model.tallies, self.scratch.slots)

    def _detail(self, arm: int, rows: Rows, residuals: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
        """Each level's variance, as the covariance of a residual with its neighbours' mean; and the noise left."""
        picked = spread_out(len(residuals), _DETAIL_ROWS)
        own, left = rows.weights[picked], residuals[picked]
        pooled = np.empty((len(picked), len(self.model.tilings), 2, len(self.model.fits)))
        pool_all(rows.points[picked], self.model.tilings, self.model.tallies, self.scratch.slots, pooled)
        detail, correction = np.zeros(LEVELS), np.zeros(len(picked))
        # Some detail is always expected, and more with few rows. That keeps unexplored places worth a try.
        scale = 3 * self._spread if self._tabular else math.sqrt(noise) * math.sqrt(self._spread)
        floor = 4 * scale / (1 + rows.weights.sum()) ** (0.35 if self._tabular else 0.7)
        for level, (weight, total) in enumerate(pooled[..., arm].transpose(1, 2, 0)):
            others = np.maximum(weight - own, 1e-9)
            steps = np.where(others > 1e-6, (total - own * left) / others - correction, 0)
            say = own * others / (others + 10)
            # Less half a standard error, so that chance alone adds little detail.
            products = say * (left - correction) * steps
            covariance = (products.sum() - blas.dnrm2(products) / 2) / (say.sum() + 1)
            detail[level] = max(covariance, 0) + floor * 0.5**level
            correction += steps * detail[level] / (detail[level] + OVERLAP * noise / others)
        explained = np.average((left - correction) ** 2, weights=own) / max(np.average(left**2, weights=own), 1e-300)
        return detail, noise * float(np.clip(explained, 1 / (1 + own.sum() / 10), 1))


def _tilings(found: Candidate, rng: np.random.Generator) -> np.ndarray:
    """Each level halves the tiles' side. Its tilings are shifted evenly along every column, in a random order."""
    centres = found.basis.centres * found.relevance
    gaps = np.sqrt(((centres[:, None] - centres) ** 2).sum(axis=2) + np.eye(len(centres))).min(axis=1)
    scales = 2.0 ** np.arange(LEVELS)[:, None, None] * found.relevance / (_COARSEST * max(np.median(gaps), 1e-4))
    order = rng.random((LEVELS, _TILINGS, len(found.relevance))).argsort(axis=1)
    shifts = (order + rng.random((LEVELS, 1, len(found.relevance)))) / _TILINGS
    return np.stack(np.broadcast_arrays(scales, shifts), axis=-1)
