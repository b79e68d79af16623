"""What happens in a round, compiled. K is the number of arms, and M that of centres, padded to a multiple of 4.

Each kernel that takes a whole Model and Scratch adds about half a second to a first run, so few do.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from agents.compiled.jit import compiled, compiled_for_threads, inlined

LEVELS = 5
OVERLAP = 0.6  # the mean of shifted tiles is less noisy than one tile, by about this factor
SURPRISE = 10.0  # a tile's squared z-score beyond which it is believed whatever its level's usual size
FIT = np.dtype(
    [
        ("level", "f8"),  # the smooth model's intercept
        ("noise", "f8"),  # the variance of a reward
        ("rows", "f8"),  # their total weight at the last fit
        ("patience", "f8"),  # the leverage that may still arrive before the arm is fitted again
        ("detail", "f8", (LEVELS,)),  # the prior variance that each level of tiles adds
    ]
)
FOUND = np.dtype(
    [
        ("smooth", "f8"),  # an arm's mean by the smooth surface alone
        ("mean", "f8"),  # the same, corrected by the tiles
        ("leverage", "f8"),  # the surface's posterior variance over the noise's
        ("variance", "f8"),  # of the corrected mean
    ]
)


class Model(NamedTuple):
    scales: np.ndarray  # (K, d) inverse length scales
    centres: np.ndarray  # (K, d, M), scaled
    fits: np.ndarray  # (K,) FIT
    weights: np.ndarray  # (K, M)
    factors: np.ndarray  # (K, M + 1, M) float32, lower triangular in the first M rows; see `fill_variances`
    tilings: np.ndarray  # (levels, tilings, d, 2): a scale and a shift
    tallies: np.ndarray  # (slots, 2, K): the weight and the weighted sum of the smooth model's residuals


class Scratch(NamedTuple):
    features: np.ndarray  # (K, M)
    projected: np.ndarray  # (M,) float32
    slots: np.ndarray  # (levels, tilings): where the tiles that hold the point keep their tallies
    pooled: np.ndarray  # (levels, 2, K)
    found: np.ndarray  # (K,) FOUND
    point: np.ndarray  # (d,) where `choose` last found all this, or NaN if the model has learnt since


def scratch_for(model: Model) -> Scratch:
    (n_arms, size), (n_levels, n_tilings, dim, _) = model.weights.shape, model.tilings.shape
    return Scratch(
        np.empty((n_arms, size)),
        np.empty(size, np.float32),
        np.empty((n_levels, n_tilings), np.uint64),
        np.empty((n_levels, 2, n_arms)),
        np.zeros(n_arms, FOUND),
        np.full(dim, np.nan),
    )


@functools.partial(compiled, fastmath={"reassoc"})  # so that the sum vectorises
def dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += np.float64(first[i]) * np.float64(second[i])
    return total


@compiled
def fill_features(x: np.ndarray, height: float, scales: np.ndarray, centres: np.ndarray, features: np.ndarray) -> None:
    """The rational quadratic kernel, height · (1 + r²)^-2, between x and each centre."""
    for m in range(len(features)):
        features[m] = 1.0
    for axis in range(len(x)):
        place, row = x[axis] * scales[axis], centres[axis]
        for m in range(len(features)):
            features[m] += (place - row[m]) * (place - row[m])
    for m in range(len(features)):
        features[m] = height / (features[m] * features[m])


@compiled
def fill_all_features(
    points: np.ndarray, heights: np.ndarray, scales: np.ndarray, centres: np.ndarray, features: np.ndarray
) -> None:
    for t in range(len(points)):
        fill_features(points[t], heights[t], scales, centres, features[t])


@inlined
def squared_norm(x: np.ndarray, factor: np.ndarray, projected: np.ndarray) -> float:
    """‖(x, 1) · factor‖²."""
    for j in range(len(projected)):
        projected[j] = factor[len(projected), j]
    # Four rows at a time, in whole vectors up to the diagonal. This loop is most of a round's work.
    for m in range(0, len(projected), 4):
        f0, f1, f2, f3 = np.float32(x[m]), np.float32(x[m + 1]), np.float32(x[m + 2]), np.float32(x[m + 3])
        r0, r1, r2, r3 = factor[m], factor[m + 1], factor[m + 2], factor[m + 3]
        for j in range(min(len(projected), (m | 31) + 1)):
            projected[j] += (f0 * r0[j] + f1 * r1[j]) + (f2 * r2[j] + f3 * r3[j])
    return dot(projected, projected)


@compiled
def fill_slots(x: np.ndarray, tilings: np.ndarray, n_slots: int, slots: np.ndarray) -> None:
    """Find the tiles that hold x. Tiles are hashed, so memory does not grow with their number."""
    reserved = n_slots >> 3  # the coarsest tiles have slots of their own, so that an empty one is seen to be empty
    for level in range(tilings.shape[0]):
        for tiling in range(tilings.shape[1]):
            code = level * 64 + tiling + 1
            for axis in range(len(x)):
                index = int(x[axis] * tilings[level, tiling, axis, 0] + tilings[level, tiling, axis, 1])
                code = ((code ^ (code >> 15)) * 1_540_483_477 + index) & 0x7FFFFFFF
            if len(tilings) == 1:  # states
                slots[level, tiling] = code & (n_slots - 1)
            elif level == 0:
                slots[level, tiling] = code & (reserved - 1)
            else:
                slots[level, tiling] = reserved + (((code * 1_540_483_477 & 0x7FFFFFFF) * 7 * reserved) >> 31)


@inlined
def tally(slots: np.ndarray, arm: int, weight: float, residual: float, tallies: np.ndarray) -> None:
    for slot in slots.flat:
        tallies[slot, 0, arm] += weight
        tallies[slot, 1, arm] += weight * residual


@compiled
def tally_all(
    points: np.ndarray,
    arm: int,
    weights: np.ndarray,
    residuals: np.ndarray,
    tilings: np.ndarray,
    tallies: np.ndarray,
    slots: np.ndarray,
) -> None:
    for t in range(len(points)):
        fill_slots(points[t], tilings, len(tallies), slots)
        tally(slots, arm, weights[t], residuals[t], tallies)


@inlined
def pool(x: np.ndarray, tilings: np.ndarray, tallies: np.ndarray, slots: np.ndarray, pooled: np.ndarray) -> None:
    """At each level, the mean tally of the shifted tiles that hold x."""
    fill_slots(x, tilings, len(tallies), slots)
    n_levels, n_tilings = slots.shape
    for level in range(n_levels):
        for k in range(pooled.shape[2]):
            weight = total = 0.0
            for tiling in range(n_tilings):
                weight += tallies[slots[level, tiling], 0, k]
                total += tallies[slots[level, tiling], 1, k]
            pooled[level, 0, k], pooled[level, 1, k] = weight * (1 / n_tilings), total * (1 / n_tilings)


@compiled
def pool_all(
    points: np.ndarray, tilings: np.ndarray, tallies: np.ndarray, slots: np.ndarray, pooled: np.ndarray
) -> None:
    for t in range(len(points)):
        pool(points[t], tilings, tallies, slots, pooled[t])


@compiled
def fill_means(x: np.ndarray, arms: range, model: Model, scratch: Scratch) -> None:
    """The smooth mean, corrected by the pooled tiles from coarse to fine."""
    pooled = scratch.pooled
    pool(x, model.tilings, model.tallies, scratch.slots, pooled)
    for k in arms:
        fit, found, features, correction = model.fits[k], scratch.found[k], scratch.features[k], 0.0
        fill_features(x, 1.0, model.scales[k], model.centres[k], features)
        found["smooth"] = fit["level"] + dot(model.weights[k], features)
        for level in range(len(pooled)):
            weight = pooled[level, 0, k]
            if weight > 0:
                step, error = pooled[level, 1, k] / weight - correction, OVERLAP * fit["noise"] / weight
                believed = fit["detail"][level] + max(0.0, step * step - SURPRISE * error)
                correction += step * believed / (believed + error)
        found["mean"] = found["smooth"] + correction


@compiled
def fill_variances(arms: range, model: Model, scratch: Scratch) -> None:
    """After `fill_means`. Each level of tiles adds its prior variance, and settles a share of all so far."""
    pooled = scratch.pooled
    for k in arms:
        fit, found = model.fits[k], scratch.found[k]
        found["leverage"] = 1 / fit["rows"] + squared_norm(scratch.features[k], model.factors[k], scratch.projected)
        variance = fit["noise"] * found["leverage"]
        for level in range(len(pooled)):
            prior, weight = fit["detail"][level], pooled[level, 0, k]
            gain = prior / (prior + OVERLAP * fit["noise"] / weight) if weight > 0 else 0.0
            variance = (variance + prior) * (1 - gain)
        found["variance"] = variance


@compiled_for_threads
def estimate_all(
    points: np.ndarray, errors_too: bool, model: Model, scratch: Scratch, means: np.ndarray, variances: np.ndarray
) -> None:
    arms = range(len(model.fits))
    for t in range(len(points)):
        fill_means(points[t], arms, model, scratch)
        if errors_too:
            fill_variances(arms, model, scratch)
        for k in arms:
            means[t, k], variances[t, k] = scratch.found[k]["mean"], scratch.found[k]["variance"]


@inlined
def learn(arm: int, reward: float, found: Any, slots: np.ndarray, fit: Any, tallies: np.ndarray) -> bool:
    """Keep an outcome in the tiles, given what was found for it. Gives whether the arm is due to be fitted again."""
    tally(slots, arm, 1.0, reward - found["smooth"], tallies)
    fit["patience"] -= min(1.0, found["leverage"])
    return fit["patience"] <= 0


@compiled
def learn_at(x: np.ndarray, arm: int, reward: float, model: Model, scratch: Scratch) -> bool:
    chosen_here = True  # mostly, the arm has just been chosen for this very point
    for axis in range(len(x)):
        chosen_here &= x[axis] == scratch.point[axis]
    if not chosen_here:
        fill_means(x, range(arm, arm + 1), model, scratch)
        fill_variances(range(arm, arm + 1), model, scratch)
    scratch.point[0] = math.nan
    return learn(arm, reward, scratch.found[arm], scratch.slots, model.fits[arm], model.tallies)


@compiled
def learn_all(points: np.ndarray, arms: np.ndarray, rewards: np.ndarray, model: Model, scratch: Scratch) -> None:
    for t in range(len(points)):
        learn_at(points[t], arms[t], rewards[t], model, scratch)
