"""Bayesian linear regression for each arm, on a few features: a summary of how some rows' rewards lie.

The rows are `Rows` whose points are the P features, the first of them the level. Rewards are in units of the noise.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from agents.auto.rows import Rows

_OFFSET_VARIANCES = np.append(0, 2.0 ** np.arange(-16, 40))


class Tallies(NamedTuple):
    grams: np.ndarray  # (K, P, P)
    moments: np.ndarray  # (K, P)

    @classmethod
    def of(cls, rows: Rows, n_arms: int) -> "Tallies":
        table = np.column_stack([rows.points, rows.rewards]) * np.sqrt(rows.weights)[:, None]
        products = np.array([part.T @ part for part in (table[own] for own in rows.by_arm(n_arms))])
        return cls(products[:, :-1, :-1], products[:, :-1, -1])


class Regression(NamedTuple):
    effects: np.ndarray  # (K, P)
    covariances: np.ndarray  # (K, P, P)
    evidence: float  # the log marginal likelihood, over that of no effects at all

    @classmethod
    def of(cls, tallies: Tallies, variances: np.ndarray) -> "Regression":
        """`variances` are the effects' (P,) prior variances."""
        precisions = tallies.grams + np.diag(1 / variances)
        covariances = np.linalg.inv(precisions)
        effects = (covariances @ tallies.moments[..., None])[..., 0]
        price = np.linalg.slogdet(precisions * variances)[1].sum()
        return cls(effects, covariances, float(np.sum(effects * tallies.moments) - price) / 2)

    def residuals(self, rows: Rows) -> np.ndarray:
        return rows.rewards - np.einsum("np,np->n", rows.points, self.effects[rows.arms])


def sums_by_source(rows: Rows, values: np.ndarray, n_sources: int) -> np.ndarray:
    """(S, P): each source's weighted sum of the rows' (n, P) values."""
    n = len(rows.arms)
    return sparse.csr_array((rows.weights, (rows.sources, np.arange(n))), (n_sources, n)) @ values


def source_offsets(rows: Rows, variances: np.ndarray, n_sources: int, n_arms: int) -> np.ndarray:
    """How much more than the rest each source pays, for the same people and arms.

    These are random effects beside one regression of all the rows. Their variance is the likeliest one.
    """
    counts = np.bincount(rows.sources, rows.weights, n_sources)
    if np.count_nonzero(counts) < 2:
        return np.zeros(n_sources)
    regression = Regression.of(Tallies.of(rows, n_arms), variances)
    scores, information = (
        np.bincount(rows.sources, rows.weights * regression.residuals(rows), n_sources),
        np.diag(counts),
    )
    for own, covariance in zip(rows.by_arm(n_arms), regression.covariances, strict=True):
        sums = sums_by_source(rows.at(own), rows.points[own], n_sources)
        information -= sums @ covariance @ sums.T
    sizes, directions = np.linalg.eigh(information)
    sizes, scores = sizes.clip(0), scores @ directions
    spreads = _OFFSET_VARIANCES[:, None] / (1 + _OFFSET_VARIANCES[:, None] * sizes)
    evidence = (scores**2 * spreads - np.log1p(_OFFSET_VARIANCES[:, None] * sizes)).sum(axis=1)
    offsets = directions @ (spreads[evidence.argmax()] * scores)
    return offsets - np.average(offsets, weights=counts)
