"""Running jobs in this process or on local cores."""

import contextlib
import functools
import gc
import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import joblib
import psutil

from tl_bandit_lab.studies.plans.plan import Job
from tl_bandit_lab.studies.results.series import Outcome
from tl_bandit_lab.studies.running.jobs import died, one_agent_each, run_job
from tl_bandit_lab.studies.user_code import loading

# Each job's index and outcomes, in the order in which they finish.
Finished = Generator[tuple[int, list[Outcome]], None, None]
# A job as workers get it: a pickled configuration, a seed and a trial number.
Parcel = tuple[bytes, int, int]


def run_here(jobs: Sequence[Job]) -> Finished:
    yield from enumerate(map(run_job, jobs))


def run_on_cores(jobs: Sequence[Job], workers: int) -> Finished:
    workers = max(2, min(workers, len(jobs)))  # with 1, joblib would stay in this process
    waiting = dict(enumerate(parcels(jobs)))
    while waiting:
        try:
            for index, outcomes in _in_pool(dict(waiting), workers):
                del waiting[index]
                yield index, outcomes
        except BrokenProcessPool:
            # A worker died. Run the agents of the jobs that were under way one at a time, to see which kills it.
            for index in list(waiting)[:workers]:
                del waiting[index]
                yield index, [_alone(parcel, workers) for parcel in parcels(one_agent_each(jobs[index]))]


def _in_pool(numbered: dict[int, Parcel], workers: int) -> Finished:
    calls = (joblib.delayed(_run_for)(os.getpid(), index, parcel) for index, parcel in numbered.items())
    # Batches would hold finished trials back from the store.
    finishing = joblib.Parallel(workers, backend="loky", return_as="generator_unordered", batch_size=1)(calls)
    try:
        for finished in finishing:  # noqa: UP028  (closed below, quietly)
            yield finished
    finally:
        with warnings.catch_warnings(action="ignore"):
            finishing.close()


def _alone(parcel: Parcel, workers: int) -> Outcome:
    try:
        ((_, (outcome,)),) = _in_pool({0: parcel}, workers)
    except BrokenProcessPool:
        return died()
    return outcome


def parcels(jobs: Sequence[Job]) -> list[Parcel]:
    packed: dict[Any, bytes] = {}
    ready = []
    for job in jobs:
        identity = (id(job.setting), *map(id, job.entrants))
        if identity not in packed:
            packed[identity] = loading.pack((job.setting, job.entrants))
        ready.append((packed[identity], job.seed, job.trial))
    return ready


def run_parcel(parcel: Parcel) -> list[Outcome]:
    configuration, seed, trial = parcel
    setting, entrants = pickle.loads(configuration)
    return run_job(Job(setting, entrants, seed, trial))


def _run_for(caller: int, index: int, parcel: Parcel) -> tuple[int, list[Outcome]]:
    if os.getpid() != caller:
        _follow(caller)
    return index, run_parcel(parcel)


@functools.cache
def _follow(caller: int) -> None:
    """Leave Ctrl-C to the caller. A killed caller cannot stop its workers, so watch for that."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()  # or the caller waits at exit, while each worker searches the libraries for garbage

    def watch() -> None:
        # Not os.getppid: on Windows it goes on naming a dead parent, and in a venv that parent is only a launcher.
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(caller)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
