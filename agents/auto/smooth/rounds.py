"""What happens in a round, compiled. K is the number of arms, and M that of centres, padded to a multiple of 4."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from agents.compiled.jit import compiled, compiled_for_threads

LEVELS = 5
SCORES, MEANS = 0, 1  # the two layers of what the other models add in a round
OVERLAP = 0.6  # the mean of shifted tiles is less noisy than one tile, by about this factor
NEGLECT = 0.03
SURPRISE = 10.0  # a tile's squared z-score beyond which it is believed whatever its level's usual size
FIT = np.dtype(
    [
        ("level", "f8"),  # the smooth model's intercept
        ("noise", "f8"),  # the variance of a reward
        ("spread", "f8"),  # the variance of all rewards, over contexts and arms
        ("rows", "f8"),  # their total weight at the last fit
        ("patience", "f8"),  # the leverage that may still arrive before the arm is fitted again
        ("detail", "f8", (LEVELS,)),  # the prior variance that each level of tiles adds
    ]
)


class Model(NamedTuple):
    scales: np.ndarray  # (K, d) inverse length scales
    centres: np.ndarray  # (K, d, M), scaled
    fits: np.ndarray  # (K,) FIT
    weights: np.ndarray  # (K, M)
    factors: np.ndarray  # (K, M + 1, M) float32, lower triangular in the first M rows; see `leverage`
    tilings: np.ndarray  # (levels, tilings, d, 2): a stretch and a shift
    tallies: np.ndarray  # (slots, 2, K): the weight and the weighted sum of the smooth model's residuals


class Scratch(NamedTuple):
    features: np.ndarray  # (M,)
    projected: np.ndarray  # (M,) float32
    means: np.ndarray  # (K,)
    variances: np.ndarray  # (K,)
    pooled: np.ndarray  # (levels, 2, K)
    parts: np.ndarray  # (2, K): each arm's smooth mean and leverage
    point: np.ndarray  # (d,) where the means and parts were estimated, or NaN if the model has learnt since


def scratch_for(model: Model) -> Scratch:
    n_arms, size = model.weights.shape
    means, variances = np.empty((2, n_arms))
    pooled = np.empty((len(model.tilings), 2, n_arms))
    parts, point = np.empty((2, n_arms)), np.full(model.scales.shape[1], np.nan)
    return Scratch(np.empty(size), np.empty(size, np.float32), means, variances, pooled, parts, point)


@functools.partial(compiled, fastmath={"reassoc"})  # so that the sum vectorises
def dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += np.float64(first[i]) * np.float64(second[i])
    return total


@compiled
def fill_features(x: np.ndarray, scales: np.ndarray, centres: np.ndarray, features: np.ndarray) -> None:
    """The rational quadratic kernel (1 + r²)^-2 between x and each centre."""
    for m in range(len(features)):
        features[m] = 1.0
    for axis in range(len(x)):
        place, row = x[axis] * scales[axis], centres[axis]
        for m in range(len(features)):
            features[m] += (place - row[m]) * (place - row[m])
    for m in range(len(features)):
        features[m] = 1 / (features[m] * features[m])


@compiled
def fill_all_features(points: np.ndarray, scales: np.ndarray, centres: np.ndarray, features: np.ndarray) -> None:
    for t in range(len(points)):
        fill_features(points[t], scales, centres, features[t])


@compiled
def leverage(arm: int, model: Model, scratch: Scratch) -> float:
    """The smooth model's posterior variance over the noise's: 1/n + ‖(features, 1) · factor‖²."""
    factor, x, projected = model.factors[arm], scratch.features, scratch.projected
    for j in range(len(projected)):
        projected[j] = factor[len(projected), j]
    # Four rows at a time, in whole vectors up to the diagonal. This loop is most of a round's work.
    for m in range(0, len(projected), 4):
        f0, f1, f2, f3 = np.float32(x[m]), np.float32(x[m + 1]), np.float32(x[m + 2]), np.float32(x[m + 3])
        r0, r1, r2, r3 = factor[m], factor[m + 1], factor[m + 2], factor[m + 3]
        for j in range(min(len(projected), (m | 31) + 1)):
            projected[j] += (f0 * r0[j] + f1 * r1[j]) + (f2 * r2[j] + f3 * r3[j])
    return 1 / model.fits[arm]["rows"] + dot(projected, projected)


@compiled
def slot_of(x: np.ndarray, level: int, tiling: int, model: Model) -> int:
    """Where the tile that holds x keeps its tally. Tiles are hashed, so memory does not grow with their number."""
    code = level * 64 + tiling + 1
    for axis in range(len(x)):
        index = int(x[axis] * model.tilings[level, tiling, axis, 0] + model.tilings[level, tiling, axis, 1])
        code = ((code ^ (code >> 15)) * 1_540_483_477 + index) & 0x7FFFFFFF
    # The coarsest tiles have slots of their own, so that an empty one is seen to be empty.
    reserved = len(model.tallies) >> 3
    if len(model.tilings) == 1:  # states
        return code & (len(model.tallies) - 1)
    if level == 0:
        return code & (reserved - 1)
    return reserved + (((code * 1_540_483_477 & 0x7FFFFFFF) * 7 * reserved) >> 31)


@compiled
def tally(x: np.ndarray, arm: int, weight: float, residual: float, model: Model) -> None:
    for level in range(model.tilings.shape[0]):
        for tiling in range(model.tilings.shape[1]):
            slot = slot_of(x, level, tiling, model)
            model.tallies[slot, 0, arm] += weight
            model.tallies[slot, 1, arm] += weight * residual


@compiled
def tally_all(points: np.ndarray, arm: int, weights: np.ndarray, residuals: np.ndarray, model: Model) -> None:
    for t in range(len(points)):
        tally(points[t], arm, weights[t], residuals[t], model)


@compiled
def pool(x: np.ndarray, model: Model, pooled: np.ndarray) -> None:
    """At each level, the mean tally of the shifted tiles that hold x."""
    n_levels, n_tilings = model.tilings.shape[:2]
    for level in range(n_levels):
        for k in range(pooled.shape[2]):
            pooled[level, 0, k] = pooled[level, 1, k] = 0.0
        for tiling in range(n_tilings):
            slot = slot_of(x, level, tiling, model)
            for k in range(pooled.shape[2]):
                pooled[level, 0, k] += model.tallies[slot, 0, k] * (1 / n_tilings)
                pooled[level, 1, k] += model.tallies[slot, 1, k] * (1 / n_tilings)


@compiled
def pool_all(points: np.ndarray, model: Model, pooled: np.ndarray) -> None:
    for t in range(len(points)):
        pool(points[t], model, pooled[t])


@compiled
def fill_mean(x: np.ndarray, arm: int, model: Model, scratch: Scratch) -> None:
    fill_features(x, model.scales[arm], model.centres[arm], scratch.features)
    scratch.parts[0, arm] = model.fits[arm]["level"] + dot(model.weights[arm], scratch.features)


@compiled
def corrected(arm: int, variance: float, model: Model, scratch: Scratch) -> tuple[float, float]:
    """The smooth mean and its variance, corrected by the pooled tiles from coarse to fine."""
    fit, correction = model.fits[arm], 0.0
    for level in range(len(scratch.pooled)):
        prior, weight = fit["detail"][level], scratch.pooled[level, 0, arm]
        gain = 0.0
        if weight > 0:
            step, error = scratch.pooled[level, 1, arm] / weight - correction, OVERLAP * fit["noise"] / weight
            believed = prior + max(0.0, step * step - SURPRISE * error)
            correction += step * believed / (believed + error)
            gain = prior / (prior + error)
        variance = (variance + prior) * (1 - gain)
    return scratch.parts[0, arm] + correction, variance


@compiled
def estimate(x: np.ndarray, model: Model, scratch: Scratch) -> None:
    """Fill in each arm's mean and its variance."""
    pool(x, model, scratch.pooled)
    visits = 0.0
    for weight in scratch.pooled[0, 0]:
        visits += weight
    for k in range(len(model.fits)):
        fit = model.fits[k]
        fill_mean(x, k, model, scratch)
        scratch.parts[1, k] = leverage(k, model, scratch)
        scratch.means[k], variance = corrected(k, fit["noise"] * scratch.parts[1, k], model, scratch)
        # Doubt grows without bound where other arms are pulled and this one is not, whatever the model believes.
        neglect = NEGLECT * fit["spread"] * visits / len(model.fits) / (0.3 + scratch.pooled[0, 0, k]) ** 3
        scratch.variances[k] = variance + neglect
    for axis in range(len(x)):
        scratch.point[axis] = x[axis]


@compiled_for_threads
def estimate_all(points: np.ndarray, model: Model, scratch: Scratch, means: np.ndarray, variances: np.ndarray) -> None:
    for t in range(len(points)):
        estimate(points[t], model, scratch)
        for k in range(len(model.fits)):
            means[t, k], variances[t, k] = scratch.means[k], scratch.variances[k]


@compiled_for_threads
def means_only(points: np.ndarray, model: Model, scratch: Scratch, means: np.ndarray) -> None:
    for t in range(len(points)):
        pool(points[t], model, scratch.pooled)
        for k in range(len(model.fits)):
            fill_mean(points[t], k, model, scratch)
            means[t, k] = corrected(k, 0.0, model, scratch)[0]


@compiled
def choose(x: np.ndarray, others: np.ndarray, optimism: float, model: Model, scratch: Scratch) -> int:
    """The arm with the highest score. `others` is the other models' part in it, in units of this one's weight."""
    estimate(x, model, scratch)
    best, best_score = 0, -math.inf
    for k in range(len(model.fits)):
        score = others[k] + scratch.means[k] + optimism * math.sqrt(scratch.variances[k])
        if score > best_score:
            best, best_score = k, score
    return best


@compiled
def learn(x: np.ndarray, arm: int, reward: float, model: Model, scratch: Scratch) -> tuple[float, bool]:
    """Keep the outcome in the tiles. Gives the mean foretold for it, and whether the arm is due to be fitted again."""
    estimated = True  # mostly, the arm has just been chosen for this very point
    for axis in range(len(x)):
        estimated &= x[axis] == scratch.point[axis]
    if not estimated:
        pool(x, model, scratch.pooled)
        fill_mean(x, arm, model, scratch)
        scratch.parts[1, arm] = leverage(arm, model, scratch)
    scratch.point[0] = math.nan
    foretold = corrected(arm, 0.0, model, scratch)[0]
    tally(x, arm, 1.0, reward - scratch.parts[0, arm], model)
    model.fits[arm]["patience"] -= min(1.0, scratch.parts[1, arm])
    return foretold, model.fits[arm]["patience"] <= 0


@compiled
def learn_all(points: np.ndarray, arms: np.ndarray, rewards: np.ndarray, model: Model, scratch: Scratch) -> None:
    for t in range(len(points)):
        learn(points[t], arms[t], rewards[t], model, scratch)


@compiled
def learn_alone(
    x: np.ndarray,
    arm: int,
    reward: float,
    n: int,
    points: np.ndarray,
    outcomes: np.ndarray,
    model: Model,
    scratch: Scratch,
) -> bool:
    """`learn`, and fill in row n of the History's arrays, where this model's forecast is the mixture's too."""
    foretold, due = learn(x, arm, reward, model, scratch)
    for axis in range(len(x)):
        points[n, axis] = x[axis]
    outcome = outcomes[n]
    outcome["arm"], outcome["reward"], outcome["forecast"] = arm, reward, foretold
    outcome["by_model"][0] = foretold
    return due


@compiled
def play_rounds(
    points: np.ndarray,
    rewards: np.ndarray,  # (n, K)
    pulled: np.ndarray,  # -1 where the arm is still to be chosen
    others: np.ndarray,  # (2, n, K): the other models' part in the scores and in the means
    settings: Any,  # the optimism, this model's weight, the squared error that may come, and the rewards' bounds
    foretold: np.ndarray,
    model: Model,
    scratch: Scratch,
) -> int:
    """Play until the points run out or a model is due to be fitted again. Gives the rounds played."""
    optimism, weight, budget, low, high = settings
    spent = 0.0
    for t in range(len(points)):
        if pulled[t] < 0:
            pulled[t] = choose(points[t], others[SCORES, t], optimism, model, scratch)
        arm = pulled[t]
        reward = min(max(rewards[t, arm], low), high)
        foretold[t], due = learn(points[t], arm, reward, model, scratch)
        spent += (reward - weight * (foretold[t] + others[MEANS, t, arm])) ** 2
        if due or spent >= budget:
            return t + 1
    return len(points)
