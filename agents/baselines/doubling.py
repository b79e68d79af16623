"""The doubling trick, for when the horizon is unknown."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from agents.base import Agent, checks_rounds, play_in_turn, probabilities_of
from agents.protocols import Context, offers_our_fast_play
from agents.registry import id_of, make
from agents.saving.archive import SavedState
from tl_bandit_envs import Task, checks

_LONGEST_EPOCH = 100_000_000  # the longest horizon that a Task can state


class Doubling(Agent):
    """Starts a new agent, with the log and twice the horizon, each time the last one's horizon is used up.

    It never reads the task's horizon. An epoch ends by its count of updates.

    Args:
        agent: an id, or a class or factory `f(task, seed=)`. By default `alg1`, or `alg3` on a tabular task.
        first_horizon: the length of the first epoch.
        keywords: go to the agent.

    Attributes:
        current: the agent of this epoch.
    """

    current: Any  # of whatever class the user names
    _epoch_horizon: int

    def __init__(
        self,
        task: Task,
        agent: str | Callable[..., Any] | None = None,
        *,
        seed: int | None = None,
        use_source: bool = True,
        first_horizon: int = 1000,
        **keywords: Any,
    ) -> None:
        super().__init__(task, seed=seed, use_source=use_source)
        if not (agent is None or isinstance(agent, str) or callable(agent)):
            raise TypeError(f"agent must be an id, a class or a factory, so that each epoch builds one; got {agent!r}")
        self._maker = agent or ("alg3" if task.dim is None else "alg1")
        self._agent_keywords = keywords
        self._begin(checks.integer("first_horizon", first_horizon, 1, _LONGEST_EPOCH), int(self.rng.integers(2**63)))
        if not offers_our_fast_play(self.current):
            self.fast_play = None  # type: ignore[assignment, method-assign]

    def act(self, context: Context) -> int:
        with self._guard:
            return self.current.act(context)

    def update(self, context: Context, arm: int, reward: float) -> None:
        with self._guard:
            self._checked_outcome(context, arm, reward)
            self.current.update(context, arm, reward)
            self._count(1)

    @property
    def act_changes_state(self) -> bool:  # type: ignore[override]
        return not id_of(type(self.current)) or self.current.act_changes_state

    @checks_rounds
    def fast_play(self, contexts: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        arms, start = np.empty(len(contexts), np.int64), 0
        while start < len(contexts):
            end = min(start + self._rounds_left, len(contexts))
            rounds = contexts[start:end], rewards[start:end]
            if offers_our_fast_play(self.current):
                arms[start:end] = self.current.fast_play(*rounds)
            else:
                arms[start:end] = play_in_turn(self.current, *rounds)
            self._count(end - start)
            start = end
        return arms

    def _predict(self, contexts: np.ndarray, deterministic: bool) -> np.ndarray:
        if isinstance(self.current, Agent):
            return Agent.predict(self.current, contexts, deterministic=deterministic)[0]
        return self._predict_otherwise(contexts, deterministic)

    def exact_probabilities(self, contexts: np.ndarray, available: np.ndarray) -> np.ndarray:
        return probabilities_of(self.current, contexts, available)

    def _widen(self, task: Task) -> None:
        if not isinstance(self.current, Agent):
            super()._widen(task)
        self.current.add_arm(task.arm_names[-1] if task.arm_names else None)
        self.task = task

    def _export(self) -> SavedState:
        epoch = {"horizon": self._epoch_horizon, "seed": self._epoch_seed, "rounds_left": self._rounds_left}
        if not id_of(type(self.current)):
            return epoch | {"current": self.current}  # which no file takes, but a trial's key does
        return epoch | {"state": self.current.saved_form()["state"], "generator": self.current.rng}

    def _restore(self, state: SavedState) -> None:
        self._begin(checks.integer("horizon", state["horizon"], 1, _LONGEST_EPOCH), state["seed"])
        self._rounds_left = checks.integer("rounds_left", state["rounds_left"], 1, self._epoch_horizon)
        form = self.current.saved_form() | {"state": state["state"], "generators": [state["generator"]]}
        self.current = self.current.from_saved_form(self.current.task, form)

    def _count(self, rounds: int) -> None:
        self._rounds_left -= rounds
        if not self._rounds_left:
            self._begin(min(2 * self._epoch_horizon, _LONGEST_EPOCH), int(self.rng.integers(2**63)))

    def _begin(self, horizon: int, seed: int) -> None:
        task, maker = replace(self.task, horizon=horizon), self._maker
        keywords = {"seed": seed, **self._agent_keywords}
        self.current = make(maker, task, **keywords) if isinstance(maker, str) else maker(task, **keywords)
        self._epoch_horizon = self._rounds_left = horizon
        self._epoch_seed = seed
