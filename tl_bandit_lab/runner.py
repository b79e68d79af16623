"""From a plan to its results."""

import sys

import joblib
from tqdm import tqdm

from tl_bandit_envs import checks
from tl_bandit_lab.jobs import Outcome
from tl_bandit_lab.plan import Plan
from tl_bandit_lab.results import Results
from tl_bandit_lab.workers import run_here, run_on_cores

MAX_WORKERS = 1024


def run_plan(plan: Plan, *, workers: int | None, progress: bool | None) -> Results:
    workers = joblib.cpu_count() if workers is None else checks.integer("workers", workers, 1, MAX_WORKERS)
    outcomes: dict[str, Outcome] = {}
    pending = list(plan.jobs(done=outcomes))
    jobs = [job for job, _ in pending]
    workers = min(workers, len(jobs))
    finished = run_on_cores(jobs, workers) if workers > 1 else run_here(jobs)
    with _progress_bar(sum(len(keys) for _, keys in pending), progress) as bar:
        for index, found in finished:
            outcomes.update(zip(pending[index][1], found, strict=True))
            bar.update(len(found))
    return Results(plan.layout, outcomes)


def _progress_bar(total: int, progress: bool | None) -> tqdm:
    on_terminal = sys.stderr.isatty()
    shown = on_terminal if progress is None else progress
    return tqdm(
        total=total, unit="trial", disable=not (shown and total), smoothing=0, mininterval=0.1 if on_terminal else 10
    )
