"""What stands between an env and a Stable-Baselines3 model: Gymnasium's wrappers, and then VecNormalize."""

import copy
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

_SAMPLES = 32


def wrappers_of(env: gym.Env) -> list[Any]:
    """From the innermost out."""
    return [*wrappers_of(env.env), env] if isinstance(env, gym.Wrapper) else []


def detached(wrapper: gym.Wrapper) -> gym.Wrapper:
    """A copy that can be used without moving the original's state. It wraps the same env."""
    return copy.deepcopy(wrapper, {id(wrapper.env): wrapper.env})


def vector_env_of(model: "BaseAlgorithm") -> object:
    """The model's vector env without its wrappers, or None, as for a model that was loaded without one."""
    return getattr(getattr(model, "env", None), "unwrapped", None)


def single_env_of(model: "BaseAlgorithm") -> Any:
    """The first of the model's envs, or None if it has none in this process."""
    return getattr(vector_env_of(model), "envs", [None])[0]


@dataclass(frozen=True)
class ModelView:
    """Turns contexts into what a model is used to seeing, and its actions into arms."""

    wrappers: list[gym.Wrapper]
    normaliser: Any

    @classmethod
    def of(cls, model: "BaseAlgorithm") -> "ModelView":
        kinds = gym.ObservationWrapper | gym.ActionWrapper | gym.RewardWrapper
        wrappers = [detached(each) for each in wrappers_of(single_env_of(model)) if isinstance(each, kinds)]
        for wrapper in wrappers:
            if isinstance(wrapper, gym.wrappers.NormalizeObservation):
                wrapper.update_running_mean = False
        return cls(wrappers, model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None)

    def without(self, applied: Collection[gym.Wrapper]) -> "ModelView":
        """Less the wrappers that an env has applied already."""
        kept = list(self.wrappers)
        for wrapper in applied:
            if twins := [each for each in kept if _are_twins(each, wrapper)]:
                kept.remove(twins[0])
        return replace(self, wrappers=kept)

    def of_kind(self, kind: type) -> list[Any]:
        return [each for each in self.wrappers if isinstance(each, kind)]

    def wrapped(self, contexts: np.ndarray) -> np.ndarray:
        """A batch of contexts as they reach the normaliser."""
        for wrapper in self.of_kind(gym.ObservationWrapper):
            contexts = np.array([wrapper.observation(context) for context in contexts])
        return contexts

    def normalised(self, wrapped: np.ndarray) -> np.ndarray:
        return wrapped if self.normaliser is None else self.normaliser.normalize_obs(wrapped)

    def arm(self, action: int) -> int:
        for wrapper in reversed(self.of_kind(gym.ActionWrapper)):
            action = wrapper.action(action)
        return int(action)


def _are_twins(one: Any, other: Any) -> bool:
    """The class says what a wrapper does, except for Gymnasium's two that take any function."""
    if type(one) is not type(other):
        return False
    if type(one) is gym.wrappers.TransformObservation:
        spaces = one.env.observation_space, other.env.observation_space
    elif type(one) is gym.wrappers.TransformAction:
        spaces = one.action_space, other.action_space
    else:
        return True
    if spaces[0] != spaces[1]:
        return False
    (space := copy.deepcopy(spaces[0])).seed(0)
    samples = [space.sample() for _ in range(_SAMPLES)]
    own, again, others = ([each.func(copy.copy(sample)) for sample in samples] for each in (one, one, other))
    is_random = not np.array_equal(own, again)
    return is_random or np.array_equal(own, others)
