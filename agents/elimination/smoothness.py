"""Estimates of the smoothness β: Procedure 2 of the paper."""

import math
from typing import NamedTuple

import numpy as np

from agents.elimination.partition import MAX_LEVEL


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


def bin_labels(contexts: np.ndarray, arms: np.ndarray, level: int) -> np.ndarray:
    """Number the (arm, bin) pairs that occur at this level 0, 1, ..., and give each row its pair's number."""
    labels = arms.astype(np.int64)
    for column in contexts.T:
        index = np.maximum(np.ceil(column * 2.0**level) - 1, 0).astype(np.int64)
        labels = np.unique((labels << level) + index, return_inverse=True)[1]
    return labels
