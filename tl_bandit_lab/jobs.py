"""The unit of work: one instance of a problem, drawn once and played by several agents."""

import functools
import math
import sys
import traceback
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from tl_bandit_envs import BanditEnv
from tl_bandit_lab.entrants import Entrant
from tl_bandit_lab.settings import Setting
from tl_bandit_lab.trial import AgentError, Trial, episode_blocks, is_compiled, play_blocks, run_trial
from tl_bandit_lab.usercode import describe_error

CHECKPOINTS = 50
_MAX_ERROR_LENGTH = 20_000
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
    curve: tuple[float, ...] = ()  # cumulative regret at `checkpoints(rounds)`; in a replay, the mean reward so far
    sampling_error: float = 0.0  # of `reward`, from having only these rows to replay
    error: str = ""
    traceback: str = ""


def checkpoints(rounds: int) -> np.ndarray:
    return -(-np.arange(1, CHECKPOINTS + 1) * rounds // CHECKPOINTS)


def trial_seeds(seed: int, trial: int) -> list[int]:
    """The problem's, the target's and the agents' seeds. Every agent and setting gets the same three."""
    return (np.random.SeedSequence(seed, spawn_key=(trial,)).generate_state(3, np.uint64) >> np.uint64(1)).tolist()


def one_agent_each(job: Job) -> list[Job]:
    return [job._replace(entrants=(entrant,)) for entrant in job.entrants]


def died() -> Outcome:
    return Outcome(error="while playing: its worker process died, from a crash, an exit or lack of memory")


def run_job(job: Job) -> list[Outcome]:
    # Linear algebra rounds differently on several threads, and results must not depend on the workers.
    with _thread_pools(len(sys.modules)).limit(limits=1):
        return _run_job(job)


@functools.lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Looking for them takes milliseconds, so look again only after an import."""
    return ThreadpoolController()


def _run_job(job: Job) -> list[Outcome]:
    problem_seed, target_seed, agent_seed = trial_seeds(job.seed, job.trial)
    try:
        env = job.setting.make_env(problem_seed)
    except Exception as error:
        raise ValueError(f"{job.setting.name} failed in trial {job.trial}: {describe_error(error)}") from error
    share = env.task.horizon * (env.task.n_arms + (env.task.dim or 1)) <= _MAX_SHARED_CELLS
    blocks = list(episode_blocks(env, target_seed)) if share and type(env) is BanditEnv else None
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
    if not rounds:
        raise ValueError("no round of the replay counted: the log or the horizon is too short")
    ends, replayed = checkpoints(rounds), np.isnan(trial.regret[0])
    curve = trial.rewards.cumsum()[ends - 1] / ends if replayed else trial.regret.cumsum()[ends - 1]
    stored = tuple(float(f"{y:.6g}") for y in curve)
    if replayed:
        return Outcome(
            math.nan, float(curve[-1]), rounds, stored, float(trial.rewards.std() / math.sqrt(max(rounds - 1, 1)))
        )
    return Outcome(float(curve[-1]), float(trial.rewards.mean()), rounds, stored)


def _failure(when: str, error: BaseException) -> Outcome:
    texts = f"{when}: {type(error).__name__}: {error}", "".join(traceback.format_exception(error))
    summary, details = (text[:_MAX_ERROR_LENGTH].encode(errors="backslashreplace").decode() for text in texts)
    return Outcome(error=summary, traceback=details)
