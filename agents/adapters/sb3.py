"""Stable-Baselines3's PPO, A2C and DQN as agents (extra `sb3`).

`learn()` owns its loop, so these fill the library's buffers from `update` and call its own `train()`. That lets
them take late feedback and be scored like any agent. Rounds are independent, so the discount is 0.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from agents.adapters.base import Adapter, sample
from agents.base import inherits_keywords
from agents.decisions import evenly, surely_best
from tl_bandit_envs import Task, checks
from tl_bandit_envs.extras import require


class _Spaces(gym.Env[Any, Any]):
    """A model reads its spaces from an env. This one is never stepped."""

    def __init__(self, task: Task) -> None:
        self.action_space = gym.spaces.Discrete(task.n_arms)
        box = gym.spaces.Box(0, 1, task.context_shape, np.float32)
        self.observation_space = box if task.n_states is None else gym.spaces.Discrete(task.n_states)


class _StableBaselines(Adapter):
    """`model` is the library's own object."""

    _algorithm: ClassVar[str]

    def __init__(
        self, task: Task, *, seed: int | None = None, use_source: bool = True, learning_rate: float = 1e-3
    ) -> None:
        super().__init__(task, seed=seed, use_source=use_source)
        self._learning_rate = checks.number("learning_rate", learning_rate, above=True)
        self._rollout: list[tuple[np.ndarray, int, float]] = []  # for the on-policy ones

    def _build(self, net_arch: Sequence[int], **settings: Any) -> None:
        library = require("stable_baselines3", "sb3")
        self._torch = require("torch", "sb3")
        layers = [
            checks.integer("each layer of net_arch", width, 1, 4096) for width in np.atleast_1d(net_arch).tolist()
        ]
        settings |= {"learning_rate": self._learning_rate, "gamma": 0.0}
        with self._isolated():
            self.model = getattr(library, self._algorithm)(
                "MlpPolicy", _Spaces(self.task), policy_kwargs={"net_arch": layers}, device="cpu", **settings
            )
        self.model.set_logger(library.common.logger.Logger(None, []))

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

    def _tensor(self, contexts: np.ndarray) -> Any:
        return self._torch.as_tensor(contexts, dtype=self._torch.float32)


class _OnPolicy(_StableBaselines):
    def _choose(self, x: np.ndarray, rng: np.random.Generator | None) -> int:
        return sample(self._chances(x), rng)

    def _chances(self, x: np.ndarray, available: Any = None) -> np.ndarray:
        with self._torch.no_grad():
            return self.model.policy.get_distribution(self._tensor(x[None])).distribution.probs[0].numpy()

    def _learn(self, x: np.ndarray, arm: int, reward: float) -> None:
        self._rollout.append((x, arm, reward))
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


@inherits_keywords
class PPO(_OnPolicy):
    """Stable-Baselines3's PPO. It is on-policy, so it cannot use the log. The keywords are the library's."""

    _algorithm = "PPO"

    def __init__(
        self,
        task: Task,
        *,
        n_steps: int = 256,
        batch_size: int = 64,
        n_epochs: int = 10,
        ent_coef: float = 0.01,
        net_arch: Sequence[int] = (64, 64),
        **shared: Any,
    ) -> None:
        super().__init__(task, **shared)
        self._build(
            net_arch,
            n_steps=checks.integer("n_steps", n_steps, 2, 10**6),
            batch_size=checks.integer("batch_size", batch_size, 2),
            n_epochs=checks.integer("n_epochs", n_epochs, 1),
            ent_coef=checks.number("ent_coef", ent_coef),
        )


@inherits_keywords
class A2C(_OnPolicy):
    """Stable-Baselines3's A2C. It is on-policy, so it cannot use the log. The keywords are the library's."""

    _algorithm = "A2C"

    def __init__(
        self,
        task: Task,
        *,
        n_steps: int = 16,
        ent_coef: float = 0.01,
        net_arch: Sequence[int] = (64, 64),
        **shared: Any,
    ) -> None:
        super().__init__(task, **shared)
        settings = {
            "n_steps": checks.integer("n_steps", n_steps, 2, 10**6),
            "ent_coef": checks.number("ent_coef", ent_coef),
        }
        self._build(net_arch, normalize_advantage=True, **settings)


@inherits_keywords
class DQN(_StableBaselines):
    """Stable-Baselines3's DQN, with the log in its replay buffer.

    Args:
        pretrain_steps: gradient steps on the log before the first round. By default one for every 4 rows, up to 5,000.
        buffer_size: the rows kept. A longer log is thinned evenly.
        exploration_fraction: the share of the horizon over which ε falls to `exploration_final_eps`. It starts at
            1, or at 0.1 with a log. The other keywords are the library's.
    """

    _algorithm = "DQN"

    def __init__(
        self,
        task: Task,
        *,
        batch_size: int = 128,
        train_freq: int = 8,
        pretrain_steps: int | None = None,
        buffer_size: int = 1_000_000,
        exploration_fraction: float = 0.1,
        exploration_final_eps: float = 0.02,
        net_arch: Sequence[int] = (64, 64),
        **shared: Any,
    ) -> None:
        super().__init__(task, **shared)
        source = self.task.source
        steps = (
            min(len(source) // 4, 5000)
            if pretrain_steps is None
            else checks.integer("pretrain_steps", pretrain_steps, 0)
        )
        self._build(
            net_arch,
            batch_size=checks.integer("batch_size", batch_size, 1, 10**6),
            train_freq=checks.integer("train_freq", train_freq, 1),
            buffer_size=checks.integer("buffer_size", buffer_size, 1, 10**8),
            exploration_initial_eps=0.1 if len(source) else 1.0,
            exploration_fraction=checks.number("exploration_fraction", exploration_fraction, 0, 1, above=True),
            exploration_final_eps=checks.number("exploration_final_eps", exploration_final_eps, 0, 1),
        )
        for row in np.linspace(0, len(source) - 1, min(len(source), self.model.buffer_size)).round().astype(np.int64):
            self._remember(source.contexts[row], source.arms[row], source.rewards[row])
        if len(source) and steps:
            self._train(steps)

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
        self._remember(x, arm, reward)
        self.model.num_timesteps += 1
        if self.model.num_timesteps % self.model.train_freq.frequency == 0:
            self._train(1)

    def _remember(self, x: np.ndarray, arm: int, reward: float) -> None:
        self.model.replay_buffer.add(x, x, np.array(arm), np.array(reward), np.array(True), [{}])

    def _train(self, steps: int) -> None:
        with self._isolated():
            self.model.train(steps, self.model.batch_size)
