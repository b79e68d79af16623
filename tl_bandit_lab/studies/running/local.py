"""Running jobs in this process or on local cores."""

import contextlib
import functools
import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures.process import BrokenProcessPool

import joblib
import psutil

from tl_bandit_lab.studies.plans.plan import Job
from tl_bandit_lab.studies.results.series import Outcome
from tl_bandit_lab.studies.running.garbage import collect_seldom
from tl_bandit_lab.studies.running.jobs import died, one_agent_each, run_job
from tl_bandit_lab.studies.running.packing import pack

# Each job's index and outcomes, in the order in which they finish.
Finished = Generator[tuple[int, list[Outcome]], None, None]
# A job as workers get it: a pickled configuration and the job's other fields.
PackedJob = tuple[bytes, int, int, bool]


def run_here(jobs: Sequence[Job]) -> Finished:
    yield from enumerate(map(run_job, jobs))


def run_on_cores(jobs: Sequence[Job], workers: int) -> Finished:
    workers = max(2, min(workers, len(jobs)))  # with 1, joblib would stay in this process
    waiting = dict(enumerate(packed_jobs(jobs)))
    while waiting:
        try:
            for index, outcomes in _in_pool(dict(waiting), workers):
                del waiting[index]
                yield index, outcomes
        except BrokenProcessPool:
            # A worker died. Run the agents of the jobs that were under way one at a time, to see which kills it.
            for index in list(waiting)[:workers]:
                del waiting[index]
                yield index, [_alone(packed, workers) for packed in packed_jobs(one_agent_each(jobs[index]))]


def _in_pool(numbered: dict[int, PackedJob], workers: int) -> Finished:
    calls = (joblib.delayed(_run_for)(os.getpid(), index, packed) for index, packed in numbered.items())
    # Batches would hold finished trials back from the store.
    finishing = joblib.Parallel(workers, backend="loky", return_as="generator_unordered", batch_size=1)(calls)
    try:
        for finished in finishing:  # noqa: UP028  (closed below, quietly)
            yield finished
    finally:
        with warnings.catch_warnings(action="ignore"):
            finishing.close()


def _alone(packed: PackedJob, workers: int) -> Outcome:
    try:
        ((_, (outcome,)),) = _in_pool({0: packed}, workers)
    except BrokenProcessPool:
        return died()
    return outcome


def packed_jobs(jobs: Sequence[Job]) -> list[PackedJob]:
    pickles: dict[tuple[int, ...], bytes] = {}
    ready = []
    for job in jobs:
        identity = (id(job.setting), *map(id, job.specs))
        if identity not in pickles:
            pickles[identity] = pack((job.setting, job.specs))
        ready.append((pickles[identity], job.seed, job.trial, job.hashes_code))
    return ready


def run_packed(packed: PackedJob) -> list[Outcome]:
    configuration, seed, trial, hashes_code = packed
    setting, specs = pickle.loads(configuration)
    return run_job(Job(setting, specs, seed, trial, hashes_code))


def _run_for(caller: int, index: int, packed: PackedJob) -> tuple[int, list[Outcome]]:
    if os.getpid() != caller:
        _follow(caller)
    return index, run_packed(packed)


@functools.cache
def _follow(caller: int) -> None:
    """Leave Ctrl-C to the caller. A killed caller cannot stop its workers, so watch for that."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_seldom()

    def watch() -> None:
        # Not os.getppid: on Windows it goes on naming a dead parent, and in a venv that parent is only a launcher.
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(caller)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
