"""AutoTransfer's public face. `learner.py` does the learning."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agents.auto.learner import Learner
from agents.auto.mixture import NAMES
from agents.auto.rows import Layout, Rows, commonest, reduced
from agents.compiled.base import CompiledAgent
from agents.compiled.kernel_agent import as_array, as_points
from agents.saving.archive import checked_array
from tl_bandit_envs import Task, checks

MAX_ROWS = 500_000  # of the past, and again of the target
_SHUFFLED_ROWS = 500


class AutoTransfer(CompiledAgent):
    """Good decisions with no tuning: it learns the noise, the columns that matter, and what the log is worth.

    It reads only the task's sizes, categories and log, and has no regret theorem. docs/auto.md explains the method.
    """

    def __init__(self, task: Task, *, seed: int | None = None, use_source: bool = True) -> None:
        super().__init__(task, seed=seed, use_source=use_source)
        source = self.task.source
        self._earlier_rounds = self._added_arms = 0  # the first are those that have become part of the past
        self._earlier_trust = 1.0
        self._changes: list[int] = []
        self._begin(Rows.of(as_points(source.contexts), source.arms, source.rewards, past=True))

    @classmethod
    def _revision(cls, task: Task, keywords: dict[str, Any]) -> int:
        return 2

    def act(self, context: Any) -> int:
        with self._guard:
            return self._learner.act(as_array(self._checked_context(context)))

    def update(self, context: Any, arm: int, reward: float) -> None:
        with self._guard:
            x, arm, reward = self._checked_outcome(context, arm, reward)
            self._learner.update(as_array(x), arm, reward)
            if self._learner.over:
                self._begin_again()

    def estimate(self, contexts: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Each arm's estimated mean and its standard error, as (n, K) arrays, or (K,) for a single context.

        With no log, the errors are infinite until every arm has two rows and the rewards are not all equal.
        """
        single = np.ndim(contexts) == len(self.task.context_shape)
        points = as_points(self.task.check_contexts(np.asarray(contexts)[None] if single else contexts))
        with self._guard:
            means, errors = self._learner.estimate(points, "mean")
        return (means[0], errors[0]) if single else (means, errors)

    @property
    def trust(self) -> float:
        """How much a row of the log counts, from 0 (ignored) to 1 (like a row of the target)."""
        return self._earlier_trust * self._learner.trust

    @property
    def changes(self) -> list[int]:
        """The rounds at which it believes that the rewards changed, counting its updates from 0."""
        return list(self._changes)

    @property
    def model_weights(self) -> dict[str, float]:
        """How much each of its three models counts now."""
        return dict(zip(NAMES, self._learner.mixture.weights.tolist(), strict=True))

    @property
    def relevance(self) -> np.ndarray:
        """How much each column of the context moves the estimated rewards, from 0 to 1 for the one that does most."""
        return self._importance()[0]

    def columns_that_matter(self) -> dict[str, dict[str, float]]:
        """By column name: how much it moves the "reward", and the "choice" between arms. The weightiest come first.

        Each is from 0 to 1. They describe the fitted models, and not causes.
        """
        sizes = self._importance()
        names = self.task.encoder.columns if self.task.encoder else [f"x{axis}" for axis in range(sizes.shape[1])]
        order = np.argsort(-sizes[1], kind="stable")
        return {names[axis]: {"reward": float(sizes[0, axis]), "choice": float(sizes[1, axis])} for axis in order}

    def _importance(self) -> np.ndarray:
        with self._guard:
            learner = self._learner
            if not learner.mixture.awake:
                return np.ones((2, self.task.dim or 1))
            rows = learner.recent() if learner.n >= _SHUFFLED_ROWS else Rows.joined(learner.past, learner.recent())
            return learner.mixture.importance(rows.thinned(_SHUFFLED_ROWS).points)

    def _play(self, contexts: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        return self._run(as_points(contexts), rewards, np.full(len(contexts), -1))

    def _learn_many(self, contexts: np.ndarray, arms: np.ndarray, rewards: np.ndarray) -> None:
        self._learn_rows(as_points(contexts), arms, rewards)

    def _learn_rows(self, points: np.ndarray, arms: np.ndarray, rewards: np.ndarray) -> None:
        for rows in (slice(start, start + 4096) for start in range(0, len(arms), 4096)):
            self._run(points[rows], np.repeat(rewards[rows, None], self.task.n_arms, axis=1), arms[rows].copy())

    def _run(self, points: np.ndarray, rewards: np.ndarray, pulled: np.ndarray) -> np.ndarray:
        t = 0
        while t < len(points):
            t += self._learner.play(points[t:], rewards[t:], pulled[t:])
            if self._learner.over:
                self._begin_again()
        return pulled

    def _predict(self, contexts: np.ndarray, deterministic: bool) -> np.ndarray:
        learner, points = self._learner, as_points(contexts)
        if deterministic and learner.mixture.awake:
            return (learner.estimate(points, None)[0] + learner.barred).argmax(axis=1)
        return np.array(list(map(learner.act, points)), np.int64)

    def _probabilities(self, contexts: np.ndarray, available: np.ndarray) -> np.ndarray:
        return self._learner.chances(as_points(contexts), available)

    def _widen(self, task: Task) -> None:
        """Learn the same rows again, with room for the arm."""
        recent = self._learner.recent()
        self.task, self._added_arms = task, self._added_arms + 1
        self._begin(self._past)
        self._learn_rows(recent.points, recent.arms, recent.rewards)

    def _begin(self, past: Rows) -> None:
        task = self.task
        levels = np.array([task.n_states or task.categories.get(axis, 0) for axis in range(task.dim or 1)])
        seed = np.random.SeedSequence(self._entropy, spawn_key=(self._earlier_rounds,)).generate_state(1)[0]
        layout, horizon = Layout(task.n_arms, levels, task.dim is None), task.horizon - self._earlier_rounds
        self._past = reduced(past, MAX_ROWS) if len(past.arms) > 1.01 * MAX_ROWS else past
        self._learner = Learner(
            layout,
            self._past,
            horizon,
            int(seed),
            max_rows=MAX_ROWS,
            changed=self._earlier_rounds in self._changes,
            added_arms=self._added_arms,
        )

    def _begin_again(self) -> None:
        """What came before a change, or else all that is known, becomes the past, which is then audited like a log."""
        learner = self._learner
        after, (rows, shifted) = learner.recent(learner.n - learner.since_change), learner.weighted()
        known = rows if commonest(rows.rewards) is not None else shifted  # a shift would hide that most are one value
        known = known.at(slice(len(known.arms) - learner.since_change))
        self._earlier_rounds += int(learner.n - learner.since_change)
        self._earlier_trust = self.trust
        self._changes += [self._earlier_rounds] * bool(learner.since_change)
        self._begin(known._replace(past=np.ones(len(known.arms), bool)))
        self._learn_rows(after.points, after.arms, after.rewards)

    def _known_rows(self) -> np.ndarray:
        kept = [self._past] * bool(self._earlier_rounds) + [self._learner.recent()]
        return np.vstack([super()._known_rows(), *(np.column_stack(rows[:3]) for rows in kept)])

    def _export(self) -> dict[str, Any]:
        state = {"rows": np.column_stack(self._learner.recent()[:3]), "added_arms": self._added_arms}
        earlier = {
            "earlier_rounds": self._earlier_rounds,
            "earlier_trust": self._earlier_trust,
            "changes": self._changes,
        }
        return state | (earlier | {"past": np.column_stack(self._past[:4])} if self._earlier_rounds else {})

    def _restore(self, state: dict[str, Any]) -> None:
        """The outcomes alone rebuild the agent, so a file from an earlier method is learnt by today's."""
        dim = self.task.dim or 1
        self._added_arms = checks.integer("added_arms", state.get("added_arms", 0), 0, self.task.n_arms)
        if "past" in state:
            table = checked_array(state, "past", (None, dim + 3))
            contexts, arms, rewards = self._checked_table(table[:, :-1])
            weights = checked_array({"weights": table[:, -1]}, "weights", (None,), 1e-300, 1e12)
            self._earlier_rounds = checks.integer("earlier_rounds", state["earlier_rounds"], 1)
            self._earlier_trust = checks.number("earlier_trust", state["earlier_trust"], 0, 1)
            self._changes = [checks.integer("a change", each, 1) for each in state["changes"]]
            self._begin(Rows.of(as_points(contexts), arms, rewards, past=True)._replace(weights=weights))
        elif self._added_arms:
            self._begin(self._past)
        self._learn_many(*self._checked_table(checked_array(state, "rows", (None, dim + 2))))

    def _checked_table(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._checked_outcomes(table[:, :-2].reshape(-1, *self.task.context_shape), table[:, -2], table[:, -1])
