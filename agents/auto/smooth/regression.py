"""The smooth model: a Gaussian process for each arm, on shared centres, with every setting chosen by its evidence."""

from typing import NamedTuple

import numpy as np

from agents.auto.rows import Rows
from agents.auto.smooth.rounds import fill_all_features

JITTER = 1e-5
RATIO_OPTIMISM = 0.5  # in posterior standard deviations
_LOG_RATIOS = np.linspace(-9, 9, 55)  # of the signal's variance to the noise's
_PRIOR_ROWS = 50  # how many rows the guess at the noise is worth; with few, an arm that has not paid yet seems sure
_CHUNK = 512


class Basis:
    """Kernel features at the centres. Multiplied by `whitening`, their weights have a standard normal prior."""

    def __init__(self, scales: np.ndarray, centres: np.ndarray) -> None:
        self.scales, self.centres = scales, centres
        self.scaled_centres = np.ascontiguousarray((centres * scales).T)
        kernel = self.features(centres) + JITTER * np.eye(len(centres))
        self.whitening = np.linalg.inv(np.linalg.cholesky(kernel)).T

    def features(self, points: np.ndarray) -> np.ndarray:
        features = np.empty((len(points), len(self.centres)))
        fill_all_features(np.ascontiguousarray(points), self.scales, self.scaled_centres, features)
        return features

    def predict(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [self.features(part) @ weights for part in np.array_split(points, 1 + len(points) // _CHUNK)]
        )

    def slopes(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The fitted function's gradient at each point."""
        pulls = -4 * self.features(points) ** 1.5 * weights
        return (points * pulls.sum(axis=1, keepdims=True) - pulls @ self.centres) * self.scales**2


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

    def __init__(self, basis: Basis, rows: Rows, noise_guess: float) -> None:
        self.n = float(rows.weights.sum())
        self.mean = float(rows.weights @ rows.rewards) / self.n
        size, centred, roots = len(basis.centres), rows.rewards - self.mean, np.sqrt(rows.weights)
        gram, cross, self.usual = np.zeros((size, size)), np.zeros(size), np.zeros(size)
        for part in (slice(start, start + _CHUNK) for start in range(0, len(roots), _CHUNK)):
            features = basis.features(rows.points[part])
            features *= roots[part, None]
            gram += features.T @ features
            cross += (roots[part] * centred[part]) @ features
            self.usual += roots[part] @ features / self.n
        gram -= self.n * np.outer(self.usual, self.usual)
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
        # Too small a ratio would stop the exploration that could correct it, so lean high.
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
