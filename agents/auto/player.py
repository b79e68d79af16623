"""The rounds between two checks. Only the smooth model's tiles learn in them."""

import numpy as np

from agents.auto.exploration.probabilities import ERROR, MEAN, Policy, draw_all
from agents.auto.history import History
from agents.auto.models.mixture import Mixture
from agents.auto.models.stacking import MODELS, SMOOTH
from agents.auto.rewards import Limits
from agents.auto.rounds import choose, learn_alone, play_rounds
from agents.auto.rows import Rows
from agents.compiled.jit import Direct


class Player:
    """It chooses arms and writes the outcomes into the history. Acting changes nothing."""

    _choose, _learn = Direct(choose), Direct(learn_alone)

    def __init__(self, mixture: Mixture, policy: Policy, limits: Limits, history: History, seed: int) -> None:
        self._mixture, self._policy, self._limits, self._history, self._seed = mixture, policy, limits, history, seed
        # The smooth model alone takes a short path, since the general one costs several times as much.
        alone = mixture.active == [SMOOTH] and mixture.models[SMOOTH].axes is None
        self._alone, n_arms = mixture.models[SMOOTH].fitted if alone else None, policy.by_arm.shape[1]
        self._work, self._everyone = np.zeros((3, n_arms)), np.ones(n_arms, bool)

    def act(self, x: np.ndarray) -> int:
        alone, turn = self._alone, self._seed + self._history.n
        if alone:
            return self._choose(x, turn, self._work, self._everyone, self._policy, alone.model, alone.scratch)
        return int(self._drawn(x[None], np.stack(self._mixture.estimate(x[None]), axis=1))[0])

    def update(self, x: np.ndarray, arm: int, reward: float) -> bool:
        """Gives whether a fit is due."""
        alone, history = self._alone, self._history
        if not (alone and self._limits.low <= reward <= self._limits.high):
            self.play(x[None], np.full((1, len(self._everyone)), reward), np.array([arm]))
            return self._mixture.due
        history.n += 1
        return self._learn(x, arm, reward, history.n - 1, history.points, history.outcomes, alone.model, alone.scratch)

    def play(self, points: np.ndarray, rewards: np.ndarray, pulled: np.ndarray) -> int:
        """Play the rounds, or until a fit is due, choosing where `pulled` is -1. Gives their number."""
        mixture, size, predictions = self._mixture, len(points), {}
        others, by_model = np.zeros((size, 2, len(self._everyone))), np.zeros((len(MODELS), size))
        for each in mixture.active:
            if each != SMOOTH:
                predictions[each], errors = mixture.models[each].estimate(points)
                others[:, MEAN] += mixture.weights[each] * predictions[each]
                others[:, ERROR] += mixture.weights[each] * errors
        if SMOOTH in mixture.active:
            smooth, turn = mixture.models[SMOOTH], self._seed + self._history.n
            settings = turn, float(mixture.weights[SMOOTH]), mixture.budget, *self._limits
            state = self._work, self._everyone, self._policy, smooth.fitted.model, smooth.fitted.scratch
            size = play_rounds(points, smooth.own(points), rewards, pulled, others, settings, by_model[SMOOTH], *state)
        else:
            arms = np.where(pulled < 0, self._drawn(points, others), pulled) if (pulled < 0).any() else pulled
            errors = rewards[np.arange(size), arms].clip(*self._limits) - others[np.arange(size), MEAN, arms]
            size = min(size, int(np.searchsorted(np.cumsum(errors**2), mixture.budget)) + 1)
            pulled[:size] = arms[:size]
        taken = np.arange(size), pulled[:size]
        for each, means in predictions.items():
            by_model[each, :size] = means[taken]
        self._remember(points[:size], pulled[:size], rewards[taken], by_model[:, :size])
        return size

    def predict_batch(self, rows: Rows) -> None:
        """Write down rows that happened at one time, each as it was predicted before any of them was learnt."""
        mixture, pulled = self._mixture, (np.arange(len(rows.arms)), rows.arms)
        by_model = np.zeros((len(MODELS), len(rows.arms)))
        for each in mixture.active:
            by_model[each] = mixture.models[each].estimate(rows.points, None)[0][pulled]
        self._remember(rows.points, rows.arms, rows.rewards, by_model)["joined"][1:] = True

    def _drawn(self, points: np.ndarray, estimates: np.ndarray) -> np.ndarray:
        """An arm for each of the next rounds."""
        chances = self._policy.chances(points, estimates, np.ones((len(points), len(self._everyone)), bool))
        arms = np.empty(len(points), np.int64)
        draw_all(points, self._seed + self._history.n, chances, arms)
        return arms

    def _remember(self, points: np.ndarray, arms: np.ndarray, rewards: np.ndarray, by_model: np.ndarray) -> np.ndarray:
        added, mixture = self._history.add(points, arms, rewards), self._mixture
        added["by_model"] = by_model.T
        if mixture.active:
            added["forecast"] = forecasts = sum(mixture.weights[each] * by_model[each] for each in mixture.active)
            errors = rewards.clip(*self._limits) - forecasts
            mixture.spend(float(errors @ errors))
        return added
