"""From a plan to its results."""

import contextlib
import os
import sys
import warnings
from typing import Any

import joblib
from tqdm import tqdm

from tl_bandit_envs import checks
from tl_bandit_lab.studies.keys.configuration import trial_key
from tl_bandit_lab.studies.plans.plan import Job, Plan
from tl_bandit_lab.studies.results.results import Results
from tl_bandit_lab.studies.results.store import Store
from tl_bandit_lab.studies.running import cluster
from tl_bandit_lab.studies.running.local import run_here, run_on_cores

MAX_WORKERS = 1024


def run_plan(
    plan: Plan,
    *,
    workers: int | None,
    progress: bool | None,
    out: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
) -> Results:
    if workers is not None and scheduler is not None:
        raise ValueError("give workers or a scheduler, not both: the cluster has its own workers")
    workers = joblib.cpu_count() if workers is None else checks.integer("workers", workers, 1, MAX_WORKERS)
    with contextlib.ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(cluster.connect(scheduler))
        store = None if out is None else Store(out, create=True)
        outcomes = store.outcomes() if store else {}
        done = {key for key, outcome in outcomes.items() if not outcome.error}
        pending = list(plan.jobs(done))
        jobs = [job for job, _ in pending]
        if store:
            _mention_revisions(store, plan, pending)
            _mention_blind_spots(plan, done)
            stack.enter_context(store.writing())
            store.begin_run(plan.layout)
        if client is not None:
            finished = cluster.run_on_cluster(jobs, client)
        else:
            finished = run_on_cores(jobs, workers) if workers > 1 and jobs else run_here(jobs)
        with contextlib.closing(finished), _progress_bar(sum(len(job.entrants) for job in jobs), progress) as bar:
            for index, found in finished:
                job, series = pending[index]
                rows = [(key, job.trial, outcome) for key, outcome in zip(series, found, strict=True)]
                if store:
                    store.add(rows)
                outcomes.update((trial_key(key, trial), outcome) for key, trial, outcome in rows)
                bar.update(len(rows))
    return Results(plan.layout, outcomes, store.versions() if store else [])


def _mention_revisions(store: Store, plan: Plan, pending: list[tuple[Job, list[str]]]) -> None:
    superseded = store.superseded(plan.layout) if pending else {}
    names = {
        each.name for job, keys in pending for each, key in zip(job.entrants, keys, strict=True) if superseded[key]
    }
    if names:
        warnings.warn(
            f"the stored trials of {', '.join(sorted(names))} come from another revision of the method, so they are "
            f"run again. The old ones stay in {store.path}, and are left out of the results",
            stacklevel=4,
        )


def _mention_blind_spots(plan: Plan, done: set[str]) -> None:
    for name, spots in plan.blind_spots(done).items():
        warnings.warn(
            f"the stored trials of {name} are used again, but its code uses {', '.join(spots)}, and a change in what "
            "that gives is not noticed. After such a change, run the study into a new folder",
            stacklevel=4,
        )


def _progress_bar(total: int, progress: bool | None) -> tqdm:
    on_terminal = sys.stderr.isatty()
    shown = on_terminal if progress is None else progress
    return tqdm(
        total=total, unit="trial", disable=not (shown and total), smoothing=0, mininterval=0.1 if on_terminal else 10
    )
