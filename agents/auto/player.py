"""The rounds between two checks. Only the smooth model's tiles learn in them."""

import numpy as np

from agents.auto.choice import Choice, nudge
from agents.auto.history import History
from agents.auto.mixture import Mixture
from agents.auto.rewards import Limits
from agents.auto.rows import Rows
from agents.auto.smooth.rounds import MEANS, SCORES, choose, learn_alone, play_rounds
from agents.auto.stacking import ADDITIVE, MODELS, SMOOTH
from agents.compiled.jit import Direct

_BLOCK = 128  # rounds for which the other models are asked at once


class Player:
    """It chooses arms and writes the outcomes into the history. Acting changes nothing."""

    _nudge, _choose, _learn = Direct(nudge), Direct(choose), Direct(learn_alone)

    def __init__(self, mixture: Mixture, choice: Choice, limits: Limits, history: History) -> None:
        self._mixture, self.choice, self._limits, self._history = mixture, choice, limits, history
        # The smooth model alone takes a short path, since the general one costs several times as much.
        alone = mixture.awake == [SMOOTH] and mixture.models[SMOOTH].axes is None
        self._alone, self._nudges = mixture.models[SMOOTH].fitted if alone else None, np.zeros(len(choice.arms))

    def act(self, x: np.ndarray) -> int:
        choice, alone = self.choice, self._alone
        if alone:
            turn = choice.seed + self._history.n
            self._nudge(x, turn, choice.trial_chance, choice.flattery, choice.arms, self._nudges)
            return int(self._choose(x, self._nudges, choice.optimism, alone.model, alone.scratch))
        scores = self._others(x[None])[0][SCORES, 0]
        if SMOOTH not in self._mixture.awake:
            return int(scores.argmax())
        smooth = self._mixture.models[SMOOTH]
        return int(self._choose(smooth.own(x), scores, choice.optimism, smooth.fitted.model, smooth.fitted.scratch))

    def update(self, x: np.ndarray, arm: int, reward: float) -> bool:
        """Gives whether a fit is due."""
        alone, history = self._alone, self._history
        if not (alone and self._limits.low <= reward <= self._limits.high):
            self.play(x[None], np.full((1, len(self._nudges)), reward), np.array([arm]))
            return self._mixture.due
        history.n += 1
        return self._learn(x, arm, reward, history.n - 1, history.points, history.outcomes, alone.model, alone.scratch)

    def play(self, points: np.ndarray, rewards: np.ndarray, pulled: np.ndarray) -> int:
        """Play the first few rounds, or until a fit is due, choosing where `pulled` is -1. Gives their number."""
        if not self._alone:
            points, rewards, pulled = points[:_BLOCK], rewards[:_BLOCK], pulled[:_BLOCK]
        mixture, limits, size = self._mixture, (self._limits.low, self._limits.high), len(points)
        others, forecasts = self._others(points)
        by_model = np.zeros((len(MODELS), size))
        if SMOOTH in mixture.awake:
            smooth = mixture.models[SMOOTH]
            settings = self.choice.optimism, float(mixture.weights[SMOOTH]), mixture.budget, *limits
            state = smooth.fitted.model, smooth.fitted.scratch
            size = play_rounds(smooth.own(points), rewards, pulled, others, settings, by_model[SMOOTH], *state)
        else:
            arms = np.where(pulled < 0, others[SCORES].argmax(axis=1), pulled)
            errors = rewards[np.arange(size), arms].clip(*limits) - others[MEANS, np.arange(size), arms]
            size = min(size, int(np.searchsorted(np.cumsum(errors**2), mixture.budget)) + 1)
            pulled[:size] = arms[:size]
        taken = np.arange(size), pulled[:size]
        for each, means in forecasts.items():
            by_model[each, :size] = means[taken]
        self._remember(points[:size], pulled[:size], rewards[taken], by_model[:, :size])
        return size

    def foretell_batch(self, rows: Rows) -> None:
        """Write down rows that happened at one time, each as it was foretold before any of them was learnt."""
        mixture, pulled = self._mixture, (np.arange(len(rows.arms)), rows.arms)
        by_model = np.zeros((len(MODELS), len(rows.arms)))
        for each in mixture.awake:
            by_model[each] = mixture.models[each].estimate(rows.points, None)[0][pulled]
        self._remember(rows.points, rows.arms, rows.rewards, by_model)["joined"][1:] = True

    def _others(self, points: np.ndarray) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """What all but the smooth model add to the scores and to the means, in units of its weight; and their means."""
        mixture, choice, forecasts = self._mixture, self.choice, {}
        unit = mixture.weights[SMOOTH] if SMOOTH in mixture.awake else 1
        parts = np.zeros((2, len(points), len(choice.arms)))
        parts[SCORES] = choice.nudges(points, self._history.n) / unit
        for each in mixture.awake:
            if each != SMOOTH:
                forecasts[each], errors = mixture.models[each].estimate(points)
                optimism = choice.additive_optimism if each == ADDITIVE else choice.optimism
                parts[SCORES] += mixture.weights[each] / unit * (forecasts[each] + optimism * errors)
                parts[MEANS] += mixture.weights[each] / unit * forecasts[each]
        return parts, forecasts

    def _remember(self, points: np.ndarray, arms: np.ndarray, rewards: np.ndarray, by_model: np.ndarray) -> np.ndarray:
        added, mixture = self._history.add(points, arms, rewards), self._mixture
        added["by_model"] = by_model.T
        if mixture.awake:
            added["forecast"] = forecasts = sum(mixture.weights[each] * by_model[each] for each in mixture.awake)
            errors = rewards.clip(self._limits.low, self._limits.high) - forecasts
            mixture.spend(float(errors @ errors))
        return added
