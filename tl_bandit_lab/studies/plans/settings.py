"""One env with all its keywords, from which each trial draws an instance."""

import importlib
import os
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym

from tl_bandit_envs import BanditEnv, Task, checks
from tl_bandit_envs.problems.base import BaseProblem
from tl_bandit_lab.studies.keys.configuration import plain
from tl_bandit_lab.studies.keys.released import Release
from tl_bandit_lab.studies.keys.users_files import Dependencies, file_hash
from tl_bandit_lab.studies.user_code import loading

DEFAULT_ENV = "TLContextualBandit-v0"


class Outline(NamedTuple):
    task: Task  # less its log
    caveats: list[str]  # reasons to doubt the results
    revision: int  # of the problem with these keywords, which may hang on what its table holds


@dataclass(frozen=True)
class Setting:
    name: str
    problem: type[BaseProblem]
    keywords: dict[str, Any]
    wrappers: tuple[Callable[[Any], Any], ...] = ()  # from the innermost out

    def configuration(self, release: Release | None = None) -> dict[str, Any]:
        """Every keyword, defaults included, as JSON-plain data."""
        left_out = ("problem_seed", *self.problem.added_keywords)
        defaults = {name: getattr(self.problem, name) for name in self.problem.keywords if name not in left_out}
        built_in = self.problem.__module__.startswith("tl_bandit_envs.")
        files = self._with_each_file(self.keywords, file_hash)
        described = {
            "id": self.name if built_in else plain(self.problem, release),
            "keywords": plain(defaults | self.keywords | files, release),
        }
        # Only where there are any, so that other settings keep their released keys.
        added = {"wrappers": plain(self.wrappers, release), "files": self.dependencies.file_hashes()}
        return described | {name: value for name, value in added.items() if value}

    @property
    def dependencies(self) -> Dependencies:
        code = {name: value for name, value in self.keywords.items() if name not in self.problem.file_keywords}
        return Dependencies(self.problem, code | {"wrappers": self.wrappers})

    @cached_property
    def modules(self) -> frozenset[str]:
        """Those of ours that it plays with, less what they import."""
        return frozenset({self.problem.entry_point.partition(":")[0], *self.dependencies.our_modules()})

    def with_keywords(self, keywords: dict[str, Any], folder: Path | None) -> "Setting":
        """Paths become absolute, because a worker may start in another folder."""
        keywords, wrappers = dict(keywords), self.wrappers
        if "wrappers" in keywords and "wrappers" not in self.problem.keywords:
            wrappers = _wrappers(keywords.pop("wrappers"), folder)
        paths = self._with_each_file(keywords, lambda path: ((folder or Path()) / os.path.expanduser(path)).absolute())
        return replace(self, keywords=self.keywords | keywords | paths, wrappers=wrappers)

    def _with_each_file(self, keywords: dict[str, Any], change: Callable[[Path], Any]) -> dict[str, Any]:
        """The keywords that hold a path or a list of paths, with each path changed."""
        changed = {}
        for name in self.problem.file_keywords:
            given = keywords.get(name)
            if isinstance(given, str | os.PathLike):
                changed[name] = change(Path(given))
            elif isinstance(given, list | tuple) and all(isinstance(each, str | os.PathLike) for each in given):
                changed[name] = [change(Path(each)) for each in given]
        return changed

    def outline(self) -> Outline:
        """Check the keywords, and give what is known without drawing a log."""
        problem = self.problem(**self.keywords)
        return Outline(problem.outline, list(problem.caveats), problem.results_revision)

    def make_env(self, problem_seed: int) -> BanditEnv:
        """An explicit `problem_seed` keyword keeps one problem for all trials."""
        return pkgutil.resolve_name(self.problem.entry_point)(
            self.problem, **{"problem_seed": problem_seed, **self.keywords}
        )

    def wrap(self, env: gym.Env) -> gym.Env:
        for wrapper in self.wrappers:
            inner, env = env, wrapper(env)
            if not (isinstance(env, gym.Env) and env.unwrapped is inner.unwrapped):
                raise TypeError(f"a wrapper must return the env that it is given, wrapped; {wrapper!r} gave {env!r}")
        return env


def _wrappers(given: Any, folder: Path | None) -> tuple[Callable[[Any], Any], ...]:
    listed = given if isinstance(given, list | tuple) else [given]
    wrappers = tuple(loading.load(each, folder) if isinstance(each, str) else each for each in listed)
    for wrapper in wrappers:
        if not callable(wrapper):
            raise TypeError(f"a wrapper is a class or a function that takes an env and returns one; got {wrapper!r}")
        checks.takes(f"the wrapper {getattr(wrapper, '__name__', wrapper)}", wrapper, "env")
    return wrappers


def env_ids() -> list[str]:
    return [name for name, spec in gym.registry.items() if str(spec.entry_point).startswith("tl_bandit_envs.")]


def setting(env: object, keywords: dict[str, Any], folder: Path | None = None) -> Setting:
    """From a Gymnasium id, "module:Id-v0", a Problem subclass, or its "file.py:Class" or "module:Class"."""
    if isinstance(env, str) and ":" in env:
        module, _, name = env.rpartition(":")
        if name.isidentifier():
            env = loading.load(env, folder)
        else:
            importlib.import_module(module)
            env = name
    if isinstance(env, str):
        defaults = dict(gym.spec(checks.choice("env", env, env_ids())).kwargs)
        problem = defaults.pop("problem")
        problem = pkgutil.resolve_name(problem) if isinstance(problem, str) else problem
        return Setting(env, problem, {}).with_keywords(defaults | keywords, folder)
    if not (isinstance(env, type) and issubclass(env, BaseProblem)):
        raise TypeError(f"an env is an id such as {DEFAULT_ENV!r}, or a subclass of Problem; got {env!r}")
    if env.__abstractmethods__:
        raise TypeError(f"{env.__name__} must define {' and '.join(sorted(env.__abstractmethods__))}")
    return Setting(env.__name__, env, {}).with_keywords(keywords, folder)
