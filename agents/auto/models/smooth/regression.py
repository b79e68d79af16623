"""The smooth model: a Gaussian process for each arm, on shared centres, with every setting chosen by its evidence."""

from typing import NamedTuple

import numpy as np

from agents.auto.models.smooth.basis import Basis, Sums
from agents.auto.rows import Rows

RATIO_OPTIMISM = 0.5  # in posterior standard deviations
_LOG_RATIOS = np.linspace(-9, 9, 55)  # of the signal's variance to the noise's
_PRIOR_ROWS = 50  # how many rows the guess at the noise is worth; with few, an arm that has not paid yet seems sure


class Posterior(NamedTuple):
    level: float
    weights: np.ndarray
    noise: float
    log_ratio: float
    freedom: float  # the effective number of parameters


class Regression:
    """One arm's rows in the eigenbasis of their features, where any signal-to-noise ratio is cheap to try.

    The intercept has a flat prior, which centring takes care of.
    """

    def __init__(self, basis: Basis, rows: Rows, noise_guess: float, sums: Sums | None = None) -> None:
        sums = Sums.of(basis, rows) if sums is None else sums
        self.n = float(rows.weights.sum())
        self.mean = float(rows.weights @ rows.rewards) / self.n
        size, centred, self.usual = len(basis.centres), rows.rewards - self.mean, sums.totals / self.n
        gram = sums.gram - self.n * np.outer(self.usual, self.usual)
        cross = sums.cross - (self.mean - sums.origin) * sums.totals
        spectrum, vectors = np.linalg.eigh(basis.whitening.T @ gram @ basis.whitening)
        self.spectrum, self.directions = np.maximum(spectrum, 0), basis.whitening @ vectors
        self.cross = cross @ self.directions

        precisions = self.spectrum + np.exp(-_LOG_RATIOS)[:, None]
        left = np.maximum(rows.weights @ centred**2 - (self.cross**2 / precisions).sum(axis=1), 0)
        count = max(self.n - 1, 0) + _PRIOR_ROWS
        self.noises = (left + _PRIOR_ROWS * noise_guess) / count
        # The log marginal likelihood of each ratio, with the noise integrated out.
        self.evidence = -(count * np.log(self.noises) + np.log(precisions).sum(axis=1) + size * _LOG_RATIOS) / 2

    def beliefs(self, expected_log_ratio: float) -> np.ndarray:
        """The log posterior of each ratio, up to a constant. The prior's heavy tails let an arm differ."""
        return self.evidence - 2 * np.log1p((_LOG_RATIOS - expected_log_ratio) ** 2)

    def score(self, expected_log_ratio: float) -> float:
        return float(np.logaddexp.reduce(self.beliefs(expected_log_ratio)))

    def posterior(self, expected_log_ratio: float) -> Posterior:
        beliefs = self.beliefs(expected_log_ratio)
        chances = np.exp(beliefs - beliefs.max())
        chances /= chances.sum()
        # Too small a ratio would stop the exploration that could correct it, so err high.
        mean = chances @ _LOG_RATIOS
        log_ratio = float(mean + RATIO_OPTIMISM * np.sqrt(chances @ (_LOG_RATIOS - mean) ** 2))
        precisions = self.spectrum + np.exp(-log_ratio)
        weights = self.directions @ (self.cross / precisions)
        freedom = 1 + float(np.sum(self.spectrum / precisions))
        return Posterior(self.mean - self.usual @ weights, weights, float(chances @ self.noises), log_ratio, freedom)

    def factor(self, log_ratio: float) -> np.ndarray:
        """F, such that ‖(features, 1) · F‖² is the posterior variance over the noise's, less the intercept's 1/n."""
        root = self.directions / np.sqrt(self.spectrum + np.exp(-log_ratio))
        lower = np.transpose(np.linalg.qr(root.T, mode="r"))
        return np.vstack([lower, -self.usual @ lower])


def pooled_log_ratio(regressions: list[Regression]) -> float:
    """The ratio that suits all arms together, as a prior mean for each."""
    return float(_LOG_RATIOS[np.argmax(sum(each.evidence for each in regressions) - (_LOG_RATIOS / 2) ** 2 / 2)])
