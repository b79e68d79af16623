"""What is already built, as an entrant of a comparison: a plain policy, a trained model, or a trained agent."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from agents import Agent
from tl_bandit_envs import Task

CONTEXT_NAMES = ("context", "ctx", "x", "obs", "observation", "state")


class Fixed:
    """A function from a context to an arm. It never learns."""

    def __init__(self, policy: Callable[[Any], Any]) -> None:
        self.act = policy

    def update(self, context: Any, arm: int, reward: float) -> None:
        pass


def is_model(thing: Any) -> bool:
    """Whether it is a model or a policy of Stable-Baselines3."""
    return (
        not isinstance(thing, type)
        and all(hasattr(type(thing), name) for name in ("predict", "save"))
        and hasattr(thing, "action_space")
    )


def is_trained(thing: Any) -> bool:
    return isinstance(thing, Agent | Trained) or is_model(thing)


@dataclass(frozen=True, eq=False)
class Trained:
    """A factory of copies, so that no trial changes the original or another trial."""

    name: str
    pickled: np.ndarray
    sizes: tuple[Any, ...]

    @classmethod
    def of(cls, thing: Any) -> "Trained":
        if isinstance(thing, Agent):
            kept, sizes = thing, _sizes(thing.task)
        else:
            kept, seen = getattr(thing, "policy", thing), thing.observation_space
            sizes = getattr(thing.action_space, "n", None), seen.shape, getattr(seen, "n", None)
        return cls(f"trained {type(thing).__name__}", np.frombuffer(cloudpickle.dumps(kept), np.uint8), sizes)

    def check(self, task: Task) -> None:
        if self.sizes != _sizes(task):
            raise ValueError(f"it was trained for (arms, context shape, states) = {self.sizes}, and not {_sizes(task)}")

    def __call__(self, task: Task, seed: int) -> Any:
        copy = pickle.loads(self.pickled.data)
        if not isinstance(copy, Agent):
            return Fixed(lambda context: int(copy.predict(context, deterministic=True)[0]))
        copy.rng.bit_generator.state = np.random.default_rng([seed, 1]).bit_generator.state
        return copy


def _sizes(task: Task) -> tuple[Any, ...]:
    return task.n_arms, task.context_shape, task.n_states


def answers_contexts(function: Callable[[Any], Any], task: Task) -> bool:
    """Whether the function gives a number for a context, as a policy does and a factory cannot."""
    try:
        answer = np.asarray(function(0 if task.dim is None else np.full(task.dim, 0.5, np.float32)))
    except Exception:
        return False
    return answer.size == 1 and answer.dtype.kind in "iub"
