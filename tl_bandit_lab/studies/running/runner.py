"""From a plan to its results."""

import contextlib
import functools
import os
import sys
import warnings
from typing import TYPE_CHECKING

import joblib
from tqdm import tqdm

from tl_bandit_envs import checks
from tl_bandit_lab.studies.keys import our_code_hash
from tl_bandit_lab.studies.keys.configuration import trial_key
from tl_bandit_lab.studies.plans.plan import Job, Layout, Plan
from tl_bandit_lab.studies.results.results import Results
from tl_bandit_lab.studies.results.run_record import RunRecord
from tl_bandit_lab.studies.results.series import Outcome
from tl_bandit_lab.studies.results.store import Store
from tl_bandit_lab.studies.running import dask_cluster
from tl_bandit_lab.studies.running.local import run_here, run_on_cores

if TYPE_CHECKING:
    from distributed import Client

MAX_WORKERS = 1024


def run_plan(
    plan: Plan,
    *,
    workers: int | None,
    progress: bool | None,
    out: str | os.PathLike[str] | None = None,
    scheduler: "str | Client | None" = None,
    rerun_stale: bool = False,
) -> Results:
    if workers is not None and scheduler is not None:
        raise ValueError("give workers or a scheduler, not both: the cluster has its own workers")
    workers = joblib.cpu_count() if workers is None else checks.integer("workers", workers, 1, MAX_WORKERS)
    checks.flag("rerun_stale", rerun_stale)
    with contextlib.ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(dask_cluster.connect(scheduler))
        store = None if out is None else Store(out, create=True)
        outcomes = store.outcomes() if store else {}
        layout = _layout_for(store, plan) if store else plan.layout()
        stale = _stale_trials(layout, outcomes) if rerun_stale else set()
        done = {key for key, outcome in outcomes.items() if not outcome.error} - stale
        pending, said = list(plan.jobs(layout, done)), ""
        jobs = [job for job, _ in pending]
        if store:
            _mention_revisions(store, layout, pending)
            _mention_blind_spots(plan, layout, done)
            if not rerun_stale and (said := RunRecord(layout, outcomes, []).staleness()):
                warnings.warn(said, stacklevel=3)
            stack.enter_context(store.writing())
            store.begin_run(layout)
        if client is not None:
            finished = dask_cluster.run_on_cluster(jobs, client)
        else:
            finished = run_on_cores(jobs, workers) if workers > 1 and jobs else run_here(jobs)
        with contextlib.closing(finished), _progress_bar(sum(len(job.specs) for job in jobs), progress) as bar:
            for index, found in finished:
                job, series = pending[index]
                rows = [(key, job.trial, outcome) for key, outcome in zip(series, found, strict=True)]
                if store:
                    store.add(rows, stale)
                outcomes.update((trial_key(key, trial), outcome) for key, trial, outcome in rows)
                bar.update(len(rows))
    results = Results(layout, outcomes, store.versions() if store else [])
    if not said and (said := results.record.staleness()):  # the processes that played had loaded older code
        warnings.warn(said, stacklevel=3)
    return results


def _layout_for(store: Store, plan: Plan) -> Layout:
    """With today's hash of our code for each series."""
    layout, hashed = plan.layout(store.lineages()), functools.cache(our_code_hash.on_disk)
    code = {series: hashed(setting.modules | spec.modules) for series, _, setting, spec in plan.pairings(layout)}
    return layout | {"code": code}


def _stale_trials(layout: Layout, outcomes: dict[str, Outcome]) -> set[str]:
    today = {
        trial_key(series, trial): code
        for series, code in layout.get("code", {}).items()
        for trial in range(layout["trials"])
    }
    return {key for key, outcome in outcomes.items() if outcome.is_stale(today.get(key, ""))}


def _mention_revisions(store: Store, layout: Layout, pending: list[tuple[Job, list[str]]]) -> None:
    superseded = store.superseded(layout) if pending else {}
    names = {each.name for job, keys in pending for each, key in zip(job.specs, keys, strict=True) if superseded[key]}
    if names:
        warnings.warn(
            f"the stored trials of {', '.join(sorted(names))} come from another revision of the method, so they are "
            f"run again. The old ones stay in {store.path}, and are left out of the results",
            stacklevel=4,
        )


def _mention_blind_spots(plan: Plan, layout: Layout, done: set[str]) -> None:
    for name, spots in plan.blind_spots(layout, done).items():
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
