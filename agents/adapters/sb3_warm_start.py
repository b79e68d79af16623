"""Putting a source log into a Stable-Baselines3 model.

The network's output for each arm is fitted to the logged rewards by least squares, which needs no propensities.
For DQN those outputs are its values. For PPO and A2C they are the policy's logits, so that it prefers the better arms.
"""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import gymnasium as gym
import numpy as np

from agents.adapters.sb3_view import ModelView
from agents.adapters.wrapper_effects import out_of_sight, spelled_out, unrepeated
from tl_bandit_envs import Task, checks
from tl_bandit_envs.extras import require

if TYPE_CHECKING:
    import torch
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecNormalize

Model = TypeVar("Model")

_MOST_STEPS, _ROWS_A_STEP = 600, 4
_BATCH, _LEARNING_RATE = 256, 0.02
_SAMPLE = 1_000  # rows on which the fitted network is measured
_MOST_GREED = 0.95  # how far a long log moves the chance of the best arm from 1 / K towards 1
_ROWS_FOR_HALF = 50  # with this many rows an arm, it moves half as far
_SHARPNESSES = np.geomspace(0.1, 100, 61)


def warm_start(model: Model, task: Task, *, steps: int | None = None, seed: int = 0) -> Model:
    """Teach the task's log to a DQN, PPO or A2C model of Stable-Baselines3, and return the model.

    Call it before `learn`. A DQN also gets the log in its replay buffer. The log passes through the observation and
    reward wrappers of the model's env, and through its VecNormalize. With an empty log, nothing changes.
    An arm that the log lacks starts level with the best. PPO and A2C are slow to unlearn a misleading log.

    Args:
        steps: gradient steps on the log. By default one for every 4 rows, up to 600.
        seed: fixes the order of the rows.
    """
    library = require("stable_baselines3", "sb3")
    if not isinstance(model, library.DQN | library.PPO | library.A2C):
        raise TypeError(f"warm_start needs a DQN, PPO or A2C model of Stable-Baselines3; got {type(model).__name__}")
    if not isinstance(task, Task):
        raise TypeError(f"warm_start needs a Task, such as env.unwrapped.task; got {type(task).__name__}")
    rows = len(task.source)
    steps = min(rows // _ROWS_A_STEP, _MOST_STEPS) if steps is None else checks.integer("steps", steps, 0)
    rng = np.random.default_rng(checks.integer("seed", seed, 0))
    if not rows:
        return model
    view = ModelView.of(model)
    contexts, rewards = _wrapped_log(model, view, task)
    if is_dqn := isinstance(model, library.DQN):
        _fill_buffer(model, contexts, task.source.arms, rewards)
    if view.normaliser is not None:
        contexts, rewards = _normalised_log(view.normaliser, contexts, rewards)
    if steps:
        fit = _Fit(model, contexts, task.source.arms, rewards, rng)
        (_start_values if is_dqn else _start_policy)(model, fit, steps)
    return model


def _wrapped_log(model: "BaseAlgorithm", view: ModelView, task: Task) -> tuple[np.ndarray, np.ndarray]:
    if model.action_space != gym.spaces.Discrete(task.n_arms):
        raise ValueError(f"the task has {task.n_arms} arms, but the model's actions are {model.action_space}")
    if any(view.arm(action) != action for action in range(task.n_arms)):
        raise ValueError("the model's env has a wrapper that changes its actions, so they are not the log's arms")
    if view.of_kind(gym.wrappers.NormalizeObservation):
        raise ValueError("the log cannot follow NormalizeObservation, whose scale keeps moving; use VecNormalize")
    if changed := spelled_out(unrepeated(model, view), []):
        raise ValueError(
            f"{changed}, and the log cannot follow that. It can follow an ObservationWrapper, a RewardWrapper and "
            "VecNormalize"
        )
    if unwatched := out_of_sight(model):
        warnings.warn(f"the log does not pass through all of the model's env, where {unwatched}", stacklevel=3)
    contexts = view.wrapped(task.source.contexts.astype(np.float32 if task.dim else np.int64))
    space = model.observation_space
    if view.of_kind(gym.ObservationWrapper):
        fits = contexts.shape[1:] == space.shape
    elif task.n_states:
        fits = space == gym.spaces.Discrete(task.n_states)
    else:
        fits = isinstance(space, gym.spaces.Box) and space.shape == task.context_shape and is_unscaled(space)
    if not fits:
        given = f"points in [0, 1]^{task.dim}" if task.dim else f"{task.n_states} states"
        raise ValueError(f"the task's contexts are {given}, but the model's observations are {space}")
    rewards = task.source.rewards
    for wrapper in view.of_kind(gym.RewardWrapper):
        rewards = np.array([wrapper.reward(reward) for reward in rewards], np.float64)
    return contexts, rewards


def is_unscaled(box: gym.spaces.Box) -> bool:
    """Whether its bounds are the unit cube's, or are left open."""
    return bool(np.isin(box.low, (0, -np.inf)).all() and np.isin(box.high, (1, np.inf)).all())


def _normalised_log(
    normaliser: "VecNormalize", contexts: np.ndarray, rewards: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A new normaliser's scale would jump at the first rounds, and undo the fit. So it learns from the log first."""
    from scipy.signal import lfilter

    if normaliser.training:
        if normaliser.norm_obs:
            normaliser.obs_rms.update(contexts)
        normaliser.ret_rms.update(lfilter([1], [1, -normaliser.gamma], rewards))
    return normaliser.normalize_obs(contexts), normaliser.normalize_reward(rewards)


def _fill_buffer(model: "BaseAlgorithm", contexts: np.ndarray, arms: np.ndarray, rewards: np.ndarray) -> None:
    """A log that does not fit is thinned evenly. Each row leads on to another, as rounds do."""
    buffer, width = model.replay_buffer, model.n_envs
    slots = min(-(-len(arms) // width), buffer.buffer_size)
    kept = np.linspace(0, len(arms) - 1, slots * width).round().astype(np.int64).reshape(slots, width)
    going_on, infos = np.zeros(width), list[Any]([{}] * width)
    for rows, following in zip(kept, np.roll(kept, -1, axis=0), strict=True):
        buffer.add(contexts[rows], contexts[following], arms[rows], rewards[rows], going_on, infos)


class _Fit:
    """Least squares on the log, with rewards in standard units so that one learning rate suits any."""

    def __init__(
        self,
        model: "BaseAlgorithm",
        contexts: np.ndarray,
        arms: np.ndarray,
        rewards: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._torch = torch = require("torch", "sb3")
        self._policy, self._rng, self.rows = model.policy, rng, len(arms)
        self._mean, self._spread, self._discount = float(rewards.mean()), float(rewards.std()) or 1.0, model.gamma
        self._contexts = torch.tensor(contexts, dtype=torch.float32, device=model.device)
        self._arms = torch.tensor(arms[:, None], dtype=torch.int64, device=model.device)
        self._rewards = torch.tensor((rewards - self._mean) / self._spread, dtype=torch.float32, device=model.device)
        self._logged = np.unique(arms).tolist()
        self._unseen = [arm for arm in range(model.action_space.n) if arm not in self._logged]

    def run(self, steps: int, by_arm: Callable[[Any], Any], critic: Callable[[Any], Any] | None = None) -> np.ndarray:
        """Fit `by_arm` to the rewards and `critic` to the best of them. Give the logged arms' values on some rows."""
        optimiser = self._torch.optim.Adam(self._policy.parameters(), _LEARNING_RATE, foreach=True)
        self._policy.set_training_mode(True)
        for step in range(steps):
            optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min(10 * (step + 1) / steps, 1 - step / steps)
            rows = self._rng.integers(self.rows, size=_BATCH)
            values = by_arm(self._contexts[rows])
            loss = (values.gather(1, self._arms[rows])[:, 0] - self._rewards[rows]).square().mean()
            best = values.detach()[:, self._logged].amax(dim=1, keepdim=True)
            if self._unseen:  # an arm that the log lacks starts level with the best, so that it gets tried
                loss = loss + (values[:, self._unseen] - best).square().mean()
            if critic:
                loss = loss + (critic(self._contexts[rows]) - best).square().mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
        optimiser.zero_grad()
        self._policy.set_training_mode(False)
        with self._torch.no_grad():
            return by_arm(self._contexts[self._rng.integers(self.rows, size=_SAMPLE)])[:, self._logged].cpu().numpy()

    def to_returns(self, layer: "torch.nn.Linear", values: np.ndarray) -> None:
        """Change a last layer from standard units to the model's, in which later rounds count by the discount."""
        best = self._mean + self._spread * float(values.max(axis=1).mean())
        later = best * self._discount / (1 - self._discount) if self._discount < 1 else 0.0
        rescale(layer, self._spread, self._mean + later)


def rescale(layer: "torch.nn.Linear", factor: float, shift: float = 0.0) -> None:
    layer.weight.data.mul_(factor)
    layer.bias.data.mul_(factor).add_(shift)


def _start_values(model: "BaseAlgorithm", fit: _Fit, steps: int) -> None:
    fit.to_returns(model.q_net.q_net[-1], fit.run(steps, model.q_net))
    model.q_net_target.load_state_dict(model.q_net.state_dict())


def _start_policy(model: "BaseAlgorithm", fit: _Fit, steps: int) -> None:
    policy, preprocess = model.policy, require("stable_baselines3.common.preprocessing", "sb3").preprocess_obs

    def logits(contexts: "torch.Tensor") -> "torch.Tensor":
        features = policy.pi_features_extractor(preprocess(contexts, policy.observation_space))
        return policy.action_net(policy.mlp_extractor.forward_actor(features))

    values = fit.run(steps, logits, policy.predict_values)
    fit.to_returns(policy.value_net, values)
    rescale(policy.action_net, _sharpness(values, fit.rows))


def _sharpness(values: np.ndarray, rows: int) -> float:
    """The factor on the logits. A policy that is sure of itself stops learning, so a short log leaves it less sure."""
    n_arms = values.shape[1]
    greed = _MOST_GREED * rows / (rows + _ROWS_FOR_HALF * n_arms)
    wanted = greed + (1 - greed) / n_arms
    gaps = values - values.max(axis=1, keepdims=True)
    chances_of_best = np.array([np.mean(1 / np.exp(factor * gaps).sum(axis=1)) for factor in _SHARPNESSES])
    return float(_SHARPNESSES[np.abs(chances_of_best - wanted).argmin()])
