"""What a saved AutoTransfer holds, in every format.

The rows alone can rebuild it, so older files get today's method. A review's finding only saves time: a release that
changes the review must store it under other names.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from agents.auto.batches import Waiting
from agents.auto.history import History
from agents.auto.partial_batches import FAILURES, SUCCESSES
from agents.auto.rows import Rows
from agents.auto.weights.sources import Sources, Weighting
from agents.auto.weights.trust import Bias, Finding
from agents.saving.archive import SavedState, checked_array
from tl_bandit_envs import checks

RowsOf = Callable[[np.ndarray], Rows]  # checks a table of (context..., arm, reward)


class Stored(NamedTuple):
    sources: Sources
    history: History
    started: int  # the round of the history at which the learner last started afresh
    memory: float  # at that start
    finding: Finding | None  # of the review at that start, if it has been made
    waiting: Waiting
    earlier_rounds: int  # those in the segments
    changes: list[int]


def as_table(rows: Rows) -> np.ndarray:
    return np.column_stack([rows.points, rows.arms, rows.rewards])


def exported(stored: Stored) -> dict[str, Any]:
    sources, outcomes = stored.sources, stored.history.since(0)
    forecasts = outcomes["forecast"][: stored.started]
    state = {
        "rows": as_table(stored.history.rows()),
        "joined": outcomes["joined"].copy(),
        "foretold": ~np.isnan(forecasts),
        "forecasts": np.nan_to_num(forecasts),
        "waiting": as_table(stored.waiting.rows),
        "waiting_for": stored.waiting.lacking,
        "waiting_batches": stored.waiting.batches,
        "waiting_may_be_whole": stored.waiting.may_be_whole,
        "memory": stored.memory if stored.memory < math.inf else None,
    }
    if stored.finding:
        state |= {f"reviewed_{name}": value for part in stored.finding for name, value in part._asdict().items()}
    if sources.weighting is not None:
        state |= {
            "stretches": as_table(sources.segments),
            "stretch_weights": sources.segments.weights,
            "stretch_sources": sources.segments.sources,
            "source_weights": sources.weighting.weights,
            "source_offsets": sources.weighting.offsets,
            "earlier_rounds": stored.earlier_rounds,
            "changes": stored.changes,
        }
    return state


def restored(state: SavedState, sources: Sources, n_arms: int, rows_of: RowsOf) -> Stored:
    """`sources` are those of the task's log. The state comes from a file, so all of it is checked."""
    width = sources.log.points.shape[1] + 2
    rows = rows_of(checked_array(state, "rows", (None, width)))
    n, forecasts = len(rows.arms), np.full(len(rows.arms), np.nan)
    if "joined" in state:
        joined = checked_array(state, "joined", (n,), 0, 1).astype(bool)
        made = checked_array(state, "forecasts", (None,), -1e101, 1e101)
        started = checks.integer("the number of forecasts", len(made), 0, n)
        forecasts[:started] = np.where(checked_array(state, "foretold", (started,), 0, 1), made, np.nan)
        waiting = Waiting(rows_of(checked_array(state, "waiting", (None, width))))
        if len(waiting.rows.arms):
            lacking = checks.choice("the kind that rows wait for", state["waiting_for"], (SUCCESSES, FAILURES))
            batches = checks.integer("waiting_batches", state["waiting_batches"], 0)
            may_be_whole = checks.flag("waiting_may_be_whole", state.get("waiting_may_be_whole", False))
            waiting = Waiting(waiting.rows, lacking, batches, may_be_whole)
    else:  # formats 1 and 2 knew no batches
        joined, started, waiting = np.zeros(n, bool), 0, Waiting(rows.at(slice(0)))
    earlier_rounds = checks.integer("earlier_rounds", state.get("earlier_rounds", 0), 0)
    changes = [checks.integer("a change", each, 1, earlier_rounds) for each in state.get("changes", [])]
    if "stretches" in state:
        sources = _with_segments(state, sources, n_arms, rows_of)
    elif "past" in state:
        sources = _with_past_of_format_2(state, sources, n_arms, rows_of)
    sources = sources._replace(changed=earlier_rounds in changes)
    memory = math.inf if state.get("memory") is None else checks.number("memory", state["memory"], 1)
    history, finding = History.of(rows, forecasts, joined, n_arms), _finding(state, sources.number, n_arms)
    return Stored(sources, history, started, memory, finding, waiting, earlier_rounds, changes)


def _finding(state: SavedState, n_sources: int, n_arms: int) -> Finding | None:
    if "reviewed_weights" not in state:
        return None

    def found(name: str, shape: tuple[int, ...], low: float = -1e102, high: float = 1e102) -> np.ndarray:
        return checked_array(state, f"reviewed_{name}", shape, low, high).astype(np.float64)

    weighting = Weighting(found("weights", (n_sources,), 0, 1), found("offsets", (n_sources, n_arms)))
    return Finding(weighting, Bias(found("corrections", (n_arms,)), found("errors", (n_arms,), 0)))


def _with_segments(state: SavedState, sources: Sources, n_arms: int, rows_of: RowsOf) -> Sources:
    weights = checked_array(state, "source_weights", (None,), 0, 1).astype(np.float64)
    offsets = checked_array(state, "source_offsets", (len(weights), n_arms), -1e102, 1e102).astype(np.float64)
    checks.integer("the number of sources", len(weights), sources.n_sites + 1)
    rows = rows_of(checked_array(state, "stretches", (None, sources.log.points.shape[1] + 2)))
    shape = rows.arms.shape
    rows = rows._replace(
        weights=checked_array(state, "stretch_weights", shape, 1e-300, 1e12).astype(np.float64),
        sources=checked_array(state, "stretch_sources", shape, sources.n_sites, len(weights) - 1).astype(np.int64),
    )
    return sources._replace(segments=rows, weighting=Weighting(weights, offsets))


def _with_past_of_format_2(state: SavedState, sources: Sources, n_arms: int, rows_of: RowsOf) -> Sources:
    """That format kept the log and the earlier rounds as one table, in that order. The task has the log whole."""
    log, rounds = sources.log, state["earlier_rounds"]
    table = checked_array(state, "past", (None, log.points.shape[1] + 3))
    weights = checked_array({"weights": table[:, -1]}, "weights", (None,), 1e-300, 1e12)
    past = rows_of(table[:, :-1])._replace(weights=weights)
    logged = max(len(table) - rounds, 0)
    if len(table) < rounds + len(log.arms):  # it was thinned, so look for the first context that the log lacks
        whole_row = f"V{8 * log.points.shape[1]}"
        in_log = np.isin(np.ascontiguousarray(past.points).view(whole_row), log.points.view(whole_row))
        logged = min(int(np.append(in_log, False).argmin()), len(table) * len(log.arms) // (rounds + len(log.arms)))
    trust = checks.number("earlier_trust", state["earlier_trust"], 0, 1)
    # Its rewards had their offset taken off already.
    offset = log.rewards.mean() - past.rewards[:logged].mean() if logged and len(log.arms) else 0.0
    weighting = Weighting(np.full(1, trust), np.full((1, n_arms), offset))
    return sources.with_segment(past.at(slice(logged, None)), weighting, changed=False)
