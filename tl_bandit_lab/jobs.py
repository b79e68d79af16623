"""The unit of work: one instance of a problem, drawn once and played by several agents."""

import math
import traceback
from typing import NamedTuple

import numpy as np

from tl_bandit_lab.entrants import Entrant
from tl_bandit_lab.settings import Setting
from tl_bandit_lab.trial import AgentError, Trial, episode_blocks, is_compiled, play_blocks, run_trial

CHECKPOINTS = 50
_MAX_SHARED_CELLS = 10_000_000  # beyond this, each agent redraws the episode to save memory


class Job(NamedTuple):
    setting: Setting
    entrants: tuple[Entrant, ...]
    seed: int
    trial: int


class Outcome(NamedTuple):
    """What is kept of a trial."""

    regret: float = math.nan  # the total
    reward: float = math.nan  # the mean a round
    rounds: int = 0
    curve: tuple[float, ...] = ()  # cumulative regret at `checkpoints(rounds)`
    error: str = ""
    traceback: str = ""


def checkpoints(rounds: int) -> np.ndarray:
    return -(-np.arange(1, CHECKPOINTS + 1) * rounds // CHECKPOINTS)


def trial_seeds(seed: int, trial: int) -> list[int]:
    """The problem's, the target's and the agents' seeds. Every agent and setting gets the same three."""
    return (np.random.SeedSequence(seed, spawn_key=(trial,)).generate_state(3, np.uint64) >> np.uint64(1)).tolist()


def run_job(job: Job) -> list[Outcome]:
    problem_seed, target_seed, agent_seed = trial_seeds(job.seed, job.trial)
    env = job.setting.make_env(problem_seed)
    share = env.task.horizon * (env.task.n_arms + (env.task.dim or 1)) <= _MAX_SHARED_CELLS
    blocks = list(episode_blocks(env, target_seed)) if share else None
    outcomes = []
    for entrant in job.entrants:
        stage = "while being built"
        try:
            agent = entrant.build(env, agent_seed)
            stage = "while playing"
            shared = blocks is not None and is_compiled(agent)
            outcomes.append(
                _outcome(play_blocks(blocks or (), agent) if shared else run_trial(env, agent, target_seed))
            )
        except AgentError as error:
            outcomes.append(_failure(f"in round {error.round}", error.__cause__ or error))
        except (Exception, SystemExit) as error:
            outcomes.append(_failure(stage, error))
    return outcomes


def _outcome(trial: Trial) -> Outcome:
    rounds = len(trial.arms)
    curve = trial.regret.cumsum()[checkpoints(rounds) - 1]
    return Outcome(float(curve[-1]), float(trial.rewards.mean()), rounds, tuple(float(f"{y:.6g}") for y in curve))


def _failure(when: str, error: BaseException) -> Outcome:
    return Outcome(
        error=f"{when}: {type(error).__name__}: {error}", traceback="".join(traceback.format_exception(error))
    )
