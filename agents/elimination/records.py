"""Procedure 1's records outside compiled code: their saved form, and the chances that they give each arm."""

import math
from typing import Any

import numpy as np

from agents.decisions import evenly, surely_best
from agents.elimination.bin_elimination import UNLIMITED
from agents.saving.archive import SavedState, checked_array

_ARM_RANGES = {
    "mean": (-1e101, 1e101),
    "radius": (0, math.inf),
    "pulls": (0, UNLIMITED),
    "budget": (0, UNLIMITED),
    "active": (0, 1),
}


def export_records(cells: np.ndarray, arms: np.ndarray) -> dict[str, Any]:
    return {name: cells[name] for name in ("turn", "lower_bound")} | {name: arms[name] for name in _ARM_RANGES}


def restore_records(state: SavedState, cells: np.ndarray, arms: np.ndarray) -> None:
    for name, limits in _ARM_RANGES.items():
        arms[name] = checked_array(state, name, arms.shape, *limits)
    cells["turn"] = checked_array(state, "turn", cells.shape, 0, arms.shape[1] - 1)
    cells["lower_bound"] = checked_array(state, "lower_bound", cells.shape, -math.inf, 1e101)
    survivors = (arms["active"] == 1) & (arms["mean"] + arms["radius"] >= cells["lower_bound"][:, None])
    if not survivors.any(axis=1).all():
        raise ValueError("it has a bin in which no arm can survive")


def chances(cells: np.ndarray, arms: np.ndarray, available: np.ndarray) -> np.ndarray:
    """For a row of records each: even chances for the arms whose turn could come, as a round-robin gives over time.

    With none of those available, the best surviving arm; and with no survivor available, the best that has samples.
    """
    surviving = (arms["active"] == 1) & available
    explored = (arms["pulls"] < arms["budget"]) & (arms["mean"] + arms["radius"] >= cells["lower_bound"][:, None])
    sampled = np.where(arms["pulls"] + arms["source_rows"] > 0, arms["mean"], -np.inf)
    fallback = np.where(
        surviving.any(axis=1, keepdims=True), surely_best(arms["mean"], surviving), surely_best(sampled, available)
    )
    return evenly(surviving & explored, fallback)
