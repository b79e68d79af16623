"""The policy that pulled the arms in a source log."""

import numpy as np
from numpy.typing import ArrayLike

from tl_bandit_envs import checks


def kappa_policy(n_arms: int, kappa: float) -> np.ndarray:
    """Arm 0 has probability κ/K, and the others share the rest."""
    policy = np.full(n_arms, (1 - kappa / n_arms) / (n_arms - 1))
    policy[0] = kappa / n_arms
    return policy


def draw_arms(rng: np.random.Generator, policy: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """n arms and their propensities, from one row of probabilities or n of them."""
    bounds = policy.cumsum(axis=-1)
    bounds /= bounds[..., -1:]  # so that rounding cannot reach an arm of probability 0
    draws = rng.random(n)
    arms = np.zeros(n, np.int64)
    for bound in bounds.T[:-1]:
        arms += draws >= bound
    return arms, policy[arms] if policy.ndim == 1 else policy[np.arange(n), arms]


def checked_policy(values: ArrayLike, n_arms: int, n_rows: int | None = None) -> np.ndarray:
    """One row of probabilities or, if `n_rows` is given, also that many rows."""
    policy = checks.numeric_array("source_policy", values).astype(np.float64)
    if policy.shape not in ((n_arms,), (n_rows, n_arms)):
        each = "" if n_rows is None else f" for each of {n_rows} contexts"
        raise ValueError(f"source_policy must hold {n_arms} probabilities{each}, got shape {policy.shape}")
    checks.within("source_policy's probabilities", policy, 0, 1)
    totals = np.atleast_1d(policy.sum(axis=-1))
    worst = totals[np.abs(totals - 1).argmax()]
    if abs(worst - 1) > 1e-6:
        raise ValueError(f"source_policy's probabilities must sum to 1, got {worst:g}")
    return policy
