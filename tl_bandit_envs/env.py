"""The one Gymnasium env, over any problem."""

import pkgutil
from collections import deque
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from tl_bandit_envs import checks
from tl_bandit_envs.episode import Block, Episode
from tl_bandit_envs.problems.base import BaseProblem
from tl_bandit_envs.rendering import RECENT_PULLS, Canvas
from tl_bandit_envs.task import Task

ProblemLike = str | type[BaseProblem] | BaseProblem


class BanditEnv(gym.Env):
    """A contextual bandit in a target population, with a log from a source population in `task.source`.

    ## Action Space
    `Discrete(n_arms)`: the arm to pull, counted from 0.

    ## Observation Space
    The context: `Box(0, 1, (dim,), float32)`, or `Discrete(n_states)` for a tabular problem.

    ## Rewards
    The pulled arm's mean reward at the context, with noise.

    ## Starting State
    Contexts are drawn independently of the arms pulled. `reset(seed=)` seeds them and the noise.

    ## Episode End
    Truncated after `horizon` steps, and never terminated.

    ## Information
    `regret`, `cumulative_regret` and `optimal_arm`, for the round just played. They are for scoring: an agent
    must not read them.

    ## Arguments
    `problem` is a Problem, its class, or the class's "module:Name". The other keywords go to the class.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 30}  # noqa: RUF012

    def __init__(self, problem: ProblemLike, render_mode: str | None = None, **keywords: Any) -> None:
        if render_mode is not None:
            checks.choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self.problem = build_problem(problem, keywords)
        if not isinstance(self, pkgutil.resolve_name(self.problem.entry_point)):
            raise TypeError(f"{type(self.problem).__name__} needs {self.problem.entry_point}; use gym.make")
        self.task: Task = self.problem.task
        self.observation_space, self.action_space = task_spaces(self.task)
        self._n_arms = self.task.n_arms
        self._episode: Episode | None = None
        self._rounds_left = self._row = self._last_row = 0
        self._pulls: deque[tuple[Any, int]] = deque(maxlen=RECENT_PULLS)

    def mean_rewards(self, contexts: ArrayLike, rounds: ArrayLike = 0) -> np.ndarray:
        """Every arm's true mean at each context, as an (n, n_arms) array. For analysis, not for agents.

        `rounds`, one or n of them, matters only with the keyword `change_at`.
        """
        return self.problem.means_in_rounds(self.task.check_contexts(contexts), np.asarray(rounds))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=None if seed is None else checks.integer("seed", seed, 0))
        self._episode = Episode(self.problem, self.np_random)
        self._load_block()
        self._rounds_left = self.task.horizon
        self._cumulative_regret = 0.0
        self._pulls.clear()
        return self._contexts[0], {}

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if type(action) is not int or not 0 <= action < self._n_arms:
            action = checks.arm(action, self._n_arms)
        if not self._rounds_left:
            raise reset_needed(started=self._episode is not None)
        row = self._row
        reward = self._rewards.item(row, action)
        regret = self._regrets.item(row, action)
        total = self._cumulative_regret + regret
        info = {"regret": regret, "cumulative_regret": total, "optimal_arm": self._best_arms.item(row)}
        if self.render_mode:
            self._pulls.append((self._contexts[row], action))
        if row == self._last_row:
            self._load_block()
        else:
            self._row = row + 1
        self._cumulative_regret = total
        self._rounds_left -= 1
        return self._contexts[self._row], reward, False, not self._rounds_left, info

    def render(self) -> Any:
        return self._canvas.frame(self._pulls) if self.render_mode else None

    def episode_blocks(self, seed: int | None) -> Iterator[Block]:
        """Internal: the rounds that `reset(seed=seed)` and `step` would go through. The env then needs a reset."""
        self._rounds_left = 0
        super().reset(seed=None if seed is None else checks.integer("seed", seed, 0))
        return Episode(self.problem, self.np_random).playable_blocks()

    @cached_property
    def _canvas(self) -> Canvas:
        return Canvas(self.problem)

    def _load_block(self) -> None:
        assert self._episode is not None
        self._contexts, self._rewards, self._regrets, self._best_arms = self._episode.next_block()
        self._row = 0
        self._last_row = len(self._contexts) - 1


def build_problem(problem: ProblemLike, keywords: dict[str, Any]) -> BaseProblem:
    if isinstance(problem, BaseProblem):
        checks.known_keywords("an env over a problem that is already built", keywords, ())
        return problem
    problem_class = pkgutil.resolve_name(problem) if isinstance(problem, str) else problem
    if not (isinstance(problem_class, type) and issubclass(problem_class, BaseProblem)):
        raise TypeError(f"problem must be a Problem or a subclass of it, got {problem!r}")
    return problem_class(**keywords)


def task_spaces(task: Task) -> tuple[spaces.Space, spaces.Space]:
    """The observation space and the action space."""
    if task.n_states is not None:
        return spaces.Discrete(task.n_states), spaces.Discrete(task.n_arms)
    return spaces.Box(0.0, 1.0, task.context_shape, np.float32), spaces.Discrete(task.n_arms)


def reset_needed(*, started: bool) -> gym.error.ResetNeeded:
    cause = "the episode has reached its end (horizon)" if started else "no episode has begun"
    return gym.error.ResetNeeded(f"{cause}: call reset() before step()")
