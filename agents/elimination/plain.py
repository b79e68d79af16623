"""Algorithm 1 of Cai, Cai and Li in plain Python, to read and to change. It pulls the arms that `minimax.py` pulls."""

import copy
import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from agents.base import inherits_keywords
from agents.elimination.bins import Bin, child_corners, listed_bins
from agents.elimination.constants import PartitioningAgent
from agents.elimination.minimax import MinimaxTransfer
from agents.elimination.partition import MAX_LEVEL
from agents.protocols import Context
from agents.saving.archive import SavedState, checked_array
from tl_bandit_envs import Task


@dataclass(eq=False)
class Cell:
    """The paper's bin B. Its arrays have a value for every arm, whether it survives or not."""

    corner: np.ndarray  # the one nearest the origin
    side: float  # |B|
    arms: list[int]  # the survivors, in order
    log: np.ndarray  # the source's rows inside, as (context..., arm, reward)
    counts: np.ndarray  # n_k^P + τ_k
    pulls: np.ndarray  # τ_k, the target's samples alone
    means: np.ndarray  # Y_k, or 0 with no sample
    variances: np.ndarray  # of the samples, divided by their count
    explored: list[int] = field(default_factory=list)  # the arms whose budget τ*_k is above 0
    unspent: set[int] = field(default_factory=set)  # those that have had fewer than τ*_k pulls
    turn: int = 0  # the round goes on from this arm
    split: bool = False
    children: dict[bytes, "Cell"] = field(default_factory=dict)


@inherits_keywords
class PlainMinimaxTransfer(PartitioningAgent):
    """Algorithm 1, for subclasses that change `radius`, `estimate`, `choose` or `should_split`.

    Each of those gets a `cell`, which has `side`, `arms` (the survivors), and by arm `counts`, `means`, `variances` and
    `pulls`. The keywords are those of MinimaxTransfer. A subclass sets its own attributes before it calls this
    constructor, which opens the first bin.
    """

    def __init__(
        self,
        task: Task,
        *,
        beta: float | None = None,
        gamma: float | None = None,
        kappa: float | None = None,
        **shared: Any,
    ) -> None:
        super().__init__(task, **shared)
        self._beta, self._gamma = self._resolve_beta(beta), self._resolve_gamma(gamma)
        self._kappa = self._resolve_kappa(kappa)
        self._settle_constants(partial(MinimaxTransfer, beta=self._beta, gamma=self._gamma, kappa=self._kappa))
        source = self.task.source
        log = np.column_stack([self._cut(source.contexts), source.arms, source.rewards])
        self._root = self._open(np.zeros(self._dim), 1.0, list(range(task.n_arms)), log)

    # The four choices that make the algorithm.

    def radius(self, cell: Cell, arm: int) -> float:
        """U_k(τ, B): how far the arm's estimate may be from its mean anywhere in the bin.

        An arm is explored until this is down to `bias(cell)`, so a bin splits only if it can get that low.
        """
        if cell.counts[arm] == 0:
            return math.inf
        n_q, n_p, side, d = self.task.horizon, len(self.task.source), cell.side, self._dim
        if cell.pulls[arm] > 0:
            argument = n_q * side**d / cell.pulls[arm]
        else:
            power = d + 2 * self._beta
            argument = max(n_q * side**power, self._kappa * n_p * side ** (power + self._gamma))
        log_plus = math.log(argument) if argument > math.e else 1.0
        return max(self._scale * math.sqrt(2 * log_plus / cell.counts[arm]), self.bias(cell))

    def estimate(self, cell: Cell, arm: int) -> float:
        """Y_k: the mean of the source's rewards in the bin and the target's, pooled."""
        return cell.means[arm]

    def choose(self, cell: Cell) -> int:
        """The survivors take turns until their budgets are spent. Then the best estimate is played."""
        waiting = self._waiting(cell)
        return waiting[0] if waiting else self._best(cell)

    def should_split(self, cell: Cell) -> bool:
        """Several arms survive, and more pulls in this bin would not tell them apart."""
        return len(cell.arms) > 1 and not self._waiting(cell)

    def bias(self, cell: Cell) -> float:
        """2 C_β |B|^β: twice the most that a mean can vary inside the bin."""
        return 2 * self._holder_constant * cell.side**self._beta

    # Algorithm 1: find the context's bin, and split it when its work is done.

    def act(self, context: Context) -> int:
        with self._guard:
            return self._take_turn(self._cell_of(self._cut(self._checked_context(context))))

    def update(self, context: Context, arm: int, reward: float) -> None:
        with self._guard:
            x, arm, reward = self._checked_outcome(context, arm, reward)
            cell = self._cell_of(self._cut(x))
            self._record(cell, arm, reward)
            self._split_if_due(cell)

    def _cell_of(self, x: np.ndarray) -> Cell:
        cell = self._root
        while cell.split:
            cell = self._child(cell, x)
        return cell

    def _child(self, cell: Cell, x: np.ndarray) -> Cell:
        """The child that holds x, opened when it is first needed. A border goes to the bin nearer the origin."""
        middle = cell.corner + cell.side / 2
        upper = x > middle
        if upper.tobytes() not in cell.children:
            inside = ((cell.log[:, :-2] > middle) == upper).all(axis=1)
            corner = np.where(upper, middle, cell.corner)
            cell.children[upper.tobytes()] = self._open(corner, cell.side / 2, list(cell.arms), cell.log[inside])
        return cell.children[upper.tobytes()]

    def _split_if_due(self, cell: Cell) -> None:
        if cell.side > 0.5**MAX_LEVEL and self.should_split(cell):
            cell.split = True
            if not any(arm in cell.explored for arm in cell.arms):  # the source says enough to discard arms
                cell.arms = [arm for arm in cell.arms if not self._is_beaten(cell, arm)]

    # Procedure 1: successive elimination in one bin.

    def _open(self, corner: np.ndarray, side: float, arms: list[int], log: np.ndarray) -> Cell:
        """A bin starts with the source's rows inside it, and none of the target's samples."""
        n_arms, logged, rewards = self.task.n_arms, log[:, -2].astype(np.int64), log[:, -1]
        counts = np.bincount(logged, minlength=n_arms)
        means = np.bincount(logged, rewards, n_arms) / np.maximum(counts, 1)
        variances = np.bincount(logged, (rewards - means[logged]) ** 2, n_arms) / np.maximum(counts, 1)
        cell = Cell(corner, side, arms, log, counts, np.zeros(n_arms, np.int64), means, variances)
        cell.explored = [arm for arm in arms if self._radius(cell, arm) > self.bias(cell)]
        cell.unspent = set(cell.explored)
        self._split_if_due(cell)
        return cell

    def _take_turn(self, cell: Cell) -> int:
        """An arm is tested when its turn comes, just before its pull."""
        for arm in self._waiting(cell):
            if not self._is_beaten(cell, arm):
                break
            cell.arms.remove(arm)
        chosen = self.choose(cell)
        if not (isinstance(chosen, int | np.integer) and 0 <= chosen < self.task.n_arms):
            raise ValueError(f"choose must give an arm, such as one of {cell.arms}, but gave {chosen!r}")
        if waiting := self._waiting(cell):
            cell.turn = waiting[0] + 1
        return int(chosen)

    def _record(self, cell: Cell, arm: int, reward: float) -> None:
        cell.pulls[arm] += 1
        cell.counts[arm] += 1
        n, before = cell.counts[arm], cell.means[arm]
        cell.means[arm] = (reward + (n - 1) * before) / n
        cell.variances[arm] = (n - 1) / n * (cell.variances[arm] + (reward - before) ** 2 / n)
        if self._radius(cell, arm) <= self.bias(cell):
            cell.unspent.discard(arm)

    def _waiting(self, cell: Cell) -> list[int]:
        """The survivors with budget left, in the order in which their turns will come."""
        return sorted((arm for arm in cell.arms if arm in cell.unspent), key=lambda arm: arm < cell.turn)

    def _is_beaten(self, cell: Cell, arm: int) -> bool:
        best_lower_bound = max(self._estimate(cell, other) - self._radius(cell, other) for other in cell.arms)
        return self._estimate(cell, arm) + self._radius(cell, arm) < best_lower_bound

    def _best(self, cell: Cell) -> int:
        return max(cell.arms, key=lambda arm: self._estimate(cell, arm))

    def _estimate(self, cell: Cell, arm: int) -> float:
        estimate = self.estimate(cell, arm) if cell.counts[arm] else 0.0
        if math.isnan(estimate):
            raise ValueError(f"estimate gave NaN for an arm with {cell.counts[arm]} samples")
        return estimate

    def _radius(self, cell: Cell, arm: int) -> float:
        """1/0 is ∞, so a subclass is asked only about an arm with samples."""
        radius = self.radius(cell, arm) if cell.counts[arm] else math.inf
        if not radius >= 0:
            raise ValueError(f"radius must be at least 0, but gave {radius} for an arm with {cell.counts[arm]} samples")
        return radius

    # The algorithm ends here. The rest is for looking at it, and for saving it.

    def partition(self) -> list[Bin]:
        """The bins, as MinimaxTransfer lists them."""
        with self._guard:
            cells, rows, arms = [self._root], [], range(self.task.n_arms)
            for cell in cells:
                if cell.split and cell.counts.any():  # a subclass that splits empty bins would go on for ever
                    for corner in child_corners(cell.corner, cell.side / 2, cell.log[:, :-2]):
                        self._child(cell, corner + cell.side / 2)
                cells += cell.children.values()
                estimates = [self._estimate(cell, arm) for arm in arms]
                radii = [self._radius(cell, arm) for arm in arms]
                rows.append(
                    (cell.corner, cell.side, np.isin(arms, cell.arms), cell.split, cell.counts, estimates, radii)
                )
            return listed_bins(*zip(*rows, strict=True))

    def _predict(self, contexts: np.ndarray, deterministic: bool) -> np.ndarray:
        cells = list(map(self._cell_of, self._cut(contexts)))
        if deterministic:
            return np.array(list(map(self._best, cells)), np.int64)
        twin = copy.copy(self)
        twin.rng = self._prediction_rng  # a subclass's `choose` may draw
        turns = [twin._take_turn(copy.deepcopy(cell, {id(cell.log): cell.log})) for cell in cells]  # noqa: SLF001
        return np.array(turns, np.int64)

    def _export(self) -> SavedState:
        cells, arms = [self._root], np.arange(self.task.n_arms)
        for cell in cells:
            cells += cell.children.values()
        state = {name: np.array([getattr(cell, name) for cell in cells]) for name in (*_SAVED, "turn", "split")}
        for name in ("arms", "unspent"):
            state[name] = np.array([np.isin(arms, list(getattr(cell, name))) for cell in cells])
        return super()._export() | state | {"far_corners": np.array([cell.corner + cell.side for cell in cells])}

    def _restore(self, state: SavedState) -> None:
        """Open the bins again, parents first."""
        corners = checked_array(state, "far_corners", (None, self._dim), 0, 1)
        shape = len(corners), self.task.n_arms
        saved = {name: checked_array(state, name, shape, *limits) for name, limits in _SAVED.items()}
        arms, unspent = (checked_array(state, name, shape, 0, 1) for name in ("arms", "unspent"))
        turns, splits = (checked_array(state, name, shape[:1], 0, shape[1]) for name in ("turn", "split"))
        if not arms.any(axis=1).all():
            raise ValueError("it has a bin with no arm")
        for b, corner in enumerate(corners):
            cell = self._root
            while b and (corner > cell.corner + cell.side / 2).tobytes() in cell.children:
                cell = self._child(cell, corner)
            cell = self._child(cell, corner) if b else cell
            for name, values in saved.items():
                getattr(cell, name)[:] = values[b]
            cell.arms, cell.unspent = np.flatnonzero(arms[b]).tolist(), set(np.flatnonzero(unspent[b]).tolist())
            cell.turn, cell.split = int(turns[b]), bool(splits[b])


_SAVED = {"counts": (0, 1e15), "pulls": (0, 1e15), "means": (-1e101, 1e101), "variances": (0, 1e203)}
