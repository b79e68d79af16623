"""Estimates of the smoothness β: Procedure 2 of the paper, and a slope across levels."""

import math
from typing import NamedTuple

import numpy as np

from agents.elimination.partition import MAX_LEVEL

_FINEST_LEVEL = 20


class Plan(NamedTuple):
    """The opening lines of Procedure 2."""

    from_source: bool
    samples: int  # T
    coarse_level: int  # l1
    fine_level: int  # l2
    correction: float  # C2 · log₂(log n) / log₂ n


def plan_estimate(
    *,
    n_arms: int,
    dim: int,
    horizon: int,
    n_source: int,
    beta_bounds: tuple[float, float],
    gamma_bound: float,
    c1: float,
    c2: float,
) -> Plan:
    low, high = beta_bounds
    n = max(n_source, horizon, 3)  # below 3, log₂(log n) is negative
    from_source = n_source > horizon
    coarse = math.ceil(low * math.log2(n) / (dim + 2 * high + (gamma_bound if from_source else 0)) ** 2)
    fine = coarse + math.ceil(math.log2(math.log(n)) / dim)
    samples = c1 * n ** (low / (dim + 2 * high))
    if from_source:
        samples *= n_arms * math.log(n_arms * n) ** ((dim + gamma_bound) / dim)
    else:
        samples *= math.log(n_arms * n)
    half = max(n_source, horizon) // 2
    correction = c2 * math.log2(math.log(n)) / math.log2(n)
    return Plan(from_source, math.ceil(min(samples, half)), max(coarse, 1), min(fine, MAX_LEVEL), correction)


def lepski_estimate(plan: Plan, contexts: np.ndarray, arms: np.ndarray, rewards: np.ndarray) -> float:
    """β before clipping, from b: the largest gap between an arm's coarse and fine bin means."""
    if len(arms) == 0:
        return math.inf
    coarse = bin_labels(contexts, arms, plan.coarse_level)
    fine = bin_labels(contexts, arms, plan.fine_level)
    coarse_means = np.bincount(coarse, rewards) / np.bincount(coarse)
    fine_means = np.bincount(fine, rewards) / np.bincount(fine)
    b = np.abs(coarse_means[coarse] - fine_means[fine]).max()

    # An empty fine bin estimates 0, so its gap is the coarse mean itself.
    parent = np.zeros(len(fine_means), np.int64)
    parent[fine] = coarse
    n_parts = 2.0 ** (contexts.shape[1] * (plan.fine_level - plan.coarse_level))
    b = np.abs(coarse_means[np.bincount(parent) < n_parts]).max(initial=b)
    return math.inf if b == 0 else -math.log2(b) / plan.coarse_level - plan.correction


def plan_multiscale(paper: Plan, horizon: int, n_source: int) -> Plan:
    """A slope needs many samples: the whole log unless it is short, or else n_Q^(2/3) uniform pulls."""
    pulls = min(math.ceil(horizon ** (2 / 3)), horizon // 2)
    return paper._replace(from_source=n_source >= pulls, samples=max(n_source, pulls))


def multiscale_estimate(contexts: np.ndarray, arms: np.ndarray, rewards: np.ndarray) -> float:
    """β before clipping. The variance that halving the bins of side h explains falls like h^2β.

    That variance is the drop in the unbiased within-bin variance from one level to the next, so the noise cancels.
    """
    n, explained = len(arms), []
    bins, within = _within_variance(contexts, arms, rewards, 0)
    for level in range(1, _FINEST_LEVEL):
        finer_bins, finer_within = _within_variance(contexts, arms, rewards, level)
        if not bins < finer_bins <= n / 2:
            break
        chance = finer_within * math.sqrt(2 * (finer_bins - bins)) / (n - finer_bins)  # the drop's standard error
        if level > 2 and within - finer_within < 4 * chance:
            break
        explained.append(max(within - finer_within, chance, 1e-300))
        bins, within = finer_bins, finer_within
    # The coarsest levels see the functions' overall shape, not their roughness.
    tail = explained[max(0, min(2, len(explained) - 2)) :]
    return math.inf if len(tail) < 2 else -float(np.polyfit(range(len(tail)), np.log2(tail), 1)[0]) / 2


def _within_variance(contexts: np.ndarray, arms: np.ndarray, rewards: np.ndarray, level: int) -> tuple[int, float]:
    """How many (arm, bin) pairs have rows, and the pooled variance of the rewards around their means."""
    labels = bin_labels(contexts, arms, level)
    means = np.bincount(labels, rewards) / np.bincount(labels)
    return len(means), float(np.sum((rewards - means[labels]) ** 2)) / max(len(labels) - len(means), 1)


def bin_labels(contexts: np.ndarray, arms: np.ndarray, level: int) -> np.ndarray:
    """Number the (arm, bin) pairs that occur at this level 0, 1, ..., and give each row its pair's number."""
    labels = arms.astype(np.int64)
    for column in contexts.T:
        index = np.maximum(np.ceil(column * 2.0**level) - 1, 0).astype(np.int64)
        labels = np.unique((labels << level) + index, return_inverse=True)[1]
    return labels
