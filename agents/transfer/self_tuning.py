"""After the self-tuning bandit (Suk and Kpotufe, 2021).

The cells of level l are cubes of side 2⁻ˡ. One table holds all levels, the coarsest first.
"""

import math

import numpy as np

from agents.base import checks_rows
from agents.columns import telling_columns
from agents.compiled.jit import Direct, compiled
from agents.compiled.kernel_agent import KernelAgent
from agents.decisions import evenly
from agents.saving.archive import SavedState, checked_array
from tl_bandit_envs import Task, checks

_MAX_TABLE = 4_000_000  # the finest level's cells × arms
_SETTINGS = np.dtype([("lipschitz", "f8"), ("width", "f8"), ("warm_up", "f8"), ("depth", "i8")])
_TALLY = np.dtype([("count", "f8"), ("sum", "f8"), ("live", "?")], align=True)  # an unopened cell has no live arm


@compiled
def cell_of(x: np.ndarray, level: int) -> int:
    bins, cell = 1 << level, 0
    for value in x:
        cell = cell * bins + min(int(value * bins), bins - 1)
    coarser = ((1 << level * len(x)) - 1) // ((1 << len(x)) - 1)
    return coarser + cell


@compiled
def rows_in(cell: np.ndarray) -> float:
    rows = 0.0
    for k in range(len(cell)):
        rows += cell[k]["count"]
    return rows


@compiled
def live_in(cell: np.ndarray) -> int:
    arms = 0
    for k in range(len(cell)):
        arms += cell[k]["live"]
    return arms


@compiled
def mean_in(tally: np.void) -> float:
    return tally["sum"] / tally["count"] if tally["count"] > 0 else -math.inf


@compiled
def survey(x: np.ndarray, settings: np.void, table: np.ndarray, live: np.ndarray) -> int:
    """Give the cell in which x is decided, and fill `live` with the arms that survive there."""
    level = settings["depth"]
    while level and not live_in(table[cell_of(x, level)]):
        level -= 1
    cell = cell_of(x, level)
    for k in range(len(live)):
        live[k] = table[cell, k]["live"]
    if rows_in(table[0]) < settings["warm_up"] or live_in(table[cell]) == 1:
        return cell

    # Descend while the bias that a cell may have is no less than the error of its means.
    while level < settings["depth"]:
        child = cell_of(x, level + 1)
        if settings["lipschitz"] / (2 << level) * math.sqrt(rows_in(table[child])) < settings["width"]:
            break
        level, cell = level + 1, child

    best = -math.inf
    for k in range(len(live)):
        if live[k]:
            best = max(best, mean_in(table[cell, k]))
    for k in range(len(live)):
        if table[cell, k]["count"] > 0 and best - mean_in(table[cell, k]) > settings["lipschitz"] / (2 << level):
            live[k] = False
    return cell


@compiled
def choose(
    x: np.ndarray, explore: bool, draws: np.ndarray, settings: np.ndarray, table: np.ndarray, live: np.ndarray
) -> int:
    arms = table[survey(x, settings[0], table, live)]
    turn, best = int(draws[0] * live.sum()), -1
    for k in range(len(live)):
        if live[k]:
            if explore and turn == 0:
                return k
            turn -= 1
            if best < 0 or mean_in(arms[k]) > mean_in(arms[best]):
                best = k
    return best


@compiled
def learn(x: np.ndarray, arm: int, reward: float, settings: np.ndarray, table: np.ndarray, live: np.ndarray) -> None:
    cell = survey(x, settings[0], table, live)
    for k in range(len(live)):
        table[cell, k]["live"] = live[k]
    for level in range(settings[0]["depth"] + 1):
        tally = table[cell_of(x, level), arm]
        tally["count"] += 1
        tally["sum"] += reward


@compiled
def learn_all(
    contexts: np.ndarray,
    arms: np.ndarray,
    rewards: np.ndarray,
    settings: np.ndarray,
    table: np.ndarray,
    live: np.ndarray,
) -> None:
    for t in range(len(arms)):
        learn(contexts[t], arms[t], rewards[t], settings, table, live)


@compiled
def play_rounds(
    contexts: np.ndarray,
    rewards: np.ndarray,
    draws: np.ndarray,
    pulled: np.ndarray,
    settings: np.ndarray,
    table: np.ndarray,
    live: np.ndarray,
) -> None:
    for t in range(len(contexts)):
        pulled[t] = arm = choose(contexts[t], True, draws[t], settings, table, live)
        learn(contexts[t], arm, rewards[t, arm], settings, table, live)


class SelfTuning(KernelAgent):
    """After the self-tuning bandit of Suk and Kpotufe (2021), for covariate shift, with the constants of their code.

    Around a context it takes the smallest cell whose side r and N rows have `lipschitz` × r ≥ `width` / √N. There it
    drops for good each arm whose mean is over `lipschitz` × r / 2 under the best, and plays one of the rest at random.

    Our adaptations: their agent plays the source's rounds itself, while ours goes through the log's rows, in their
    order, as if they were its own. It spares an arm with no row in the cell, and not one whose mean is 0. It warms up
    with random arms and not in turn. It cuts only some of the columns, and into at most four cells a row.

    The warm-up's length, the choice of cell and the gap agree with their code (joesuk/bandits_cov_shifts). Unlike it,
    ours tests every arm in a round, stays in the parent of an empty cell, and starts from the smallest opened cell.

    Args:
        lipschitz: a bound on the means' slope, as a multiple of the task's `reward_scale`.
        width: the error allowed for a mean of one row, in the same unit.
        warm_up: how many rows it needs, the log's included, before it drops an arm. By default
            max(8, 1 / lipschitz²) K² log(K n), where n is the log's size plus the horizon.
        columns: how many columns it cuts: those that tell most in the log, or with no log the first.
    """

    suits = ("continuous",)
    _choose, _learn, _play_rounds = Direct(choose), Direct(learn), Direct(play_rounds)
    _draws_a_round = 1

    def __init__(
        self,
        task: Task,
        *,
        seed: int | None = None,
        use_source: bool = True,
        lipschitz: float = 1.0,
        width: float = 1.0,
        warm_up: int | None = None,
        columns: int = 2,
    ) -> None:
        super().__init__(task, seed=seed, use_source=use_source)
        source, n_arms, scale = self.task.source, task.n_arms, task.reward_scale
        lipschitz, width = checks.number("lipschitz", lipschitz, 1e-6), checks.number("width", width, above=True)
        rows = len(source) + task.horizon
        if warm_up is None:
            warm_up = math.ceil(max(8, lipschitz**-2) * n_arms**2 * math.log(n_arms * rows))
        self._columns = telling_columns(self.task, columns)
        depth = int(math.log2(min(4 * rows, _MAX_TABLE / n_arms)) / len(self._columns))
        settings = [(lipschitz * scale, width * scale, checks.integer("warm_up", warm_up, 0), depth)]
        table = np.zeros((sum(2 ** (level * len(self._columns)) for level in range(depth + 1)), n_arms), _TALLY)
        table["live"][0] = True
        self._state = np.array(settings, _SETTINGS), table, np.empty(n_arms, bool)
        learn_all(self._features(source.contexts), source.arms, source.rewards, *self._state)

    def _features(self, points: np.ndarray) -> np.ndarray:
        return points.take(self._columns, axis=-1)

    @checks_rows
    def exact_probabilities(self, contexts: np.ndarray, available: np.ndarray) -> np.ndarray:
        settings, table, _ = self._state
        live = np.empty(available.shape, bool)
        for x, row in zip(self._features(contexts), live, strict=True):
            survey(x, settings[0], table, row)
        return evenly(live & available, available)

    def _export(self) -> SavedState:
        return {name: self._state[1][name] for name in ("count", "sum", "live")}

    def _restore(self, state: SavedState) -> None:
        table = self._state[1]
        table["count"] = checked_array(state, "count", table.shape, 0)
        table["sum"] = checked_array(state, "sum", table.shape)
        table["live"] = checked_array(state, "live", table.shape, 0, 1)
        if not table["live"][0].any():
            raise ValueError("it has no live arm")
