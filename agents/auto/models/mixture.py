"""The three models together: which are active, how they are fitted, and their weighted estimate."""

import math
from typing import Any

import numpy as np

from agents.auto.models.additive.model import Additive
from agents.auto.models.forest.model import TREES, Forest
from agents.auto.models.smooth.model import Smooth
from agents.auto.models.stacking import ADDITIVE, FOREST, SMOOTH, Stacking
from agents.auto.rows import Layout, Rows, commonest
from agents.auto.schedule import patience_for

LEAST_WEIGHT = 0.1  # below this, a model is inactive until the next selection
FAR_BEHIND = 0.05  # below this, the smooth model, which is the dearest to try, sits that one out too
SELECTION_ROWS = 300  # with fewer rows to judge by, all stay active
HELD_OUT, MAX_HELD_OUT = 0.2, 4_000
SMOOTH_START, HEAD_START = 5.0, 12.0  # in log odds: the smooth model's, and the additive one's
AMPLE_ROWS = 15_000  # an arm, not counting a reward that most rows have; then the smooth model needs no rivals
SMOOTH_COLUMNS = 50


class Mixture:
    """A model that earns little weight is inactive: neither fitted nor asked, until the next model selection."""

    def __init__(self, layout: Layout, seed: int) -> None:
        self._layout, self._seed = layout, seed
        self.models: dict[int, Any] = {}
        self.active: list[int] = []
        self.stacking = Stacking()
        self._smooth_sits_out = False
        self._patience: dict[int, float] = {}  # the squared error until a model's next fit

    @property
    def weights(self) -> np.ndarray:
        return self.stacking.weights

    @property
    def budget(self) -> float:
        """The squared error that may come before the additive model or the forest is due to be fitted again."""
        return min(self._patience.values(), default=math.inf)

    @property
    def due(self) -> bool:
        return self.budget <= 0 or (SMOOTH in self.active and bool(self.models[SMOOTH].due_arms()))

    @property
    def smooth_in_arms(self) -> bool:
        return ADDITIVE in self.models and self.models[ADDITIVE].smooth_in_arms

    def noise(self, rows: Rows) -> float:
        """The variance of a reward, also where no error is on record."""
        if not math.isnan(self.stacking.noise):
            return self.stacking.noise
        return self.models[SMOOTH].fitted.noise if SMOOTH in self.active else rows.shifted().variance() / 2

    def select(self, rows: Rows, afresh: bool = False) -> None:
        """Weigh all the models, and fit the winners. `afresh` forgets their errors on the sources' rows."""
        stacking, ample = self.stacking, self._is_ample(rows)
        if afresh:
            stacking.keep_latest(int(np.sum(~rows.past)))
        if len(stacking.errors) < SELECTION_ROWS <= HELD_OUT * rows.weights.sum():  # a trial can tell more
            stacking.keep_latest(0)
        entered = [SMOOTH] if ample else self._candidates(afresh)
        untried = [each for each in entered if each not in self.active or not len(stacking.errors)]
        held_out = None if ample else self._try_out(untried, rows)
        stacking.head_starts = self._head_starts()
        self.active, self._smooth_sits_out, self._patience = entered, False, {}
        stacking.weigh(self.active)
        if len(stacking.errors) >= SELECTION_ROWS:
            self._smooth_sits_out = SMOOTH in entered and not self._few_columns and self.weights[SMOOTH] < FAR_BEHIND
            self.active = [each for each in entered if self.weights[each] >= LEAST_WEIGHT]
            stacking.weigh(self.active)
        for each in self.active:
            # The smooth model's trial saw nearly all of a long log, so the rest need only go into its tiles.
            if each == SMOOTH and each in untried and held_out and len(held_out.arms) < int(HELD_OUT * len(rows.arms)):
                self.models[SMOOTH].absorb(held_out.shifted())
            else:
                self._fit(each, rows)

    def refit(self, rows: Rows) -> None:
        """Fit the models that are active, and no others."""
        for each in self.active:
            self._fit(each, rows)

    def record(self, rewards: np.ndarray, forecasts: np.ndarray) -> None:
        """Take in what each model predicted for new rows."""
        errors = np.full(forecasts.shape, np.nan)
        errors[:, self.active] = rewards[:, None] - forecasts[:, self.active]
        self.stacking.record(errors)

    def spend(self, squared_error: float) -> None:
        self._patience = {each: left - squared_error for each, left in self._patience.items()}

    def refresh(self, rows: Rows, grown: bool, aged: bool) -> None:
        """Fit what is due. The additive model and the forest are due if the rows have `grown`, and all if `aged`."""
        if SMOOTH in self.active:
            for arm in range(self._layout.n_arms) if aged else self.models[SMOOTH].due_arms():
                self.models[SMOOTH].fit_arm(arm, rows.shifted())
        self.stacking.weigh(self.active)
        for each, left in list(self._patience.items()):
            if grown or aged or left <= 0:
                self._fit(each, rows)

    def estimate(self, points: np.ndarray, unsure: str | None = "contrast") -> tuple[np.ndarray, np.ndarray]:
        """(n, K) means, and standard errors of each arm's "mean", of its "contrast" with the rest, or of none."""
        means, errors = np.zeros((2, len(points), self._layout.n_arms))
        for each in self.active:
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

    @property
    def _few_columns(self) -> bool:
        """In states, or in one or two numbers, the smooth model can learn anything."""
        layout = self._layout
        return layout.tabular or (len(layout.levels) <= 2 and not layout.levels.any())

    def _is_ample(self, rows: Rows) -> bool:
        if not self._few_columns or self.active not in ([], [SMOOTH]):
            return False
        return bool(rows.weights @ (rows.rewards != commonest(rows.rewards)) > AMPLE_ROWS * self._layout.n_arms)

    def _head_starts(self) -> np.ndarray:
        starts = np.zeros(3)
        if self.smooth_in_arms:  # it alone can tell of arms between
            starts[ADDITIVE] = HEAD_START
        elif self._few_columns and len(self._layout.levels) == 2:  # in one column, the additive model is a curve too
            starts[SMOOTH] = SMOOTH_START
        return starts

    def _candidates(self, afresh: bool) -> list[int]:
        """The additive model comes first, since the other two take settings from it."""
        layout, candidates = self._layout, [ADDITIVE]
        has_numbers = layout.tabular or not layout.levels.all()
        if has_numbers and (afresh or not self._smooth_sits_out):
            candidates.append(SMOOTH)
        if not layout.tabular:
            candidates.append(FOREST)
        return candidates

    def _try_out(self, untried: list[int], rows: Rows) -> Rows | None:
        """Fit those models without the latest rows, and record their errors there. Gives the rows held out."""
        stacking, n = self.stacking, len(rows.arms)
        held = min(int(HELD_OUT * n), MAX_HELD_OUT, len(stacking.errors) or n)
        if held < 10 or not untried:
            return None
        # The sources' rows have no order in time, and may be sorted.
        shuffled = np.random.default_rng(0).permutation(np.flatnonzero(rows.past))[::-1]
        order = np.append(shuffled, np.flatnonzero(~rows.past))
        known, held_out = rows.at(np.sort(order[:-held])), rows.at(order[-held:])
        if not (np.ptp(known.rewards) and np.ptp(known.rewards - known.offsets)):
            return None
        stacking.keep_latest(held)
        if not len(stacking.errors):
            stacking.record(np.full((held, 3), np.nan))
        for each in untried:
            self._fit(each, known, trial=True)
            means = self.models[each].estimate(held_out.points, None)[0]
            errors = held_out.shifted().rewards - means[np.arange(held), held_out.arms]
            stacking.errors[:, each] = errors * np.sqrt(held_out.weights / held_out.weights.mean())
        return held_out

    def _fit(self, which: int, rows: Rows, trial: bool = False) -> None:
        if which not in self.models:
            self.models[which] = self._new(which)
        model, shifted, stacking = self.models[which], rows.shifted(), self.stacking
        spread, judged = shifted.variance(), not math.isnan(stacking.noise)
        if which == FOREST:
            model.together, model.noise = self._together(), stacking.noise / spread if judged else 0.5
            model.trees = TREES // 2 if trial else TREES
        model.fit(rows if which == ADDITIVE else shifted)  # it alone can put an offset on the log odds
        if which != SMOOTH:
            noise = max(stacking.plain_noise, 1e-3 * spread) if judged else spread
            self._patience[which] = patience_for(model.work, self.weights[which], noise * rows.weights.sum())

    def _new(self, which: int) -> Any:
        layout = self._layout
        if which == ADDITIVE:
            return Additive(layout)
        if which == FOREST:
            return Forest(layout, self._seed)
        axes = np.flatnonzero((layout.levels == 0) | layout.tabular)
        strengths = self.models[ADDITIVE].strengths if ADDITIVE in self.models else {}
        ranked = sorted(axes, key=lambda axis: -sum(size.sum() for term, size in strengths.items() if axis in term))
        return Smooth(layout, np.sort(ranked[:SMOOTH_COLUMNS]), self._seed)

    def _together(self) -> float:
        """The correlation between two arms' effects, as the additive model finds it."""
        shared, contrast = sum(self.models[ADDITIVE].strengths.values(), np.full(2, 1e-12))
        return float(np.clip((shared - contrast / (self._layout.n_arms - 1)) / (shared + contrast), -1, 0.95))
