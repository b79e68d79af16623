"""AutoTransfer itself: it keeps the rows, and decides when to fit again."""

import copy
import math
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agents.auto.fitting import Fitted
from agents.auto.rounds import choose, estimate_all, learn, play_rounds, scratch_for
from agents.auto.smooth import Rows, spread_out
from agents.auto.trust import Auditor
from agents.compiled.base import CompiledAgent
from agents.compiled.jit import Direct
from agents.compiled.kernel_agent import as_array, as_points
from agents.compiled.threads import one_thread
from agents.saving.archive import checked_array
from tl_bandit_envs import Task, checks

MAX_ROWS = 500_000  # of the log, and again of the target
_LATE_ROWS = 4096  # room for rounds past MAX_ROWS, which are not kept
_FIRST_PULLS = 2
_CHECK_GROWTH = 1.3


class AutoTransfer(CompiledAgent):
    """Good decisions with no tuning: it learns the noise, the smoothness, the columns that matter and the log's worth.

    It reads only the task's sizes and log, and has no regret theorem. docs/auto.md explains the method.

    Attributes:
        trust: how much a row of the log counts, from 0 (ignored) to 1 (like a row of the target).
    """

    _choose, _learn = Direct(choose), Direct(learn)

    def __init__(self, task: Task, *, seed: int | None = None, use_source: bool = True) -> None:
        super().__init__(task, seed=seed, use_source=use_source)
        source = self.task.source
        kept = spread_out(len(source), MAX_ROWS)
        if len(kept) and np.ptp(source.rewards[kept]) == 0:
            kept = kept[:0]  # such a log favours no arm, and has no noise to judge it by
        self._log = Rows(as_points(source.contexts[kept]), source.arms[kept], source.rewards[kept], np.ones(len(kept)))
        self._rows = np.zeros((1024, (task.dim or 1) + 2))  # the target's, as (context..., arm, reward)
        self._n_rows = self._checked_rows = 0
        self._counts = np.bincount(self._log.arms, minlength=task.n_arms)
        # The counts and the range are kept up only until the first fit, which they hold back.
        self._reward_range = [self._log.rewards.min(), self._log.rewards.max()] if len(kept) else []
        self._fitted: Fitted | None = None
        self._auditor: Auditor | None = None
        self.trust = 1.0 if len(kept) else 0.0
        self._next_check = 1
        with one_thread():
            if len(kept):
                self._start_auditor()
            self._check()

    def act(self, context: Any) -> int:
        x = as_array(self._checked_context(context))
        if self._fitted is None:
            return self._opening_move(x)
        return int(self._choose(x, self._optimism, self._fitted.model, self._scratch))

    def update(self, context: Any, arm: int, reward: float) -> None:
        x, arm, reward = self._checked_outcome(context, arm, reward)
        row = self._rows[min(self._n_rows, MAX_ROWS)]
        if self._fitted is None:
            row[:-2], row[-2:] = x, (arm, reward)
            self._counts[arm] += 1
            self._reward_range = [min([reward, *self._reward_range]), max([reward, *self._reward_range])]
            self._advance(1, arm)
        elif (
            self._learn(as_array(x), arm, reward, row, self._fitted.model, self._scratch)
            or self._n_rows + 1 == self._next_check
        ):
            self._advance(1, arm)
        else:
            self._n_rows += 1

    def estimate(self, contexts: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Each arm's estimated mean and its standard error, as (n, K) arrays, or (K,) for a single context.

        The errors are infinite until every arm has two rows and the rewards are not all equal.
        """
        single = np.ndim(contexts) == len(self.task.context_shape)
        points = as_points(self.task.check_contexts(np.asarray(contexts)[None] if single else contexts))
        means, variances = np.full((2, len(points), self.task.n_arms), np.inf)
        if self._fitted is None:
            rewards = self._weighted_rows().rewards
            means[:] = rewards.mean() if len(rewards) else 0
        else:
            estimate_all(points, self._fitted.model, self._scratch, means, variances)
        return (means[0], np.sqrt(variances[0])) if single else (means, np.sqrt(variances))

    @property
    def relevance(self) -> np.ndarray:
        """How much each column of the context seems to matter, from near 0 to 1."""
        if self._fitted is None or self.task.dim is None:
            return np.ones(self.task.dim or 1)
        return self._fitted.found.relevance.copy()

    def _play(self, contexts: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        points, pulled, t = as_points(contexts), np.empty(len(contexts), np.int64), 0
        while t < len(points):
            if self._fitted is None:
                pulled[t : t + 1] = super()._play(contexts[t : t + 1], rewards[t : t + 1])
                t += 1
                continue
            rounds = slice(t, t + self._next_check - self._n_rows)
            rows = self._rows[min(self._n_rows, MAX_ROWS) :]
            state = self._optimism, self._fitted.model, self._scratch
            played = play_rounds(points[rounds], rewards[rounds], pulled[rounds], rows, *state)
            t += played
            self._advance(played, int(pulled[t - 1]))
        return pulled

    def _predict(self, contexts: np.ndarray, deterministic: bool) -> np.ndarray:
        if self._fitted is None:
            return np.array([self._opening_move(x) for x in as_points(contexts)], np.int64)
        means, errors = self.estimate(contexts)
        return (means if deterministic else means + self._optimism * errors).argmax(axis=1)

    def _opening_move(self, x: np.ndarray) -> int:
        """Before the first fit: a least tried arm or, most of the time, the log's favourite if there is one.

        A hash stands in for chance, so that a batch of decisions spreads out and yet acting changes nothing.
        """
        chance, draw = divmod(int.from_bytes(blake2b(x.tobytes() + b"%d" % self._n_rows).digest()[:8]), 1 << 32)
        if self._auditor and chance % self.task.n_arms:
            return self._auditor.favourite(x)
        tied = np.flatnonzero(self._counts == self._counts.min())
        return int(tied[draw % len(tied)])

    def _advance(self, rounds: int, last_arm: int) -> None:
        self._n_rows += rounds
        due = self._n_rows == self._next_check
        if due or (self._fitted and self._fitted.model.fits[last_arm]["patience"] <= 0):
            with one_thread():
                if due:
                    self._check()
                if self._fitted and self._fitted.model.fits[last_arm]["patience"] <= 0:
                    self._fitted.fit_arm(last_arm, self._weighted_rows(last_arm))

    def _check(self) -> None:
        """At growing intervals: audit the log, and start afresh if its weight or the rows have changed much."""
        n = self._n_rows
        if n < MAX_ROWS:
            trust = self.trust
            if self._auditor and self._fitted and n > self._checked_rows:
                trust = self._auditor.weight_after(self._target_rows(self._checked_rows))
                self._checked_rows = n
            changed = not self.trust / 3 <= trust <= self.trust * 3 or self.trust < 0.9 < trust
            if self._fitted is None or changed or trust * len(self._log.arms) + n >= 2 * self._fitted.weight:
                self.trust = trust
                self._fit()
        elif self._fitted:  # no more rows are kept, so from here on only the tiles learn
            self._fitted.model.fits["patience"] = np.inf
        self._next_check = n + 1 if self._fitted is None else math.ceil(_CHECK_GROWTH * n) + 4
        self._next_check = min(self._next_check, MAX_ROWS if n < MAX_ROWS else n + _LATE_ROWS)
        if len(self._rows) <= min(self._next_check, MAX_ROWS + _LATE_ROWS):
            size = min(2 * self._next_check, MAX_ROWS + _LATE_ROWS + 1)
            self._rows = np.pad(self._rows, ((0, size - len(self._rows)), (0, 0)))
        # Exploring pays while many rounds remain for each row already known.
        known = self.trust * len(self._log.arms) + n + 1
        self._optimism = 0.55 + 0.35 * math.sqrt(math.log1p(max(self.task.horizon - n, n / 4) / known))

    def _fit(self) -> None:
        if self._counts.min() >= _FIRST_PULLS and np.ptp(self._reward_range) > 0:
            self._adopt(Fitted(self._weighted_rows(), self.task.n_arms, self.task.dim is None, self._fitted, self.rng))

    def _adopt(self, fitted: Fitted) -> None:
        self._fitted, self._scratch = fitted, scratch_for(fitted.model)

    def _start_auditor(self) -> None:
        """Fit the log alone. An arm that it lacks gets a stand-in row, and is never audited."""
        log, absent = self._log, np.flatnonzero(self._counts == 0)
        stand_ins = log.at(np.zeros(len(absent), np.int64))._replace(arms=absent)
        rows = Rows(*map(np.concatenate, zip(log, stand_ins, strict=True)))
        fitted = Fitted(rows, self.task.n_arms, self.task.dim is None, None, self.rng)
        self._auditor = Auditor(copy.deepcopy(fitted.model), fitted.found.basis, log, self.task.dim is None)
        if self._counts.min() >= _FIRST_PULLS:
            self._adopt(fitted)

    def _target_rows(self, start: int = 0) -> Rows:
        rows = self._rows[start : min(self._n_rows, MAX_ROWS)]
        return Rows(np.ascontiguousarray(rows[:, :-2]), rows[:, -2].astype(np.int64), rows[:, -1], np.ones(len(rows)))

    def _weighted_rows(self, arm: int | None = None) -> Rows:
        """The log and the target together. A log that counts for little is thinned, to save time."""
        parts, target = [], self._target_rows()
        for k in range(self.task.n_arms) if arm is None else [arm]:
            logged = np.flatnonzero(self._log.arms == k)
            kept = self._log.at(logged[spread_out(len(logged), max(1000, int(10 * self.trust * len(logged))))])
            parts.append(kept._replace(weights=kept.weights * self.trust * len(logged) / max(len(kept.arms), 1)))
            parts.append(target.at(np.flatnonzero(target.arms == k)))
        return Rows(*map(np.concatenate, zip(*parts, strict=True)))

    def _export(self) -> dict[str, Any]:
        state = {"rows": self._rows[: min(self._n_rows, MAX_ROWS)], "rounds": self._n_rows}
        return state | ({"tallies": self._fitted.model.tallies} if self._fitted and self._n_rows > MAX_ROWS else {})

    def _restore(self, state: dict[str, Any]) -> None:
        """Acting changes nothing, so the outcomes alone rebuild the agent."""
        for *context, arm, reward in checked_array(state, "rows", (None, self._rows.shape[1])).tolist():
            self.update(np.reshape(context, self.task.context_shape), int(arm), reward)
        if self._fitted and "tallies" in state:
            self._fitted.model.tallies[...] = checked_array(state, "tallies", self._fitted.model.tallies.shape)
            while self._next_check <= checks.integer("rounds", state["rounds"], MAX_ROWS, 10**10):
                self._n_rows = self._next_check
                self._check()
            self._n_rows = state["rounds"]
