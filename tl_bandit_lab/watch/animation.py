"""`animate`: several agents on one episode, as a film."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from tl_bandit_envs import checks
from tl_bandit_envs.files import replacing
from tl_bandit_envs.replay_env import ReplayEnv
from tl_bandit_lab.output.html import write_page
from tl_bandit_lab.studies.study import comparison_plan
from tl_bandit_lab.studies.trials.isolation import isolated
from tl_bandit_lab.studies.trials.wrappers import wrapped_task
from tl_bandit_lab.watch.recording import record

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation

DEFAULT_FRAMES = 45
_MAX_AGENTS, _MAX_FRAMES, _MAX_ROUNDS = 8, 500, 1_000_000
_SAMPLE = 500  # of the target's contexts


def animate(
    agents: object,
    env: object,
    path: str | os.PathLike[str] | None = None,
    *,
    seed: int = 0,
    frames: int = DEFAULT_FRAMES,
    **env_keywords: Any,
) -> "FuncAnimation":
    """Show agents side by side as they learn: what each would choose where, the log, and the regret so far.

    Args:
        agents, env, env_keywords: as for `compare`.
        path: a .gif, or an .html page with a slider that needs no network. Without one, it shows in a notebook.
        seed: each agent plays the trial of `run_trial(env, agent, seed)`. For an id, it is the problem's seed too.
        frames: how many. They lie closer together in the early rounds, where most is learnt.

    The questions go to copies of an agent. If it cannot be copied apart from its original, or insists on a reward
    after each choice, its latest 300 pulls are shown instead. The arms' colours repeat after seven.
    """
    from tl_bandit_lab.watch.film import Film
    from tl_bandit_lab.watch.panels import Scene

    checks.integer("frames", frames, 2, _MAX_FRAMES)
    if path is not None:
        _check_path(Path(path))
    plan = comparison_plan(agents, env, env_keywords, 1, seed)
    (cell,), seed = plan.panels[0].cells, plan.seed
    checks.integer("the number of agents to watch", len(cell.specs), 1, _MAX_AGENTS)
    checks.integer("the horizon of a film", cell.outline.task.horizon, 1, _MAX_ROUNDS)
    with isolated(seed, cell.setting.makers), warnings.catch_warnings(action="ignore"):  # the plan has given them
        made = cell.setting.make_env(seed)
    if isinstance(made.unwrapped, ReplayEnv):
        raise ValueError("a replayed log has no regret to show; use compare")
    made.unwrapped.reset(seed=seed)
    task = wrapped_task(cell.setting.wrap(made)).task
    scene = Scene(cell.setting.wrap(made), task, _first_contexts(cell.setting.wrap(made), seed))
    rounds = _rounds_shown(task.horizon, int(frames))
    recordings = [
        record(spec, cell.setting.wrap(made), task, seed, rounds, scene, cell.setting.feedback) for spec in cell.specs
    ]
    film = Film(scene, recordings, rounds[: min(len(each.snapshots) for each in recordings)])
    if path is not None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            if Path(path).suffix.lower() == ".gif":
                with replacing(path) as file:
                    file.write(film.to_gif())
            else:
                write_page(Path(path), cell.setting.name, [film.to_jshtml()])
    return film


def _check_path(path: Path) -> None:
    if path.suffix.lower() not in (".gif", ".html", ".htm"):
        raise ValueError(f"a film is written as .html or .gif, got {path}")
    if not path.absolute().parent.is_dir():
        raise FileNotFoundError(f"there is no folder {path.parent} to write {path.name} in")


def _first_contexts(env: gym.Env, seed: int) -> np.ndarray:
    contexts, over = [np.array(env.reset(seed=seed)[0])], False
    while len(contexts) < _SAMPLE and not over:
        context, _, terminated, truncated, _ = env.step(0)
        contexts.append(np.array(context))
        over = terminated or truncated
    return np.array(contexts)


def _rounds_shown(horizon: int, frames: int) -> list[int]:
    """From 0 to the horizon, in steps that grow evenly from one round."""
    steps = np.arange(min(frames, horizon + 1))
    return (steps + (horizon - steps[-1]) * (steps / steps[-1]) ** 2).round().astype(int).tolist()
