"""Procedure 1 of the paper: successive elimination in one bin, helped by the source rows inside it.

`cell` is one BIN record (the paper's B), and `arms` is its row of ARM records.
"""

import math
from typing import Any

import numpy as np

from agents.compiled.jit import compiled

UNLIMITED = 1 << 60

# What the radius needs to know of a bin. It is the same for all bins of a level.
GEOMETRY = [
    ("scale", "f8"),  # confidence · 4 · noise
    ("bias", "f8"),  # 2 C_β |B|^β
    ("visits", "f8"),  # n_Q |B|^d, under log⁺ in the radius when τ > 0
    ("evidence", "f8"),  # what stands under log⁺ when τ = 0
]
BIN = np.dtype(
    [
        # The bin's place in the partition.
        ("orthant", "i8"),
        ("children", "i4", (4,)),
        ("siblings", "i4", (2,)),
        ("split", "i2"),
        ("level", "i2"),  # |B| = 2^-level
        ("turn", "i4"),  # the round goes on from this arm
        ("lower_bound", "f8"),  # Y*, the largest lower bound on an active arm's mean
        *GEOMETRY,
        ("first_row", "i8"),  # the source rows inside are log[first_row:end_row]
        ("end_row", "i8"),
    ],
    align=True,
)
ARM = np.dtype(
    [
        ("mean", "f8"),  # Y_k, over source and target samples
        ("radius", "f8"),  # U_k(τ_k, B)
        ("pulls", "i8"),  # τ_k
        ("budget", "i8"),  # τ*_k
        ("source_rows", "i4"),  # n_k^P
        ("active", "i4"),
    ],
    align=True,
)


@compiled
def set_geometry(cell: np.void, level: np.void) -> None:
    cell["scale"], cell["bias"] = level["scale"], level["bias"]
    cell["visits"], cell["evidence"] = level["visits"], level["evidence"]


@compiled
def deviation(cell: np.void, pulls: int, source_rows: int) -> float:
    """The first term of the radius U_k(τ, B), with 1/0 = ∞ and log⁺ = max(log, 1)."""
    if pulls + source_rows == 0:
        return math.inf
    argument = cell["visits"] / pulls if pulls > 0 else cell["evidence"]
    log_plus = math.log(argument) if argument > math.e else 1.0
    return cell["scale"] * math.sqrt(2 * log_plus / (pulls + source_rows))


@compiled
def radius(cell: np.void, arm: np.void) -> float:
    """U_k(τ, B): the larger of the deviation and the bias."""
    spread = deviation(cell, arm["pulls"], arm["source_rows"])
    return spread if spread > cell["bias"] else cell["bias"]


@compiled
def pull_budget(cell: np.void, source_rows: int) -> int:
    """τ*: the fewest pulls that bring the deviation down to the bias."""
    # The deviation falls with τ only from τ = 1, so 0 is tried first and apart.
    if deviation(cell, 0, source_rows) <= cell["bias"]:
        return 0
    # As log⁺ is at least 1, fewer than 2 (scale / bias)² samples cannot do. Search upwards from there.
    ratio = cell["scale"] / cell["bias"]
    if not ratio < 2.0**29:
        return UNLIMITED
    too_few, step = max(int(2 * ratio * ratio * (1 - 1e-12)) - source_rows - 1, 0), 2
    while deviation(cell, too_few + step, source_rows) > cell["bias"]:
        too_few, step = too_few + step, 2 * step
        if too_few >= UNLIMITED:
            return UNLIMITED
    enough = too_few + step
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if deviation(cell, middle, source_rows) > cell["bias"]:
            too_few = middle
        else:
            enough = middle
    return enough


@compiled
def refresh_lower_bound(cell: np.void, arms: np.ndarray) -> None:
    largest = -math.inf
    for arm in arms:
        if arm["active"] and arm["mean"] - arm["radius"] > largest:
            largest = arm["mean"] - arm["radius"]
    cell["lower_bound"] = largest


@compiled
def best_arm(arms: np.ndarray) -> int:
    """The active arm with the highest mean. A tie goes to the lowest arm."""
    best = -1
    for k in range(len(arms)):
        if arms[k]["active"] and (best < 0 or arms[k]["mean"] > arms[best]["mean"]):
            best = k
    return best


@compiled
def take_turn(cell: Any, arms: np.ndarray, commit: bool) -> int:
    """The arm for this visit. Without `commit`, nothing changes."""
    k = int(cell["turn"])
    for _ in range(len(arms)):
        arm = arms[k]
        following = k + 1 if k + 1 < len(arms) else 0
        if arm["active"] and arm["pulls"] < arm["budget"]:
            if arm["mean"] + arm["radius"] >= cell["lower_bound"]:
                if commit:
                    cell["turn"] = following
                return k
            if commit:
                arm["active"] = False
        k = following
    return best_arm(arms)  # exploration is over


@compiled
def add_sample(arm: np.void, reward: float) -> None:
    arm["pulls"] += 1
    n = arm["source_rows"] + arm["pulls"]
    arm["mean"] = (reward + (n - 1) * arm["mean"]) / n


@compiled
def record(cell: np.void, arms: np.ndarray, k: int, reward: float) -> None:
    """Take in arm k's reward: its count, mean and radius, and then the largest lower bound."""
    arm = arms[k]
    add_sample(arm, reward)
    arm["radius"] = radius(cell, arm)
    refresh_lower_bound(cell, arms)


@compiled
def budgets_spent(arms: np.ndarray) -> bool:
    """Whether several arms are active and each has used its budget: the condition for a split."""
    n_active = 0
    for arm in arms:
        if arm["active"]:
            if arm["pulls"] < arm["budget"]:
                return False
            n_active += 1
    return n_active > 1
