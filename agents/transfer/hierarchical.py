"""After hierarchical Thompson sampling (Hong et al., 2022) and warm-start linear bandits (Oetomo et al., 2021)."""

import math
from typing import Any

import numpy as np

from agents.base import checks_rows
from agents.baselines.grid import chance_of_best
from agents.compiled.jit import Direct, compiled
from agents.compiled.ties import best_by_draws, best_of
from agents.decisions import evenly, evenly_best
from agents.transfer.linear import LinearCandidates, absorb, is_blank, leader_of, mean_of, variance_of
from tl_bandit_envs import Task, checks

DRIFTS = (0, 0.01, 0.03, 0.1, 0.3, 1)  # the candidates for `drift_sd`
_SETTINGS = np.dtype([("samples", "?"), ("exploration", "f8"), ("noise_variance", "f8"), ("flat", "f8")])


@compiled
def choose(
    x: np.ndarray,
    explore: bool,
    draws: np.ndarray,
    models: np.ndarray,
    scores: np.ndarray,
    settings: np.ndarray,
    gain: np.ndarray,
    values: np.ndarray,
) -> int:
    arms = models[leader_of(scores)]
    for k in range(len(arms)):
        if is_blank(arms[k], settings[0]["flat"]):
            values[k] = math.inf if explore else -math.inf
            continue
        values[k] = mean_of(x, arms[k])
        if explore:
            width = settings[0]["exploration"] * math.sqrt(variance_of(x, arms[k]))
            values[k] += width * draws[k] if settings[0]["samples"] else width
    return best_by_draws(values, draws) if explore else best_of(values, 0.0)


@compiled
def learn(
    x: np.ndarray,
    arm: int,
    reward: float,
    models: np.ndarray,
    scores: np.ndarray,
    settings: np.ndarray,
    gain: np.ndarray,
    values: np.ndarray,
) -> None:
    for candidate in range(len(models)):
        scores[candidate] += absorb(x, reward, settings[0]["noise_variance"], models[candidate, arm], gain)


@compiled
def play_rounds(
    contexts: np.ndarray,
    rewards: np.ndarray,
    draws: np.ndarray,
    pulled: np.ndarray,
    models: np.ndarray,
    scores: np.ndarray,
    settings: np.ndarray,
    gain: np.ndarray,
    values: np.ndarray,
) -> None:
    for t in range(len(contexts)):
        pulled[t] = arm = choose(contexts[t], True, draws[t], models, scores, settings, gain, values)
        learn(contexts[t], arm, rewards[t, arm], models, scores, settings, gain, values)


class Hierarchical(LinearCandidates):
    """After hierarchical Thompson sampling (Hong, Kveton, Zaheer and Ghavamzadeh, 2022), for a log of several sites.

    Each site's weights, and the target's, are shared ones plus a Gaussian drift of its own. With one site it is
    after the warm start of Oetomo, Perera, Borovica-Gajic and Rubinstein (2021).

    Our adaptations: the features are splines, the sites' logs are fixed, and an arm with no row goes first. The papers
    take the drift's size as known. Here the size with the highest marginal likelihood leads, counting the target's
    rows so far, and the log's if it has two or more sites. There may be 4,096 features.

    Args:
        policy: "thompson" draws from the posterior, and "ucb" takes an upper bound.
        exploration: multiplies the posterior's standard deviation in either.
        drift_sd: the size of a weight's drift, if it is known, as a share of the task's `reward_scale`.
        grid, order: the splines' knots on each axis, and how many columns a spline spans. Categories get indicators.
        prior_sd: the size expected of a shared weight, as a share of the task's `reward_scale`.
        noise: by default the task's.
    """

    _choose, _learn, _play_rounds = Direct(choose), Direct(learn), Direct(play_rounds)

    def __init__(
        self,
        task: Task,
        *,
        seed: int | None = None,
        use_source: bool = True,
        policy: str = "thompson",
        exploration: float = 1.0,
        drift_sd: float | None = None,
        grid: int | None = None,
        order: int | None = None,
        prior_sd: float = 0.1,
        noise: float | None = None,
    ) -> None:
        super().__init__(task, seed=seed, use_source=use_source)
        samples = checks.choice("policy", policy, ("thompson", "ucb")) == "thompson"
        exploration = checks.number("exploration", exploration, above=True)
        drifts = np.array(DRIFTS if drift_sd is None else [checks.number("drift_sd", drift_sd, 0, 10)])
        models, scores = self._blank_models(len(drifts), grid, order, prior_sd, noise), np.zeros(len(drifts))
        source = self.task.source
        sites = np.zeros(len(source), np.int64) if source.sites is None else source.sites
        for arm in range(task.n_arms):
            rows = np.flatnonzero(source.arms == arm)
            by_site = [rows[sites[rows] == site] for site in np.unique(sites[rows])]
            models[:, arm], likelihoods = self._start_from(by_site, (drifts * task.reward_scale) ** 2)
            if len(by_site) > 1:  # one site cannot tell its own drift from what is shared
                scores += likelihoods
        settings = np.array([(samples, exploration, self._noise**2, self._prior[0] ** 2)], _SETTINGS)
        self._state = models, scores, settings, np.empty(self._basis.size), np.empty(task.n_arms)
        self._draws_a_round = task.n_arms

    @classmethod
    def revision(cls, task: Task, keywords: dict[str, Any]) -> int:
        return 2

    def _start_from(self, by_site: list[np.ndarray], variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each variance of the drift: the target's model of one arm, and the log-likelihood of the sites' rows."""
        size = self._basis.size
        grams, moments = np.zeros((len(variances), size, size)), np.zeros((len(variances), size))
        likelihoods = np.zeros(len(variances))
        for rows in by_site:
            gram, moment = self._evidence(rows)
            strengths, directions = np.linalg.eigh(gram)
            strengths, along = strengths.clip(0), moment @ directions
            # The share of the site's evidence, in each direction, that its drift leaves for the shared weights.
            kept = 1 / (1 + np.outer(variances, strengths))
            grams += (directions * (kept * strengths)[:, None]) @ directions.T
            moments += (kept * along) @ directions.T
            likelihoods += (np.log(kept).sum(axis=1) + variances * (kept @ along**2)) / 2
        models = np.array([self._posterior(*each) for each in zip(grams, moments, strict=True)])
        likelihoods += (np.linalg.slogdet(models[:, :-1])[1] + (models[:, -1] * moments).sum(axis=1)) / 2
        models[:, :-1] += variances[:, None, None] * np.eye(size)
        return models, likelihoods

    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.standard_normal(shape)

    @checks_rows
    def exact_probabilities(self, contexts: np.ndarray, available: np.ndarray) -> np.ndarray:
        models, scores, (settings,), *_ = self._state
        arms, features = models[leader_of(scores)], self._features(contexts)
        means = np.reshape([[mean_of(x, model) for model in arms] for x in features], available.shape)
        variances = np.reshape([[variance_of(x, model) for model in arms] for x in features], available.shape)
        widths = settings["exploration"] * np.sqrt(variances)
        if settings["samples"]:
            chances = chance_of_best(means, widths, available)
        else:
            chances = evenly_best(means + widths, available)
        blank = available & [is_blank(model, settings["flat"]) for model in arms]
        return evenly(blank, chances)
