"""What is already built, as an agent of a comparison: a plain policy, a trained model, or a trained agent."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from agents import Agent
from agents.protocols import Context
from tl_bandit_envs import Task

CONTEXT_NAMES = ("context", "ctx", "x", "obs", "observation", "state")


class Fixed:
    """A function from a context to an arm. It never learns."""

    def __init__(self, policy: Callable[[Any], Any]) -> None:
        self._policy = policy

    def act(self, context: Context) -> Any:
        answer = self._policy(context)
        return int(answer) if isinstance(answer, bool | np.bool_) else answer

    def update(self, context: Context, arm: int, reward: float) -> None:
        pass


class Translated:
    """An agent from one table on another, which may encode the same person differently, or number the arms so."""

    def __init__(self, agent: Agent, task: Task) -> None:
        own = agent.task
        self._agent, self._places = agent, arm_places(own, task).tolist()
        if sorted(self._places) != list(range(task.n_arms)):
            raise ValueError(f"it was trained for the arms {own.arm_names or own.n_arms}, and not {task.arm_names}")
        self._recode = task.encoder.recoder(own.encoder) if own.encoder and task.encoder else None
        self._context(np.full(task.context_shape, 0.5))  # a missing column shows now

    @property
    def needed(self) -> bool:
        return bool(self._recode) or self._places != sorted(self._places)

    def act(self, context: Context) -> int:
        return self._places[self._agent.act(self._context(context))]

    def update(self, context: Context, arm: int, reward: float) -> None:
        self._agent.update(self._context(context), self._places.index(arm), reward)

    def _context(self, context: Context) -> Any:
        return self._recode(np.asarray(context, float)[None])[0] if self._recode else context


def arm_places(own: Task, task: Task) -> np.ndarray:
    """Each of the agent's arms among the log's, or -1."""
    if own.arm_names and task.arm_names:
        numbers = {name.casefold(): arm for arm, name in enumerate(task.arm_names)}
        places = np.array([numbers.get(name.casefold(), -1) for name in own.arm_names])
        if places.max() < 0:
            raise ValueError(f"the agent's arms are {own.arm_names}, and none is among the log's, {task.arm_names}")
        return places
    return np.where(np.arange(own.n_arms) < task.n_arms, np.arange(own.n_arms), -1)


def is_model(thing: object) -> bool:
    """Whether it is a model or a policy of Stable-Baselines3."""
    return (
        not isinstance(thing, type)
        and not _learns(thing)
        and all(hasattr(type(thing), name) for name in ("predict", "save"))
        and hasattr(thing, "action_space")
    )


def is_trained(thing: object) -> bool:
    return isinstance(thing, Trained) or _learns(thing) or is_model(thing)


def _learns(thing: object) -> bool:
    return all(callable(getattr(type(thing), verb, None)) for verb in ("act", "update"))


@dataclass(frozen=True, eq=False)
class Trained:
    """A factory of copies, so that no trial changes the original or another trial."""

    name: str
    pickled: np.ndarray
    sizes: tuple[Any, ...] | None  # None if it does not say

    @classmethod
    def of(cls, thing: Any) -> "Trained":
        sizes = _sizes(thing.task) if isinstance(getattr(thing, "task", None), Task) else None
        return cls(f"trained {type(thing).__name__}", np.frombuffer(cloudpickle.dumps(thing), np.uint8), sizes)

    def original(self) -> Any:
        return pickle.loads(self.pickled.data)

    def check(self, task: Task) -> None:
        if not (task.encoder and isinstance(self(task, 0), Translated)) and self.sizes not in (None, _sizes(task)):
            raise ValueError(f"it was trained for (arms, context shape, states) = {self.sizes}, and not {_sizes(task)}")

    def __call__(self, task: Task, seed: int | None) -> Any:
        copy = self.original()
        if not isinstance(copy, Agent):
            return copy
        if seed is not None:
            copy.reseed_streams(seed)
        if task.encoder and (copy.task.encoder or copy.task.arm_names):
            translated = Translated(copy, task)
            return translated if translated.needed else copy
        return copy


def _sizes(task: Task) -> tuple[object, ...]:
    return task.n_arms, task.context_shape, task.n_states


def answers_contexts(function: Callable[[Any], Any], task: Task) -> bool:
    """Whether the function gives a number for a context, as a policy does and a factory cannot."""
    try:
        answer = np.asarray(function(0 if task.dim is None else np.full(task.dim, 0.5, np.float32)))
    except Exception:
        return False
    return answer.size == 1 and answer.dtype.kind in "iubf"
