"""Stable-Baselines3's PPO, A2C and DQN as agents (extra `sb3`).

`learn()` owns its loop, so these fill the library's buffers from `update` and call its own `train()`. That lets
them take late feedback and be scored like any agent. Rounds are independent, so the discount is 0.
"""

import contextlib
import inspect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from agents.adapters.base import Adapter, sample
from agents.adapters.sb3_warm_start import rescale, warm_start
from agents.decisions import evenly, surely_best
from agents.saving.archive import SavedState
from tl_bandit_envs import SourceData, Task, checks
from tl_bandit_envs.extras import require

if TYPE_CHECKING:
    import torch

_REVISION = 2  # in revision 1, rewards were learnt as they came and only DQN read the log
_NOT_PASSED_ON = ("policy", "env", "seed", "device", "_init_setup_model")


def _checked_layers(net_arch: Any) -> object:
    """Widths, or the library's dict of them for the policy and the critic."""
    if isinstance(net_arch, dict):
        return {checks.choice("network", part, ("pi", "vf")): _checked_layers(own) for part, own in net_arch.items()}
    return [checks.integer("each layer of net_arch", width, 1, 4096) for width in np.atleast_1d(net_arch).tolist()]


class _Spaces(gym.Env):
    """A model reads its spaces from an env. This one is never stepped."""

    def __init__(self, task: Task) -> None:
        self.action_space = gym.spaces.Discrete(task.n_arms)
        box = gym.spaces.Box(0, 1, task.context_shape, np.float32)
        self.observation_space = box if task.n_states is None else gym.spaces.Discrete(task.n_states)


class _StableBaselines(Adapter):
    """`model` is the library's own object. It learns each reward less `_centre`, in units of `_unit`."""

    _algorithm: ClassVar[str]

    @classmethod
    def revision(cls, task: Task, keywords: dict[str, Any]) -> int:
        return _REVISION

    def _build(
        self, learning_rate: object, net_arch: Sequence[int], pretrain_steps: int | None, settings: dict[str, Any]
    ) -> None:
        self._library, self._torch = require("stable_baselines3", "sb3"), require("torch", "sb3")
        theirs = inspect.signature(getattr(self._library, self._algorithm)).parameters
        known = {*theirs, *inspect.signature(type(self)).parameters} - {*_NOT_PASSED_ON, "task", "settings"}
        checks.known_keywords(self._algorithm, settings, sorted(known))
        if settings.get("gamma"):
            raise ValueError("gamma is the library's discount, and must be 0: an arm has no effect on later rounds")
        if not callable(learning_rate):
            learning_rate = checks.number("learning_rate", learning_rate, above=True)
        if pretrain_steps is not None:
            pretrain_steps = checks.integer("pretrain_steps", pretrain_steps, 0)
        network = {"net_arch": _checked_layers(net_arch), **(settings.get("policy_kwargs") or {})}
        self._settings = settings | {"learning_rate": learning_rate, "gamma": 0.0, "policy_kwargs": network}
        self._pretrain_steps, self._first_state = pretrain_steps, self.rng.bit_generator.state
        self._own_revision = _REVISION
        self._begin()

    def _begin(self) -> None:
        with self._isolated():
            algorithm = getattr(self._library, self._algorithm)
            self.model = algorithm("MlpPolicy", _Spaces(self.task), device="cpu", **self._settings)
        self.model.set_logger(self._library.common.logger.Logger(None, []))
        self._centre, self._unit = 0.0, 1.0
        if self._own_revision == 1:
            return
        log = self.task.source
        self._unit = self.task.reward_scale
        if len(log):
            self._centre, self._unit = float(log.rewards.mean()), self._unit_for(log.rewards)
            scaled = replace(self.task, source=SourceData(log.contexts, log.arms, self._scaled(log.rewards)))
            with self._isolated():
                warm_start(self.model, scaled, steps=self._pretrain_steps, seed=int(self.rng.integers(2**32)))

    def _unit_for(self, rewards: np.ndarray) -> float:
        return max(self.task.reward_scale, float(rewards.std()))

    def _scaled(self, rewards: Any) -> Any:
        return (rewards - self._centre) / self._unit

    def _count_round(self) -> None:
        """The library's schedules go by the share of the horizon that is left."""
        self.model.num_timesteps += 1
        remaining = max(0.0, 1 - self.model.num_timesteps / self.task.horizon)
        self.model._current_progress_remaining = remaining  # noqa: SLF001  (only its own `learn` sets this)

    def _export(self) -> SavedState:
        return super()._export() | {"revision": self._own_revision}

    def _restore(self, state: SavedState) -> None:
        """A journal gives the same agent again only by the method that wrote it."""
        revision = checks.integer("revision", state.get("revision", 1), 1, _REVISION)
        if revision != self._own_revision:
            self._own_revision, self.rng.bit_generator.state = revision, self._first_state
            self._begin()
        super()._restore(state)

    @contextlib.contextmanager
    def _isolated(self) -> Iterator[None]:
        """The library draws from the global generators. Lend it ours, and one thread, so that results repeat."""
        torch, seed = self._torch, int(self.rng.integers(2**32))
        before = np.random.get_state(), torch.get_rng_state(), torch.get_num_threads()  # noqa: NPY002
        np.random.seed(seed)  # noqa: NPY002
        torch.default_generator.manual_seed(seed)
        torch.set_num_threads(1)
        try:
            yield
        finally:
            np.random.set_state(before[0])  # noqa: NPY002
            torch.set_rng_state(before[1])
            torch.set_num_threads(before[2])

    def _tensor(self, contexts: np.ndarray) -> "torch.Tensor":
        return self._torch.as_tensor(contexts, dtype=self._torch.float32)


class _OnPolicy(_StableBaselines):
    def _begin(self) -> None:
        self._rollout: list[tuple[np.ndarray, int, float]] = []
        super()._begin()

    def _choose(self, x: np.ndarray, rng: np.random.Generator | None) -> int:
        return sample(self._chances(x), rng)

    def _chances(self, x: np.ndarray, available: ArrayLike | None = None) -> np.ndarray:
        with self._torch.no_grad():
            return self.model.policy.get_distribution(self._tensor(x[None])).distribution.probs[0].numpy()

    def _learn(self, x: np.ndarray, arm: int, reward: float) -> None:
        self._rollout.append((x, arm, self._scaled(reward)))
        self._count_round()
        if len(self._rollout) < self.model.n_steps:
            return
        contexts, arms, rewards = map(np.array, zip(*self._rollout, strict=True))
        self._rollout, buffer, ends = [], self.model.rollout_buffer, np.ones(1)
        with self._isolated():
            with self._torch.no_grad():
                values, log_probs, _ = self.model.policy.evaluate_actions(self._tensor(contexts), self._tensor(arms))
            buffer.reset()
            for t in range(len(arms)):
                buffer.add(contexts[t : t + 1], arms[t : t + 1], rewards[t], ends, values[t], log_probs[t])
            buffer.compute_returns_and_advantage(values[-1], ends)
            self.model.train()


class PPO(_OnPolicy):
    """Stable-Baselines3's PPO, after `pretrain_steps` of `warm_start`. Other keywords go to the library."""

    _algorithm = "PPO"

    def __init__(
        self,
        task: Task,
        *,
        seed: int | None = None,
        use_source: bool = True,
        learning_rate: float = 1e-3,
        n_steps: int = 256,
        batch_size: int = 64,
        n_epochs: int = 10,
        ent_coef: float = 0.01,
        net_arch: Sequence[int] = (64, 64),
        pretrain_steps: int | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(task, seed=seed, use_source=use_source)
        settings |= {
            "n_steps": checks.integer("n_steps", n_steps, 2, 10**6),
            "batch_size": checks.integer("batch_size", batch_size, 2),
            "n_epochs": checks.integer("n_epochs", n_epochs, 1),
            "ent_coef": checks.number("ent_coef", ent_coef),
        }
        self._build(learning_rate, net_arch, pretrain_steps, settings)


class A2C(_OnPolicy):
    """Stable-Baselines3's A2C, after `pretrain_steps` of `warm_start`. Other keywords go to the library."""

    _algorithm = "A2C"

    def __init__(
        self,
        task: Task,
        *,
        seed: int | None = None,
        use_source: bool = True,
        learning_rate: float = 1e-3,
        n_steps: int = 16,
        ent_coef: float = 0.01,
        net_arch: Sequence[int] = (64, 64),
        pretrain_steps: int | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(task, seed=seed, use_source=use_source)
        settings |= {
            "n_steps": checks.integer("n_steps", n_steps, 2, 10**6),
            "ent_coef": checks.number("ent_coef", ent_coef),
        }
        self._build(learning_rate, net_arch, pretrain_steps, {"normalize_advantage": True} | settings)


class DQN(_StableBaselines):
    """Stable-Baselines3's DQN, after a `warm_start` on the log. Other keywords go to the library.

    The library's loss learns a mean only from errors below 1, and a median from larger ones. So the unit of reward
    is kept as wide as all the rewards seen.

    Args:
        pretrain_steps: gradient steps on the log before the first round. By default one for every 4 rows, up to 600.
        buffer_size: the rows kept. A longer log is thinned evenly.
        exploration_fraction: the share of the horizon over which ε falls to `exploration_final_eps`. By default it
            starts at 1, or at 0.1 with a log.
    """

    _algorithm = "DQN"

    def __init__(
        self,
        task: Task,
        *,
        seed: int | None = None,
        use_source: bool = True,
        learning_rate: float = 1e-3,
        batch_size: int = 128,
        train_freq: int | tuple[int, str] = 8,
        pretrain_steps: int | None = None,
        buffer_size: int = 1_000_000,
        exploration_fraction: float = 0.1,
        exploration_final_eps: float = 0.02,
        net_arch: Sequence[int] = (64, 64),
        **settings: Any,
    ) -> None:
        super().__init__(task, seed=seed, use_source=use_source)
        if isinstance(train_freq, tuple | list) and list(train_freq[1:]) == ["step"]:  # the library's own form
            train_freq = train_freq[0]
        settings |= {
            "batch_size": checks.integer("batch_size", batch_size, 1, 10**6),
            "train_freq": checks.integer("train_freq", train_freq, 1),
            "buffer_size": checks.integer("buffer_size", buffer_size, 1, 10**8),
            "exploration_fraction": checks.number("exploration_fraction", exploration_fraction, 0, 1, above=True),
            "exploration_final_eps": checks.number("exploration_final_eps", exploration_final_eps, 0, 1),
        }
        defaults = {"exploration_initial_eps": 0.1 if len(self.task.source) else 1.0, "learning_starts": 0}
        self._build(learning_rate, net_arch, pretrain_steps, defaults | settings)

    def _begin(self) -> None:
        super()._begin()
        log = self.task.source
        self._lowest, self._highest = log.rewards.min(initial=np.inf), log.rewards.max(initial=-np.inf)
        if self._own_revision == 1 and len(log):
            self._read_log_as_revision_1(log)

    def _read_log_as_revision_1(self, log: SourceData) -> None:
        for row in np.linspace(0, len(log) - 1, min(len(log), self.model.buffer_size)).round().astype(np.int64):
            self._remember(log.contexts[row], log.arms[row], log.rewards[row])
        if steps := min(len(log) // 4, 5000) if self._pretrain_steps is None else self._pretrain_steps:
            self._train(steps)

    def _unit_for(self, rewards: np.ndarray) -> float:
        return max(self.task.reward_scale, float(np.ptp(rewards)))

    def _make_room_for(self, reward: float) -> None:
        if self._lowest > self._highest:  # the first reward of all
            self._centre = reward
        self._lowest, self._highest = min(self._lowest, reward), max(self._highest, reward)
        shrinking = self._unit / max(self._highest - self._lowest, self._unit)
        if shrinking < 1:
            self._unit = self._highest - self._lowest
            self.model.replay_buffer.rewards[: self.model.replay_buffer.size()] *= shrinking
            rescale(self.model.q_net.q_net[-1], shrinking)

    def _choose(self, x: np.ndarray, rng: np.random.Generator | None) -> int:
        if rng is not None and rng.random() < self._epsilon():
            return int(rng.integers(self.task.n_arms))
        return int(self._values(x).argmax())

    def _chances(self, x: np.ndarray, available: np.ndarray) -> np.ndarray:
        return (1 - self._epsilon()) * surely_best(self._values(x).astype(float), available) + self._epsilon() * evenly(
            available
        )

    def _epsilon(self) -> float:
        return self.model.exploration_schedule(1 - self.model.num_timesteps / self.task.horizon)

    def _values(self, x: np.ndarray) -> np.ndarray:
        with self._torch.no_grad():
            return self.model.q_net(self._tensor(x[None]))[0].numpy()

    def _learn(self, x: np.ndarray, arm: int, reward: float) -> None:
        if self._own_revision > 1:
            self._make_room_for(reward)
        self._remember(x, arm, self._scaled(reward))
        self._count_round()
        rounds, every = self.model.num_timesteps, self.model.train_freq.frequency
        if rounds % every == 0 and rounds > self.model.learning_starts and self.model.gradient_steps:
            self._train(every if self.model.gradient_steps < 0 else self.model.gradient_steps)

    def _remember(self, x: np.ndarray, arm: int, reward: float) -> None:
        self.model.replay_buffer.add(x, x, np.array(arm), np.array(reward), np.array(True), [{}])

    def _train(self, steps: int) -> None:
        with self._isolated():
            self.model.train(steps, self.model.batch_size)
