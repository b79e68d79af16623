"""One stretch of learning: the past, the rows since, and when to audit, weigh and fit again."""

import functools
import math
from hashlib import blake2b

import numpy as np

from agents.auto.changes import LONGEST, rows_since_change
from agents.auto.choice import chances_from
from agents.auto.mixture import ADDITIVE, SMOOTH, Mixture
from agents.auto.rows import Layout, Rows, are_rare, bounds, commonest
from agents.auto.smooth.rounds import choose, learn_alone, play_rounds
from agents.auto.trust import Auditor
from agents.compiled.jit import Direct
from agents.compiled.threads import in_parts, one_thread
from agents.decisions import evenly

FIRST_PULLS = 2
OPTIMISM = 0.35, 0.35  # in standard errors: the least, and what is added while much is still to come
RARE_OPTIMISM = 0.4  # more for the additive model where rewards are rare, since one unlucky stretch misleads for long
_CHECK_GROWTH = 1.3
_MOST_UNCHECKED = 256
_SCANNED_EVERY = 64
_BLOCK = 128  # rounds for which the other models are asked at once
_PROBED_SHARE = 0.7
_TRIAL_PULLS = 40  # of an arm that is added, or as many as bring a few rewards where those are rare
_WILD_PULLS = 200  # an arm with one unbelievable reward is tried this often, in case there are more


class Learner:
    """Acting changes nothing here, so the same outcomes in the same order rebuild it exactly."""

    _choose, _learn = Direct(choose), Direct(learn_alone)

    def __init__(
        self, layout: Layout, past: Rows, horizon: int, seed: int, *, max_rows: int, changed: bool, added_arms: int
    ) -> None:
        self._added = np.arange(layout.n_arms) >= layout.n_arms - added_arms
        self._trial_pulls, self._foretold_from, self.since_change = float(_TRIAL_PULLS), 0, 0
        self.layout, self._horizon, self._max_rows = layout, horizon, max_rows
        self.over = False  # whether it is time for a new learner, with these rows as its past
        # Equal rewards favour no arm.
        self.past = past if len(past.arms) and np.ptp(past.rewards) else past.at(slice(0))
        self.mixture = Mixture(layout, seed)
        self.trust = 1.0 if len(self.past.arms) else 0.0
        self.n, self._past_weight, self._varied = 0, float(self.past.weights.sum()), False
        self._dim = len(layout.levels)
        # Rows of (context..., arm, reward, each model's forecast, the mixture's).
        self._table = np.zeros((1024, self._dim + 6))
        self._counts = np.bincount(self.past.arms, minlength=layout.n_arms)
        self._recorded = self._audited = self._next_audit = self._scanned = 0
        self._contested = self._fitted = self._offset = 0.0
        self._bounds, self._rare = (-math.inf, math.inf), False
        self._promising = np.zeros(layout.n_arms, bool)
        self._nothing = np.zeros(layout.n_arms)
        self._auditor: Auditor | None = None
        self._latest_audit = self.trust, 0.0
        with one_thread():
            if self.trust:
                self._contest(afresh=False)
                self._auditor = Auditor(self.mixture, self.weighted()[0], layout, changed)
        self._plan()

    def act(self, x: np.ndarray) -> int:
        if self._alone:
            return int(self._choose(x, self._nothing, self.optimism, self._alone.model, self._alone.scratch))
        if (forced := self.forced_arm(x)) >= 0:
            return forced
        scores = self._others(x[None])[0][0, 0]
        if SMOOTH not in self.mixture.awake:
            return int(scores.argmax())
        smooth = self.mixture.models[SMOOTH]
        return int(self._choose(smooth.own(x), scores, self.optimism, smooth.fitted.model, smooth.fitted.scratch))

    def update(self, x: np.ndarray, arm: int, reward: float) -> None:
        """With the smooth model alone, this skips the general path, which costs several times as much."""
        if not (self._alone and self._bounds[0] <= reward <= self._bounds[1]):
            self.play(x[None], np.full((1, self.layout.n_arms), reward), np.array([arm]))
            return
        due = self._learn(x, arm, reward, self._table, self.n, self._alone.model, self._alone.scratch)
        self.n += 1
        if due or self.n == self._next_check:
            self._check()

    def play(self, points: np.ndarray, rewards: np.ndarray, pulled: np.ndarray) -> int:
        """Play the first few rounds, choosing where `pulled` is -1, and give their number."""
        size = min(len(points), self._next_check - self.n, _MOST_UNCHECKED if self._alone else _BLOCK)
        if self._forcing and pulled[0] < 0:
            size, pulled[0] = 1, self.forced_arm(points[0])
        elif self._forcing:
            size = min([size, *np.flatnonzero(self._wanted[pulled[:size]])[:1] + 1])
        points, rewards, pulled, mixture = points[:size], rewards[:size], pulled[:size], self.mixture
        table = self._table[self.n : self.n + size]
        others, forecasts = self._others(points)
        budget, due = mixture.budget - self._spent, False
        if SMOOTH in mixture.awake:
            smooth, foretold = mixture.models[SMOOTH], np.empty(size)
            settings = self.optimism, float(mixture.weights[SMOOTH]), budget, *self._bounds
            state = smooth.fitted.model, smooth.fitted.scratch
            size = play_rounds(smooth.own(points), rewards, pulled, others, settings, foretold, *state)
            table[:, self._dim + 2], due = foretold, bool(smooth.fitted.model.fits[pulled[size - 1]]["patience"] <= 0)
            arms = pulled[:size]
        else:
            arms = np.where(pulled < 0, others[0].argmax(axis=1), pulled)
            errors = rewards[np.arange(size), arms].clip(*self._bounds) - others[1, np.arange(size), arms]
            size = min(size, int(np.searchsorted(np.cumsum(errors**2), budget)) + 1)
            pulled[:size] = arms = arms[:size]
        table, taken = table[:size], (np.arange(size), arms)
        table[:, : self._dim], table[:, self._dim], table[:, self._dim + 1] = points[:size], arms, rewards[taken]
        for each, means in forecasts.items():
            table[:, self._dim + 2 + each] = means[taken]
        table[:, -1] = sum(mixture.weights[each] * table[:, self._dim + 2 + each] for each in mixture.awake)
        self._spent += float(np.sum((rewards[taken].clip(*self._bounds) - table[:, -1]) ** 2))
        self.n += size
        if due or self._wanted[arms[-1]] or self.n == self._next_check or self._spent >= mixture.budget:
            self._check()
        return size

    def forced_arm(self, x: np.ndarray) -> int:
        """An arm that must be tried whatever the models say, or -1.

        A hash stands in for chance, so that a batch of decisions spreads out and yet acting changes nothing.
        """
        if not self._forcing:
            return -1
        chance, draw = divmod(int.from_bytes(blake2b(x.tobytes() + b"%d" % self.n).digest()[:8]), 1 << 32)
        share, arms = self._forcing
        arms = self._auditor.probed_arms(x) if self._probes and self._auditor else arms
        return int(arms[draw % len(arms)]) if chance < share * (1 << 32) else -1

    def chances(self, points: np.ndarray, available: np.ndarray) -> np.ndarray:
        """The arms that must be tried get their share, but in a large batch no more rows than they need."""
        if not self.mixture.awake:
            lacking = available & (self._counts < FIRST_PULLS)
            return evenly(
                lacking if len(points) <= FIRST_PULLS * np.count_nonzero(self._wanted) else available, available
            )
        known = available & (self.barred == 0)
        chances = in_parts(functools.partial(chances_from, self.mixture), points, evenly(known, available) > 0)
        if self._probes:
            share = min(_PROBED_SHARE, 2 * self._probes / max(len(points), 1))
            chances += share * (evenly(available) - chances)
        if self._wanted.any():
            share = min(self._wanted.mean(), 10 * self._trial_pulls * self._wanted.sum() / max(len(points), 1))
            chances += share * (evenly(available & self._wanted, chances) - chances)
        return chances

    def estimate(self, points: np.ndarray, unsure: str | None) -> tuple[np.ndarray, np.ndarray]:
        if self.mixture.awake:
            return self.mixture.estimate(points, unsure)
        level, shape = self.recent().rewards.mean() if self.n else 0.0, (len(points), self.layout.n_arms)
        return np.full(shape, level), np.full(shape, np.inf)

    def recent(self, start: int = 0) -> Rows:
        table = self._table[start : self.n]
        return Rows.of(table[:, : self._dim], table[:, self._dim], table[:, self._dim + 1], past=False)

    def weighted(self) -> tuple[Rows, Rows]:
        """All the rows, with wild rewards reined in; and the same with the past's offset taken off."""
        past, recent = self.past, self.recent()
        usual = [commonest(each.rewards) for each in (past, recent)] if self._offset and self.n >= 10 else [None]
        exact = usual[0] - usual[1] if None not in usual and not (past.rewards == usual[1]).any() else 0  # type: ignore[operator]
        rows = Rows.joined(past._replace(rewards=past.rewards - exact, weights=past.weights * self.trust), recent)
        self._bounds = low, high = bounds(rows, self.layout.n_arms)
        self._rare = are_rare(rows.rewards)
        self._promising = np.bincount(rows.arms[rows.rewards > high], minlength=self.layout.n_arms) > 0
        rows = rows._replace(rewards=rows.rewards.clip(low, high))
        return rows, rows._replace(rewards=rows.rewards - (self._offset - exact) * rows.past) if self._offset else rows

    def _others(self, points: np.ndarray) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """What the models that learn only at a fit add to the scores and to the means; and each one's means."""
        mixture, forecasts = self.mixture, {}
        parts = np.zeros((2, len(points), self.layout.n_arms))
        parts[0] = self.barred
        for each in mixture.awake:
            if each != SMOOTH:
                forecasts[each], errors = mixture.models[each].estimate(points)
                weight = mixture.weights[each] / (mixture.weights[SMOOTH] or 1)
                extra = RARE_OPTIMISM if each == ADDITIVE and self._rare else 0
                parts[0] += weight * (forecasts[each] + (self.optimism + extra) * errors)
                parts[1] += weight * forecasts[each]
        return parts, forecasts

    def _check(self) -> None:
        mixture, new = self.mixture, self._table[self._recorded : self.n, self._dim :]
        lacking = self._counts.min() < FIRST_PULLS
        self._counts += np.bincount(new[:, 0].astype(np.int64), minlength=self.layout.n_arms)
        if mixture.awake:
            errors = np.full((len(new), 3), np.nan)
            errors[:, mixture.awake] = new[:, 1:2].clip(*self._bounds) - new[:, 2:5][:, mixture.awake]
            mixture.record(errors)
        self._recorded, self.over = self.n, self.n >= self._max_rows
        if self._saw_change():
            self.over = True
            return
        with one_thread():
            changed = self._audit()
            if not mixture.awake:
                self._varied |= bool((new[:, 1] != self._table[0, self._dim + 1]).any())
                if self._varied and (self._counts.min() >= FIRST_PULLS or self.n >= 20 * self.layout.n_arms):
                    self._contest(afresh=False)
            elif changed or self._known >= 2 * self._contested:
                self._contest(afresh=changed)
            else:
                self._refresh(force=lacking and self._counts.min() >= FIRST_PULLS)
        self._plan()

    def _saw_change(self) -> bool:
        if not self.mixture.awake:
            self._foretold_from = self.n
        elif self.n >= self._scanned + _SCANNED_EVERY:
            table, self._scanned = (
                self._table[max(self._foretold_from, self.n - 3 * LONGEST) : self.n, self._dim :],
                self.n,
            )
            errors = table[:, 1].clip(*self._bounds) - table[:, -1]
            self.since_change = rows_since_change(errors, table[:, 0].astype(np.int64), self.layout.n_arms)
        return self.since_change > 0

    def _audit(self) -> bool:
        """Whether the past's weight or offset has changed much."""
        if self._auditor is None or self.n < self._next_audit:
            return False
        new, auditor = self.recent(self._audited), self._auditor
        trust = auditor.weight_after(new._replace(rewards=new.rewards.clip(*self._bounds)))
        self._audited, self._next_audit = self.n, math.ceil(_CHECK_GROWTH * self.n) + 4
        if auditor.probes_left(self.n) > 0:
            self._next_audit = self.n + 3 + self.n // 16
        offset = auditor.offset if trust == 1 else 0.0
        moved = abs(offset - self._offset) > 0.3 * math.sqrt(auditor.noise)
        self._latest_audit = trust, offset
        return not self.trust / 3 <= trust <= self.trust * 3 or self.trust < 0.9 < trust or moved

    def _contest(self, afresh: bool) -> None:
        self.trust, self._offset = self._latest_audit
        rows, shifted = self.weighted()
        self.mixture.contest(rows, shifted, self.n, afresh)
        rare = np.mean(rows.rewards != commonest(rows.rewards)) if self._added.any() else 1
        self._trial_pulls = float(np.clip(6 / rare, _TRIAL_PULLS, 15 * _TRIAL_PULLS))
        self._contested = self._fitted = self._known

    def _refresh(self, force: bool) -> None:
        mixture = self.mixture
        due = (
            np.flatnonzero(mixture.models[SMOOTH].fitted.model.fits["patience"] <= 0) if SMOOTH in mixture.awake else ()
        )
        stale = (force or self._known > 1.25 * self._fitted) and mixture.awake != [SMOOTH]
        if len(due) or stale or mixture.budget <= 0:
            rows, shifted = self.weighted()
            for arm in due:
                mixture.models[SMOOTH].fit_arm(int(arm), shifted)
            mixture.refresh(rows, shifted, force=stale)
            self._fitted = self._known if stale else self._fitted

    @property
    def _known(self) -> float:
        return self.trust * self._past_weight + self.n

    def _plan(self) -> None:
        """Settle how the rounds go until the next check."""
        mixture, n, counts = self.mixture, self.n, self._counts
        self._wanted = wanted = (
            (counts < FIRST_PULLS)
            | (self._promising & (counts < _WILD_PULLS))
            | (self._added & (counts < self._trial_pulls))
        )
        self._probes = max(self._auditor.probes_left(n), 0) if self._auditor else 0
        # The models know too little of an arm with no rows, so it gets just its share.
        self.barred = np.where((counts < FIRST_PULLS) & (counts.max() >= FIRST_PULLS), -np.inf, 0)
        self._forcing: tuple[float, np.ndarray] | None = None
        if not mixture.awake:
            self._forcing = 1.0, np.flatnonzero(counts == counts.min())
        elif self._probes:
            self._forcing = _PROBED_SHARE, np.arange(len(counts))
        elif wanted.any():
            self._forcing = wanted.mean(), np.flatnonzero(wanted)
        smooth = mixture.models[SMOOTH] if mixture.awake == [SMOOTH] and not self._forcing else None
        self._alone = smooth.fitted if smooth and smooth.axes is None else None
        due = [
            (n // _MOST_UNCHECKED + 1) * _MOST_UNCHECKED,
            n + 1 + n // 8,
            self._max_rows,
            *[self._next_audit] * bool(self._auditor),
        ]
        self._next_check, self._spent = n + 1 if not mixture.awake else max(n + 1, min(due)), 0.0
        if len(self._table) < self._next_check:
            self._table = np.pad(self._table, ((0, len(self._table)), (0, 0)))
        # Exploring pays while many rounds remain for each row already known.
        self.optimism = OPTIMISM[0] + OPTIMISM[1] * math.sqrt(
            math.log1p(max(self._horizon - n, n / 4) / (self._known + 1))
        )
