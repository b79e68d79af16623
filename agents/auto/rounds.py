"""Rounds in which the smooth model takes part, compiled. Its tiles learn in each, so they cannot be played in bulk."""

import math
from typing import Any

import numpy as np

from agents.auto.exploration.probabilities import ERROR, MEAN, Policy, draw, fill_chances
from agents.auto.models.smooth.kernels import Model, Scratch, fill_means, fill_variances, learn, learn_at
from agents.compiled.jit import compiled

CHANCES = 2  # the row of `work` after those for the estimates


@compiled
def choose(
    x: np.ndarray, turn: int, work: np.ndarray, everyone: np.ndarray, policy: Policy, model: Model, scratch: Scratch
) -> int:
    """For the smooth model alone."""
    arms = range(len(model.fits))
    fill_means(x, arms, model, scratch)
    fill_variances(arms, model, scratch)
    for axis in range(len(x)):
        scratch.point[axis] = x[axis]
    for k in arms:
        work[MEAN, k], work[ERROR, k] = scratch.found[k]["mean"], math.sqrt(scratch.found[k]["variance"])
    fill_chances(x, work, everyone, policy, work[CHANCES])
    return draw(x, turn, work[CHANCES])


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
    """`learn_at`, and fill in row n of the History's arrays, where this model's forecast is the mixture's too."""
    due = learn_at(x, arm, reward, model, scratch)
    predicted = scratch.found[arm]["mean"]
    for axis in range(len(x)):
        points[n, axis] = x[axis]
    outcome = outcomes[n]
    outcome["arm"], outcome["reward"], outcome["forecast"] = arm, reward, predicted
    outcome["by_model"][0] = predicted
    return due


@compiled
def play_rounds(
    points: np.ndarray,
    numbers: np.ndarray,  # the columns of the points that the smooth model reads
    rewards: np.ndarray,  # (n, K)
    pulled: np.ndarray,  # -1 where the arm is still to be chosen
    others: np.ndarray,  # (n, 2, K): the other models' part in the estimates
    settings: Any,  # the first turn, this model's weight, the squared error that may come, and the rewards' bounds
    predicted: np.ndarray,
    work: np.ndarray,
    everyone: np.ndarray,
    policy: Policy,
    model: Model,
    scratch: Scratch,
) -> int:
    """Play until the points run out or a model is due to be fitted again. Gives the rounds played."""
    turn, weight, budget, low, high = settings
    spent, scratch.point[0], found = 0.0, math.nan, scratch.found
    for t in range(len(points)):
        arm = pulled[t]
        arms = range(len(model.fits)) if arm < 0 else range(arm, arm + 1)
        fill_means(numbers[t], arms, model, scratch)
        fill_variances(arms, model, scratch)
        if arm < 0:
            for k in arms:
                work[MEAN, k] = others[t, MEAN, k] + weight * found[k]["mean"]
                work[ERROR, k] = others[t, ERROR, k] + weight * math.sqrt(found[k]["variance"])
            fill_chances(points[t], work, everyone, policy, work[CHANCES])
            pulled[t] = arm = draw(points[t], turn + t, work[CHANCES])
        reward, predicted[t] = min(max(rewards[t, arm], low), high), found[arm]["mean"]
        due = learn(arm, reward, found[arm], scratch.slots, model.fits[arm], model.tallies)
        spent += (reward - weight * predicted[t] - others[t, MEAN, arm]) ** 2
        if due or spent >= budget:
            return t + 1
    return len(points)
