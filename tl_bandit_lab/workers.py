"""Running jobs in this process or on local cores."""

import functools
import os
import pickle
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

import joblib

from tl_bandit_lab import usercode
from tl_bandit_lab.jobs import Job, Outcome, run_job

# Each job's index and outcomes, in the order in which they finish.
Finished = Iterator[tuple[int, list[Outcome]]]


def run_here(jobs: Sequence[Job]) -> Finished:
    return enumerate(map(run_job, jobs))


def run_on_cores(jobs: Sequence[Job], workers: int) -> Finished:
    calls = (joblib.delayed(_run_for)(os.getpid(), index, parcel) for index, parcel in enumerate(parcels(jobs)))
    # Batches would hold finished trials back from the store.
    return joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)(calls)


def parcels(jobs: Sequence[Job]) -> list[tuple[bytes, int, int]]:
    """Jobs as workers get them: a pickled configuration, a seed and a trial number."""
    packed: dict[Any, bytes] = {}
    ready = []
    for job in jobs:
        identity = (id(job.setting), *map(id, job.entrants))
        if identity not in packed:
            packed[identity] = usercode.pack((job.setting, job.entrants))
        ready.append((packed[identity], job.seed, job.trial))
    return ready


def run_parcel(parcel: tuple[bytes, int, int]) -> list[Outcome]:
    configuration, seed, trial = parcel
    setting, entrants = pickle.loads(configuration)
    return run_job(Job(setting, entrants, seed, trial))


def _run_for(caller: int, index: int, parcel: tuple[bytes, int, int]) -> tuple[int, list[Outcome]]:
    if os.getpid() != caller:
        _exit_when_orphaned()
    return index, run_parcel(parcel)


@functools.cache
def _exit_when_orphaned() -> None:
    """A killed caller cannot stop its workers, so they watch for it."""

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()
