"""ABSE, Adaptively Binned Successive Elimination (Perchet and Rigollet, 2013). It ignores the log."""

import math
from typing import Any

import numpy as np

from agents.base import inherits_keywords
from agents.compiled.jit import Direct, compiled
from agents.elimination.bin_elimination import UNLIMITED, add_sample, best_arm, deviation, set_geometry, take_turn
from agents.elimination.binned import SIDES, BinnedAgent, level_table
from agents.elimination.partition import MAX_LEVEL, add_child, find_leaf
from tl_bandit_envs import Task


@compiled
def open_bin(b: int, bins: np.ndarray, arms: np.ndarray, log: np.ndarray, levels: np.ndarray) -> None:
    """A budget here is the number of the round under way, so `take_turn` pulls each active arm once a round."""
    set_geometry(bins[b], levels[bins[b]["level"]])
    bins[b]["lower_bound"] = -math.inf  # arms are tested at the end of a round, not at their turn
    for arm in arms[b]:
        arm["budget"] = 1


@compiled
def open_child(
    x: np.ndarray, parent: int, new: int, bins: np.ndarray, arms: np.ndarray, log: np.ndarray, levels: np.ndarray
) -> None:
    add_child(x, parent, new, bins, arms)
    open_bin(new, bins, arms, log, levels)


@compiled
def learn(cell: np.void, arms: np.ndarray, pulled: int, reward: float) -> None:
    """Take in a reward. If that completes a round, eliminate arms and perhaps split."""
    add_sample(arms[pulled], reward)
    rounds = UNLIMITED
    for arm in arms:
        if arm["active"]:
            if arm["pulls"] < arm["budget"]:
                return
            if arm["pulls"] < rounds:
                rounds = arm["pulls"]
    best = arms[best_arm(arms)]
    u = deviation(cell, rounds, best["source_rows"])
    n_active = 0
    for arm in arms:
        if arm["mean"] < best["mean"] - 2 * u:
            arm["active"] = False
        n_active += arm["active"]
        arm["budget"] = rounds + 1
    cell["turn"] = 0
    cell["split"] = n_active > 1 and u <= 2 * cell["bias"]  # u ≤ 4 · holder_constant · |B|^β


# The two drivers are Algorithm 1's over this file's kernels: Numba cannot cache a function that takes functions.


@compiled
def learn_at(x: np.ndarray, arm: int, reward: float, bins: np.ndarray, arms: np.ndarray) -> int:
    """Learn in x's bin, unless it is yet to be created. Returns what `find_leaf` gave."""
    b = find_leaf(x, bins)
    if b >= 0:
        learn(bins[b], arms[b], arm, reward)
    return b


@compiled
def play_rounds(
    contexts: np.ndarray,
    rewards: np.ndarray,
    pulled: np.ndarray,
    n_bins: int,
    bins: np.ndarray,
    arms: np.ndarray,
    log: np.ndarray,
    levels: np.ndarray,
) -> tuple[int, int]:
    """Play until the contexts or the blank bins run out. Returns the rounds played and the bins in use."""
    for t in range(len(contexts)):
        b = find_leaf(contexts[t], bins)
        while b < 0:
            if n_bins == len(bins):
                return t, n_bins
            open_child(contexts[t], ~b, n_bins, bins, arms, log, levels)
            n_bins += 1
            b = find_leaf(contexts[t], bins)
        pulled[t] = arm = take_turn(bins[b], arms[b], True)
        learn(bins[b], arms[b], arm, rewards[t, arm])
    return len(contexts), n_bins


@inherits_keywords
class ABSE(BinnedAgent):
    """The minimax-optimal policy without a source. Its keywords are those of MinimaxTransfer.

    The rule follows public implementations, with the sup norm and our constants. After round τ in bin B,
    u = confidence · 4 · noise · sqrt(2 · log⁺(n_Q |B|^d / τ) / τ), and arms more than 2u below the best mean go. The
    bin splits if several remain, u ≤ 4 · holder_constant · |B|^β, and its depth is below
    ⌈log₂(n_Q / (K ln K)) / (d + 2β)⌉. Children inherit the arms and no samples.
    """

    _presets = ("practical", "theory")  # it has no log to fit them to
    _narrow = True
    _open_bin, _open_child = Direct(open_bin), Direct(open_child)
    _learn_at, _play_rounds = Direct(learn_at), Direct(play_rounds)

    def __init__(self, task: Task, *, beta: float | None = None, **shared: Any) -> None:
        super().__init__(task, **shared)
        self._settle_constants(ABSE)
        dim, beta = self._dim, self._resolve_beta(beta)
        bias = 2 * self._holder_constant * SIDES**beta
        k0 = math.ceil(math.log2(task.horizon / (task.n_arms * math.log(task.n_arms))) / (dim + 2 * beta))
        bias[np.clip(k0, 0, MAX_LEVEL) :] = -math.inf  # no radius is that small, so these levels never split
        levels = level_table(scale=self._scale, bias=bias, visits=task.horizon * SIDES**dim)
        self._plant(levels, source_rows=slice(0))

    def _radii(self, bins: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        return deviations
