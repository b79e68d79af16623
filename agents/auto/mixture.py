"""Three models, weighted by how well each foretold rewards that it had not seen (stacking; Wolpert, 1992)."""

import itertools
import math
from typing import Any

import numpy as np

from agents.auto.additive.model import Additive
from agents.auto.forest.model import TREES, Forest
from agents.auto.rows import Layout, Rows, are_rare, commonest
from agents.auto.smooth.model import Smooth

MODELS = SMOOTH, ADDITIVE, FOREST = range(3)
NAMES = ("smooth", "additive", "forest")
LEAST_WEIGHT = 0.1  # below this, a model sleeps until the next contest
FAR_BEHIND = 0.05  # below this, the smooth model, which is the dearest to try, sits that one out too
CONTEST_ROWS = 300  # with fewer rows to judge by, none sleeps
WORK = 8e9  # nanoseconds; a fit that took this long would wait for the rows to double
_HELD_OUT = 0.2
_MAX_HELD_OUT = 4_000
_MAX_RECORD = 8_000
_SMOOTH_COLUMNS = 50
_GRID = np.array([(a, b, 10 - a - b) for a, b in itertools.product(range(11), repeat=2) if a + b <= 10]) / 10
_PRIOR = np.log(1 + 27 / (_GRID > 0).sum(axis=1) ** 2)  # fewer models are likelier
HEAD_START = 12.0  # in log odds
RARE_HEAD_START = 12.0  # the additive model's, where rewards are too rare to judge the models by
_RARE_ROWS = 2_000
_AMPLE_ROWS = 15_000  # an arm, not counting a reward that most rows have; then it needs no rivals


class Mixture:
    """A model that earns little weight sleeps: it is neither fitted nor asked. A contest gives it another try."""

    def __init__(self, layout: Layout, seed: int) -> None:
        self._layout, self._seed = layout, seed
        # In a few numeric columns the smooth model can learn anything, so the others must prove themselves.
        self._few = len(layout.levels) <= 2 and (layout.tabular or not layout.levels.any())
        self._prior = self._usual_prior = _PRIOR + HEAD_START * (self._few and not layout.tabular) * _GRID[:, SMOOTH]
        self._ample, self._spread, self._plain_noise = False, 0.0, 0.0
        self.models: dict[int, Any] = {}
        self.awake: list[int] = []
        self._smooth_sits_out = False
        self.weights = np.zeros(3)
        self.noise = math.nan  # the mixture's mean squared error
        self._errors = np.empty((0, 3))  # each model's on the latest rows; NaN where it slept
        self._patience = dict.fromkeys((ADDITIVE, FOREST), math.inf)  # the squared error until its next fit

    def contest(self, rows: Rows, shifted: Rows, n_recent: int, afresh: bool) -> None:
        """Weigh all the models, and fit the winners. `shifted` are the rows with the past's offset taken off."""
        n = len(rows.arms)
        unusual = rows.weights @ (rows.rewards != commonest(rows.rewards) if self._few else np.zeros(n))
        self._ample = unusual > _AMPLE_ROWS * self._layout.n_arms and self.awake in ([], [SMOOTH])
        rare = n >= _RARE_ROWS and are_rare(rows.rewards) and not self._few
        self._prior = self._usual_prior + RARE_HEAD_START * rare * _GRID[:, ADDITIVE]
        if afresh:  # errors on the past no longer say much
            self._errors = self._errors[max(len(self._errors) - n_recent, 0) :]
        entered = [each for each in self._possible() if afresh or each != SMOOTH or not self._smooth_sits_out]
        held = min(int(_HELD_OUT * n), _MAX_HELD_OUT, len(self._errors) or n)
        untried = [each for each in entered if each not in self.awake or not len(self._errors)]
        judged = np.arange(n - held, n) if n_recent else np.sort(np.random.default_rng(0).permutation(n)[:held])
        known = np.delete(np.arange(n), judged)
        judging = not self._ample and held >= 10 and np.ptp(rows.rewards[known]) > 0 and bool(untried)
        if judging:
            self._errors = self._errors[-held:].copy() if len(self._errors) else np.full((held, 3), np.nan)
            for each in untried:
                source = rows if each == ADDITIVE else shifted
                self._fit(each, source.at(known), trial=True)
                means = self.models[each].estimate(rows.points[judged], None)[0][np.arange(held), rows.arms[judged]]
                self._errors[:, each] = shifted.rewards[judged] - means
        self.awake, self._smooth_sits_out = entered, False
        self._reweigh()
        if len(self._errors) >= CONTEST_ROWS:
            self._smooth_sits_out = SMOOTH in entered and not self._few and self.weights[SMOOTH] < FAR_BEHIND
            self.awake = [each for each in self.awake if self.weights[each] >= LEAST_WEIGHT]
            self._reweigh()
        for each in self._possible():
            if each == SMOOTH and each in self.awake and judging and each in untried and n > 5 * held:
                self.models[SMOOTH].absorb(shifted.at(judged))
            elif each in self.awake:
                self._fit(each, rows if each == ADDITIVE else shifted)
        self._patience = {each: self._patience[each] if each in self.awake else math.inf for each in self._patience}

    def record(self, errors: np.ndarray) -> None:
        """Take in each model's errors on new rows."""
        self._errors = np.concatenate([self._errors, errors])[-_MAX_RECORD:]
        spent = float(np.sum((errors[:, self.awake] @ self.weights[self.awake]) ** 2))
        self._patience = {each: left - spent for each, left in self._patience.items()}

    @property
    def budget(self) -> float:
        """The squared error that may come before a model is due to be fitted again."""
        return min(self._patience.values())

    @property
    def least_noise(self) -> float:
        """The variance of a reward, also where no error is on record."""
        if math.isnan(self.noise):
            return self.models[SMOOTH].fitted.noise if SMOOTH in self.awake else self._spread / 2
        return self.noise

    def refresh(self, rows: Rows, shifted: Rows, force: bool = False) -> None:
        self._reweigh()
        for each, left in self._patience.items():
            if each in self.awake and (left <= 0 or force):
                self._fit(each, rows if each == ADDITIVE else shifted)

    def estimate(self, points: np.ndarray, unsure: str | None = "contrast") -> tuple[np.ndarray, np.ndarray]:
        """(n, K) means and standard errors."""
        means, errors = np.zeros((2, len(points), self._layout.n_arms))
        for each in self.awake:
            found = self.models[each].estimate(points, unsure)
            means += self.weights[each] * found[0]
            errors += self.weights[each] * found[1]
        return means, errors

    def importance(self, points: np.ndarray) -> np.ndarray:
        """(2, d): how far the estimates move when a column is shuffled, and how far the arms' differences do."""
        moves, before = np.zeros((2, points.shape[1])), self.estimate(points, None)[0]
        for axis in range(points.shape[1]):
            shuffled = points.copy()
            shuffled[:, axis] = np.random.default_rng(0).permutation(points[:, axis])
            change = self.estimate(shuffled, None)[0] - before
            moves[:, axis] = np.mean(change**2), np.mean(change.var(axis=1))
        return np.sqrt(moves / np.maximum(moves.max(axis=1, keepdims=True), 1e-300))

    def _possible(self) -> list[int]:
        layout = self._layout
        if self._ample:
            return [SMOOTH]
        return [ADDITIVE] + [SMOOTH] * (layout.tabular or not layout.levels.all()) + [FOREST] * (not layout.tabular)

    def _fit(self, which: int, rows: Rows, trial: bool = False) -> None:
        if which not in self.models:
            self.models[which] = self._new(which)
        model = self.models[which]
        self._spread = spread = float(np.cov(rows.rewards, aweights=rows.weights, bias=True))
        if which == FOREST:
            model.together, model.noise = self._together(), 0.5 if math.isnan(self.noise) else self.noise / spread
            model.trees = TREES // 2 if trial else TREES
        model.fit(rows)
        if which != SMOOTH:
            # A fit is due after a share more of all the error so far; the dearer the fit, the larger the share.
            share = np.clip(math.sqrt(model.work / WORK / max(self.weights[which], 0.2)), 0.015, 0.3)
            noise = spread if math.isnan(self.noise) else self._plain_noise
            self._patience[which] = float(share * max(noise, 1e-3 * spread) * rows.weights.sum())

    def _new(self, which: int) -> Any:
        layout = self._layout
        if which != SMOOTH:
            return Additive(layout) if which == ADDITIVE else Forest(layout, self._seed)
        axes = np.flatnonzero((layout.levels == 0) | layout.tabular)
        strengths = self.models[ADDITIVE].strengths if ADDITIVE in self.models else {}
        ranked = sorted(axes, key=lambda axis: -sum(size.sum() for term, size in strengths.items() if axis in term))
        return Smooth(layout, np.sort(ranked[:_SMOOTH_COLUMNS]), self._seed)

    def _together(self) -> float:
        """The correlation between two arms' effects, as the additive model finds it."""
        shared, contrast = sum(self.models[ADDITIVE].strengths.values(), np.full(2, 1e-12))
        return float(np.clip((shared - contrast / (self._layout.n_arms - 1)) / (shared + contrast), -1, 0.95))

    def _reweigh(self) -> None:
        """The posterior mean over a grid of weights. Newer rows count more."""
        allowed = (np.delete(_GRID, self.awake, axis=1) == 0).all(axis=1)
        grid, beliefs = _GRID[allowed][:, self.awake], self._prior[allowed]
        errors = self._errors[:, self.awake]
        self._errors = self._errors[known := ~np.isnan(errors).any(axis=1)]
        if len(errors := errors[known]) >= 2:
            ages = np.linspace(0, 1, len(errors) + 1)[1:]
            losses = ((grid @ ((errors.T * ages) @ errors)) * grid).sum(axis=1) / ages.sum() + 1e-300
            self.noise, self._plain_noise = float(losses.min()), float(np.mean((errors @ grid[losses.argmin()]) ** 2))
            beliefs = beliefs - ages.sum() / 2 * np.log(losses)
        chances = np.exp(beliefs - beliefs.max())
        self.weights = np.zeros(3)
        self.weights[self.awake] = chances @ grid / chances.sum()
