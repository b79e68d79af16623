"""One segment of learning. It joins the parts: each check does what the schedule says, and plans the next rounds."""

import copy
import math
from typing import NamedTuple

import numpy as np

from agents.auto.exploration.cells import ONE_CELL
from agents.auto.exploration.evidence import Evidence, Outlook
from agents.auto.exploration.probabilities import RECHECK, SHIFT, Policy, optimism_for
from agents.auto.history import History
from agents.auto.models.mixture import Mixture
from agents.auto.models.stacking import SMOOTH
from agents.auto.player import Player
from agents.auto.rewards import bounds_of, limits_of
from agents.auto.rows import Layout, Rows
from agents.auto.schedule import FIRST_PULLS, Schedule, first_fit_due
from agents.auto.weights.changes import SHORTEST, latest_change
from agents.auto.weights.fading import best_memory, faded, share_left
from agents.auto.weights.trust import Finding, Trust
from agents.compiled.threads import one_thread

NEW_ARM_ROWS = 400  # the most that one call gives an arm with no rows
_OUTLOOK_ROWS = 200


class Setting(NamedTuple):
    layout: Layout
    horizon: int
    seed: int


class Learner:
    """The same outcomes in the same order and batches rebuild it exactly."""

    def __init__(
        self, setting: Setting, trust: Trust, history: History, memory: float, found: Finding | None = None
    ) -> None:
        """A fresh start: from here on, nothing depends on how the history was learnt. So loading can begin here."""
        self.setting, self.trust, self.history = setting, trust, history
        self.memory = self.first_memory = memory
        self.after_end: int | None = None  # once the segment is over: how many of its last rows belong to the next
        history.take_new()
        with one_thread():
            trust.begin(history, found)
            self.schedule = Schedule(history.n, self._known, setting.horizon, memory)
            self.mixture = self._first_mixture(self._rows_to_fit())
            self._gather_evidence()
        self.first_finding = Finding(trust.weighting, trust.bias)
        self._plan()

    def update(self, x: np.ndarray, arm: int, reward: float) -> None:
        if self.player.update(x, arm, reward) or self.history.n == self.schedule.next_check:
            self._check()

    def play(self, points: np.ndarray, rewards: np.ndarray, pulled: np.ndarray) -> int:
        """Play the first few rounds, choosing where `pulled` is -1, and give their number."""
        room = self.schedule.next_check - self.history.n
        played = self.player.play(points[:room], rewards[:room], pulled[:room])
        if played == room or self.mixture.due:
            self._check()
        return played

    def learn_batch(self, rows: Rows) -> bool:
        """Rows that happened at one time. Gives whether they call for a fresh start, and so for a new learner."""
        self.player.predict_batch(rows)
        if self._has_ended(batch=len(rows.arms)):
            return False
        if self.schedule.take_batch(len(rows.arms)):
            with one_thread():
                self._learn_memory()
            return True
        if SMOOTH in self.mixture.active:
            self.mixture.models[SMOOTH].learn_batch(self._limits.winsorised(rows))
        self._check()
        return False

    def estimate(self, points: np.ndarray, errors_too: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """(n, K) means and standard errors, with the sources' bias in both."""
        if self.mixture.active:
            means, errors = self.mixture.estimate(points, "mean" if errors_too else None)
            return means + self.trust.bias.corrections, np.hypot(errors, self.trust.bias.errors)
        level = self.history.since(0)["reward"].mean() if self.history.n else 0.0
        shape = len(points), self.setting.layout.n_arms
        return np.full(shape, level), np.full(shape, np.inf)

    def policy(self, rows: int = 1) -> Policy:
        """For the rounds until the next check, or for a call that decides on more rows than that."""
        n, counts = self.history.n, self._counts
        rounds = max(rows, self._rounds_planned)
        if not self.mixture.active:
            return Policy.evenly(counts <= counts.min() + (rounds - 1) // len(counts))
        rounds_left, new = min(max(self.setting.horizon - n, n / 4), self.memory), ~self.has_rows
        by_arm = self._evidence.by_arm(rounds, self.trust.fall, self.history.pulls, self._similarity)
        by_arm[SHIFT] += self.trust.bias.corrections
        by_arm[SHIFT, new], by_arm[RECHECK, new] = -np.inf, NEW_ARM_ROWS / rounds
        by_cell = self._evidence.by_cell(rounds, rounds_left, self._similarity)
        return Policy(by_arm, self._evidence.tree, by_cell, optimism_for(rounds_left, self._known), *self._bounds)

    @property
    def has_rows(self) -> np.ndarray:
        """(K,) the arms of which the models know enough to favour them."""
        counts = self._counts if self._similarity is None else self._counts @ self._similarity
        return counts >= min(FIRST_PULLS, counts.max())

    @property
    def sources_left(self) -> float:
        """The share of the sources' weight that has not faded."""
        return share_left(self.trust.known, self.history.n, self.memory)

    def sample(self, size: int) -> Rows:
        """The target's latest rows, filled up with some of the sources'."""
        own = self.history.rows(max(self.history.n - size, 0))
        if len(own.arms) == size:
            return own
        return Rows.joined(self.trust.rows.thinned(size - len(own.arms)), own)

    def _first_mixture(self, rows: Rows) -> Mixture:
        if self.trust.active and not self.history.n:
            return copy.deepcopy(self.trust.source_model.residuals.mixture)
        mixture = Mixture(self.setting.layout, self.setting.seed)
        if self.trust.active or first_fit_due(self.history):
            mixture.select(rows)
        return mixture

    def _check(self) -> None:
        """Record the models' errors, look for a change, review the rows' weights, and fit what is due."""
        lacked_an_arm, new = self._counts.min() < FIRST_PULLS, self.history.take_new()
        if self.mixture.active:
            self.mixture.record(new["reward"].clip(*self._limits), new["by_model"])
        if self._has_ended():
            return
        with one_thread():
            reviewed = self.schedule.take_review(self.history.n)
            searched = self.schedule.take_drift_search(self.history.n)
            if reviewed:
                self.trust.review(self.history)
            if searched:
                self._learn_memory()
            refitted = self._refit_if_due(reviewed)
            if not refitted and self.mixture.active:
                self._refresh_if_due(new_arm=lacked_an_arm and self._counts.min() >= FIRST_PULLS)
            if reviewed or refitted:
                self.trust.reckon_bias(self.history.pulls)
            if reviewed or refitted or (searched and self.memory < math.inf):
                self._gather_evidence()
        self._plan()

    def _has_ended(self, batch: int = 0) -> bool:
        """A segment ends with a change, or for want of room."""
        if self.schedule.take_scan(self.history.n) or batch >= SHORTEST:
            self.after_end = latest_change(self.history, self._limits, batch) or None
        if self.after_end is None and self.history.is_full:
            self.after_end = 0
        return self.after_end is not None

    def _learn_memory(self) -> None:
        if self.mixture.active:
            parts = self.setting.layout, self.history, self.trust, self.mixture, self._limits
            self.memory = best_memory(*parts, self.memory)

    def _refit_if_due(self, reviewed: bool) -> bool:
        """Gives whether the models were fitted under the latest trust. New trust alone needs no model selection."""
        trust, n = self.trust, self.history.n
        reweighed = reviewed and trust.weights_moved(n)
        if self.mixture.active:
            moved = (reweighed or (reviewed and trust.offsets_moved(n))) and self.schedule.take_move(n)
            if moved:
                trust.adopt()  # first, since it changes the rows known
            due = self.schedule.selection_due(self._known)
        else:
            moved, due = False, first_fit_due(self.history)
        if due:
            trust.adopt()
            self.mixture.select(self._rows_to_fit(), afresh=reweighed)
            self.schedule.note_selection(self._known)
        elif moved:
            self.mixture.refit(self._rows_to_fit())
            self.schedule.note_refit(self._known)
        return due or moved

    def _refresh_if_due(self, new_arm: bool) -> None:
        aged = self.schedule.take_fading(self.history.n, self.memory)
        grown = self.mixture.active != [SMOOTH] and (self.schedule.take_refresh(self._known) or new_arm)
        if grown or aged or self.mixture.due:
            self.mixture.refresh(self._rows_to_fit(), grown, aged)

    def _rows_to_fit(self) -> Rows:
        """All the rows, faded and winsorised. The rewards' range is noted on the way."""
        sources, own = self.trust.rows, self.history.rows()
        rows = Rows.joined(sources, own)
        self._limits, self._bounds = limits_of(rows, self.setting.layout.n_arms), bounds_of(rows)
        if self.memory < math.inf:
            sources = sources._replace(weights=sources.weights * self.sources_left)
            rows = Rows.joined(sources, faded(own, self.history.ages(), self.memory))
        return self._limits.winsorised(rows)

    def _gather_evidence(self) -> None:
        if not self.mixture.active:
            return
        (layout, horizon, _), trust, sample = self.setting, self.trust, self.sample(_OUTLOOK_ROWS)
        means = self.estimate(sample.points, errors_too=False)[0]
        noise = self.mixture.noise(sample) + 1e-300
        outlook = Outlook.of(means, noise, self._bounds[1], max(horizon, self.history.n, 1))
        tree = trust.overlap.tree if trust.active else ONE_CELL
        self._evidence = Evidence(layout, tree, trust.sample, self.history, self.memory, outlook)

    def _plan(self) -> None:
        """Settle how the rounds go until the next check."""
        self._rounds_planned = self.schedule.plan_check(self.history.n, fitted=bool(self.mixture.active))
        self.history.reserve(self.schedule.next_check)
        if self.mixture.active:
            self._evidence.catch_up(self.history, self._limits)
        self.player = Player(self.mixture, self.policy(), self._limits, self.history, self.setting.seed)

    @property
    def _similarity(self) -> np.ndarray | None:
        """(K, K): how far one arm's rows are evidence on another, where the data bear that out."""
        neighbours = self.setting.layout.neighbours
        return neighbours.similarity if neighbours and self.mixture.smooth_in_arms else None

    @property
    def _known(self) -> float:
        """The weight of all the rows."""
        n = self.history.n
        own = n if self.memory == math.inf else -self.memory * math.expm1(-n / self.memory)
        return self.trust.known * self.sources_left + own

    @property
    def _counts(self) -> np.ndarray:
        """Each arm's rows, the sources' too."""
        return self.trust.counts + self.history.pulls
