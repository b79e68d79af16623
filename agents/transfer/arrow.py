"""After ARRoW-CB (Zhang, Agarwal, Daumé, Langford and Negahban, 2019)."""

import math
from typing import Any

import numpy as np

from agents.base import checks_rows
from agents.compiled.jit import Direct, compiled
from agents.compiled.ties import best_and_ties, best_of
from agents.decisions import evenly, evenly_best
from agents.saving.archive import SavedState
from agents.transfer.linear import LinearCandidates, absorb, is_blank, leader_of, mean_of
from tl_bandit_envs import Task, checks

_SETTINGS = np.dtype([("epsilon", "f8"), ("weighted", "?"), ("noise_variance", "f8"), ("flat", "f8")])


def lambda_grid(count: int, epsilon: float) -> np.ndarray:
    """From 0 to 1. The middle one is ε / (1 + ε); a step down halves λ, and a step up halves 1 − λ."""
    centre, steps = epsilon / (1 + epsilon), np.arange(count) - count // 2
    lambdas = np.where(steps < 0, centre * 2.0**steps, 1 - (1 - centre) * 2.0**-steps)
    lambdas[0], lambdas[-1] = 0, 1
    return lambdas


@compiled
def estimate(x: np.ndarray, model: np.ndarray, curious: bool, flat: float) -> float:
    if is_blank(model, flat):
        return math.inf if curious else -math.inf
    return mean_of(x, model)


@compiled
def estimate_all(x: np.ndarray, arms: np.ndarray, curious: bool, flat: float, values: np.ndarray) -> None:
    for k in range(len(arms)):
        values[k] = estimate(x, arms[k], curious, flat)


@compiled
def greedy_chance(x: np.ndarray, arm: int, arms: np.ndarray, curious: bool, flat: float, values: np.ndarray) -> float:
    """The chance that a candidate would pull that arm if it did not explore. Arms that tie share it."""
    estimate_all(x, arms, curious, flat, values)
    best, ties = best_and_ties(values)
    return 1 / ties if values[arm] == best else 0.0


@compiled
def choose(
    x: np.ndarray,
    explore: bool,
    draws: np.ndarray,
    models: np.ndarray,
    scores: np.ndarray,
    seen: np.ndarray,
    weights: np.ndarray,
    settings: np.ndarray,
    gain: np.ndarray,
    values: np.ndarray,
) -> int:
    if explore and draws[0] < settings[0]["epsilon"]:
        return int(draws[1] * models.shape[1])
    leader = leader_of(scores)
    estimate_all(x, models[leader], explore and weights[leader] > 0, settings[0]["flat"], values)
    return best_of(values, explore * draws[1])


@compiled
def learn(
    x: np.ndarray,
    arm: int,
    reward: float,
    models: np.ndarray,
    scores: np.ndarray,
    seen: np.ndarray,
    weights: np.ndarray,
    settings: np.ndarray,
    gain: np.ndarray,
    values: np.ndarray,
) -> None:
    """`seen` is the number and the mean of the target's rewards."""
    epsilon, flat, n_arms, leader = settings[0]["epsilon"], settings[0]["flat"], models.shape[1], leader_of(scores)
    chance = epsilon / n_arms + (1 - epsilon) * greedy_chance(x, arm, models[leader], weights[leader] > 0, flat, values)
    importance = 1 / (n_arms * chance) if settings[0]["weighted"] else 1.0
    seen[0] += 1
    seen[1] += (reward - seen[1]) / seen[0]
    for candidate in range(len(models)):
        own_chance = greedy_chance(x, arm, models[candidate], weights[candidate] > 0, flat, values)
        scores[candidate] += own_chance * (reward - seen[1]) / chance
        if weights[candidate] > 0:
            noise_variance = settings[0]["noise_variance"] / (weights[candidate] * importance)
            absorb(x, reward, noise_variance, models[candidate, arm], gain)


@compiled
def play_rounds(
    contexts: np.ndarray,
    rewards: np.ndarray,
    draws: np.ndarray,
    pulled: np.ndarray,
    models: np.ndarray,
    scores: np.ndarray,
    seen: np.ndarray,
    weights: np.ndarray,
    settings: np.ndarray,
    gain: np.ndarray,
    values: np.ndarray,
) -> None:
    for t in range(len(contexts)):
        pulled[t] = arm = choose(contexts[t], True, draws[t], models, scores, seen, weights, settings, gain, values)
        learn(contexts[t], arm, rewards[t, arm], models, scores, seen, weights, settings, gain, values)


class ARRoW(LinearCandidates):
    """After ARRoW-CB (Zhang, Agarwal, Daumé, Langford and Negahban, 2019), for a log that may mislead.

    Each candidate weighs the target's rows by its own λ, and the log's by 1 − λ. The agent is ε-greedy on the
    candidate whose choices would have earned most so far, by an inverse-propensity estimate.

    Our adaptations: the models are ridge regressions on splines, and not trained by gradient steps. A logged row
    trains only its own arm. A candidate that learns from the target first tries any arm of which it has no row.
    Rewards have no known top, so the estimate counts them from the target's mean so far. A reward that comes late is
    weighted by the chance that its arm has then; `weighted=False` keeps that out of the fits.

    The grid of λ, the scoring and the ties agree with the authors' `warm_cb.cc` in Vowpal Wabbit. The default ε is that
    library's, and not their scripts'. There may be 4,096 features, and a round's time grows with their square.

    Args:
        epsilon: the probability of a random arm.
        lambdas: how many values of λ compete.
        weighted: whether a round trains with the weight 1 / (K × its chance), as in the authors' code.
        grid, order: the splines' knots on each axis, and how many columns a spline spans. Categories get indicators.
        prior_sd: the size expected of a feature's weight, as a share of the task's `reward_scale`.
        noise: by default the task's. The ridge penalty is (noise / the expected size)².
    """

    _choose, _learn, _play_rounds = Direct(choose), Direct(learn), Direct(play_rounds)
    _draws_a_round = 2

    def __init__(
        self,
        task: Task,
        *,
        seed: int | None = None,
        use_source: bool = True,
        epsilon: float = 0.05,
        lambdas: int = 8,
        weighted: bool = True,
        grid: int | None = None,
        order: int | None = None,
        prior_sd: float = 0.1,
        noise: float | None = None,
    ) -> None:
        super().__init__(task, seed=seed, use_source=use_source)
        source, epsilon = self.task.source, checks.number("epsilon", epsilon, 1e-4, 1)
        shares = lambda_grid(checks.integer("lambdas", lambdas, 2, 16), epsilon)
        if not len(source):
            shares = np.ones(1)
        # So that every candidate's weights sum to the number of rows.
        stretch = (len(source) + task.horizon) / ((1 - shares) * len(source) + shares * task.horizon)
        models = self._blank_models(len(shares), grid, order, prior_sd, noise)
        for arm in range(task.n_arms):
            gram, moments = self._evidence(np.flatnonzero(source.arms == arm))
            models[:, arm] = [self._posterior(weight * gram, weight * moments) for weight in (1 - shares) * stretch]
        settings = [(epsilon, checks.flag("weighted", weighted), self._noise**2, self._prior[0] ** 2)]
        self._state = (
            *(models, np.zeros(len(shares)), np.zeros(2)),
            *(shares * stretch, np.array(settings, _SETTINGS), np.empty(self._basis.size), np.empty(task.n_arms)),
        )

    @classmethod
    def revision(cls, task: Task, keywords: dict[str, Any]) -> int:
        return 2

    @checks_rows
    def exact_probabilities(self, contexts: np.ndarray, available: np.ndarray) -> np.ndarray:
        models, scores, _, weights, (settings,), *_ = self._state
        leader, epsilon = leader_of(scores), settings["epsilon"]
        values = [
            [estimate(x, model, bool(weights[leader]), settings["flat"]) for model in models[leader]]
            for x in self._features(contexts)
        ]
        return (1 - epsilon) * evenly_best(np.reshape(values, available.shape), available) + epsilon * evenly(available)

    def _export(self) -> SavedState:
        return super()._export() | {"seen": self._state[2]}

    def _restore(self, state: SavedState) -> None:
        super()._restore(state)
        checks.number("its number of rounds", self._state[2][0])
