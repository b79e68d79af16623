"""Algorithm 3 of Cai, Cai and Li: Procedure 1 in each state, with no bias term and no budget."""

from typing import Any

import numpy as np

from agents.base import checks_rounds, checks_rows, inherits_keywords
from agents.compiled.jit import Direct, compiled
from agents.elimination.bin_elimination import (
    ARM,
    BIN,
    UNLIMITED,
    best_arm,
    radius,
    record,
    refresh_lower_bound,
    take_turn,
)
from agents.elimination.constants import EliminationAgent
from agents.elimination.records import chances, export_records, restore_records
from agents.protocols import Context
from agents.saving.archive import SavedState
from tl_bandit_envs import Task

MAX_TABLE = 20_000_000  # states × arms


@compiled
def open_states(states: np.ndarray, arms: np.ndarray) -> None:
    for s in range(len(states)):
        for arm in arms[s]:
            arm["radius"] = radius(states[s], arm)
        refresh_lower_bound(states[s], arms[s])


@compiled
def choose(s: int, states: np.ndarray, arms: np.ndarray) -> int:
    return take_turn(states[s], arms[s], True)


@compiled
def learn(s: int, arm: int, reward: float, states: np.ndarray, arms: np.ndarray) -> None:
    record(states[s], arms[s], arm, reward)


@compiled
def play_rounds(
    contexts: np.ndarray, rewards: np.ndarray, pulled: np.ndarray, states: np.ndarray, arms: np.ndarray
) -> None:
    for t in range(len(contexts)):
        pulled[t] = arm = choose(contexts[t], states, arms)
        learn(contexts[t], arm, rewards[t, arm], states, arms)


@inherits_keywords
class TabularTransfer(EliminationAgent):
    """Algorithm 3: successive elimination in each state, seeded by the log. The keywords are MinimaxTransfer's."""

    suits = ("tabular",)
    _choose, _learn = Direct(choose), Direct(learn)

    def __init__(self, task: Task, **shared: Any) -> None:
        super().__init__(task, **shared)
        source, shape = self.task.source, (task.n_states or 0, task.n_arms)
        if shape[0] * shape[1] > MAX_TABLE:
            raise ValueError(f"{shape[0]:,} states × {shape[1]} arms is past the limit of {MAX_TABLE:,}")
        self._states = states = np.zeros(shape[0], BIN)
        states["scale"] = self._scale
        states["visits"], states["evidence"] = task.horizon, max(task.horizon, len(source))
        self._arms = arms = np.zeros(shape, ARM)
        arms["active"], arms["budget"] = True, UNLIMITED
        pairs = source.contexts * task.n_arms + source.arms
        arms["source_rows"] = rows = np.bincount(pairs, minlength=arms.size).reshape(shape)
        arms["mean"] = np.bincount(pairs, source.rewards, arms.size).reshape(shape) / np.maximum(rows, 1)
        open_states(states, arms)

    def act(self, context: Context) -> int:
        with self._guard:
            return int(self._choose(self._checked_context(context), self._states, self._arms))

    def update(self, context: Context, arm: int, reward: float) -> None:
        with self._guard:
            self._learn(*self._checked_outcome(context, arm, reward), self._states, self._arms)

    @checks_rounds
    def fast_play(self, contexts: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        pulled = np.empty(len(contexts), np.int64)
        play_rounds(contexts, rewards, pulled, self._states, self._arms)
        return pulled

    def _predict(self, contexts: np.ndarray, deterministic: bool) -> np.ndarray:
        states, arms = self._states, self._arms
        chosen = [best_arm(arms[s]) if deterministic else take_turn(states[s], arms[s], False) for s in contexts]
        return np.array(chosen, np.int64)

    @checks_rows
    def exact_probabilities(self, contexts: np.ndarray, available: np.ndarray) -> np.ndarray:
        return chances(self._states[contexts], self._arms[contexts], available)

    def _export(self) -> SavedState:
        return export_records(self._states, self._arms)

    def _restore(self, state: SavedState) -> None:
        restore_records(state, self._states, self._arms)
