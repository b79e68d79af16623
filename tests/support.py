"""Helpers that several test files share."""

import contextlib
import io
import os
import runpy
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest

from tl_bandit_envs import SourceData, Task
from tl_bandit_lab.cli import main

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
SHARED_DATA = ROOT.parent / "shared" / "data"  # public tables that are not ours to ship
needs_shared_data = pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="the public tables are not beside the clone")
PAPER = "TLContextualBandit-v0"


LIBRARIES = dict.fromkeys(["ppo", "a2c", "dqn"], "stable_baselines3") | {
    "vw": "vowpalwabbit",
    "mabwiser": "mabwiser",
    "bayesianbandits": "bayesianbandits",
    "sklearn": "sklearn",
    "trees": "sklearn",
}


def skip_without_library(agent_id):
    if agent_id in LIBRARIES:
        pytest.importorskip(LIBRARIES[agent_id])


def small_env(env_id=PAPER, **keywords):
    """K ≠ d and n_P ≠ n_Q, so that swaps show."""
    return gym.make(env_id, **{"n_arms": 3, "horizon": 400, "n_source": 700, **keywords})


def random_case(seed, *, n_arms=3, dim=2, n_states=None, n_source=300, horizon=200, noise=0.05, grid=None):
    """A hand-built task with smooth means, and the target's contexts and rewards. `grid` makes contexts repeat."""
    rng = np.random.default_rng(seed)
    weights = rng.normal(0, 3, (1 if n_states else dim, n_arms))

    def draw(n):
        if n_states:
            x = rng.integers(n_states, size=n)
        else:
            x = rng.integers(grid + 1, size=(n, dim)) / grid if grid else rng.random((n, dim))
        return x, 0.5 + 0.5 * np.sin(x.reshape(n, len(weights)) @ weights) + rng.normal(0, noise, (n, n_arms))

    contexts, rewards = draw(n_source)
    arms = rng.integers(n_arms, size=n_source)
    source = SourceData(contexts, arms, rewards[np.arange(n_source), arms])
    size = {"n_states": n_states} if n_states else {"dim": dim}
    return Task(n_arms=n_arms, horizon=horizon, source=source, noise=noise, **size), *draw(horizon)


def act_and_update(agent, contexts, rewards):
    arms = []
    for context, row in zip(contexts, rewards, strict=True):
        arms.append(agent.act(context))
        agent.update(context, arms[-1], row[arms[-1]])
    return np.array(arms)


def python(*arguments, **options):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, encoding="utf-8", **options)


def command(*arguments, **options):
    return python("-m", "tl_bandit_lab", *arguments, **options)


def share_of_regret(agent, contexts, means, rewards):
    """The agent's regret over uniform play's."""
    gaps = means.max(axis=1, keepdims=True) - means
    return gaps[np.arange(len(gaps)), agent.play(contexts, rewards)].sum() / gaps.mean(axis=1).sum()


def edited_clone(folder):
    """Copies the packages. Gives a function that edits a file of the copy, and the options to run Python on it."""
    for package in ("agents", "tl_bandit_envs", "tl_bandit_lab"):
        shutil.copytree(ROOT / package, folder / "clone" / package, ignore=shutil.ignore_patterns("__pycache__"))

    def edit(path, old, new):
        text = (folder / "clone" / path).read_text("utf-8")
        assert old in text
        (folder / "clone" / path).write_text(text.replace(old, new), "utf-8")

    return edit, {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder / "clone"), "NUMBA_DISABLE_JIT": "1"}}


def command_here(*arguments, cwd):
    """Like `command`, but in this process, which has the libraries loaded."""
    with _as_a_program(cwd) as (out, errors):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
    return subprocess.CompletedProcess(arguments, status, out.getvalue(), errors.getvalue())


def output_of(script, cwd):
    """What a script prints, when it is run in this process."""
    with _as_a_program(cwd) as (out, _):
        runpy.run_path(str(script), run_name="__main__")
    return out.getvalue()


@contextlib.contextmanager
def _as_a_program(cwd):
    with (
        contextlib.chdir(cwd),
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as errors,
        warnings.catch_warnings(action="ignore"),
        mock.patch.dict(gym.registry),
        mock.patch.object(sys, "path", [str(cwd), *sys.path]),
    ):
        yield out, errors
