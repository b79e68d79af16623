"""Where an arm's evidence is thin. It is counted among like people, and for an arm that is given up, among everyone."""

import math
from typing import NamedTuple

import numpy as np

from agents.auto.exploration.cells import TREE_ROWS, cells_of, grow_tree
from agents.auto.history import History
from agents.auto.rewards import Limits
from agents.auto.rows import Layout, Rows
from agents.auto.schedule import FIRST_PULLS

COVERAGE = 2.0  # the rows that all arms together need, over the root of the rounds left; a cell needs its share
LOOK_AHEAD = 10  # at most so many rounds count as left for each one played, so that no start is all trials
GIVEN_UP = 0.2  # of its even share; an arm that is best for fewer people gets no evidence unless it is tried
RECHECK = 4.0  # the recent rows that such arms need together, in units of noise / gap²
MOST_RECHECKED = 0.06  # the share of the rounds that they may take
RECENT, LEAST_RECENT = 0.15, 200  # the share of the rounds played that is recent, and its least number
SURPRISE = 8.0  # the further rows that an arm needs for each gap that it has paid above its predictions
MOST_RAISED = 15  # times the usual need
BEYOND_CHANCE = 1.0  # in standard errors; what an arm paid above its predictions counts only from there on
LARGEST_ERROR = 50  # in gaps, beyond the rewards' limits: a prize earns more pulls, but a typing error not for ever
_PRIOR_PEOPLE = 5  # what the sources' people are worth, as a guess at where the target's will be

NEEDED, HELD, BONUS = range(3)  # the layers of a cell's row in `Evidence.by_cell`


class Outlook(NamedTuple):
    """What the models expect of the target's people."""

    gap: float  # how far an arm trails the best one, on average
    noise: float  # the variance of a reward
    room: float  # how far the best arm is from the highest reward, on average; 0 where none is known
    given_up: np.ndarray  # (K,) booleans

    @classmethod
    def of(cls, means: np.ndarray, noise: float, highest: float, horizon: int) -> "Outlook":
        n, n_arms = means.shape
        gap = (means.max(axis=1) - means.mean(axis=1)).mean() * n_arms / (n_arms - 1)
        given_up = np.bincount(means.argmax(axis=1), minlength=n_arms) < GIVEN_UP * n / n_arms
        room = max(highest - means.max(axis=1).mean(), 0) if highest < math.inf else 0
        return cls(max(gap, math.sqrt(noise / horizon)), noise, room, given_up)  # no smaller gap could ever be seen


class Tally:
    """Each cell's and arm's rows, and what they paid above their predictions. Both fade."""

    def __init__(self, shape: tuple[int, int], memory: float) -> None:
        self.rows, self.excess, self.memory = np.zeros(shape), np.zeros(shape), memory

    def add(self, places: np.ndarray, errors: np.ndarray, ages: np.ndarray) -> None:
        kept, weights = math.exp(-len(ages) / self.memory), np.exp(-ages / self.memory)
        for sums, values in ((self.rows, weights), (self.excess, weights * errors)):
            sums *= kept
            sums += np.bincount(places, values, sums.size).reshape(sums.shape)


class Evidence:
    def __init__(
        self, layout: Layout, start: np.ndarray, sources: Rows, history: History, memory: float, outlook: Outlook
    ) -> None:
        """The cells are those of the tree `start`, cut further. The sources' rows count at their weights."""
        own = history.rows().thinned(TREE_ROWS)
        logged = sources.thinned(min(TREE_ROWS, math.ceil(sources.weights.sum())))
        self.tree = grow_tree(layout, own.points, Rows.joined(logged, own), start)
        people = self._counted(own) + _PRIOR_PEOPLE * self._counted(logged) / max(len(logged.arms), 1)
        self._shares = people[:, None] / people.sum()
        self._local = Tally((len(self.tree), layout.n_arms), memory)
        self._recent = Tally((len(self.tree), layout.n_arms), min(memory, max(RECENT * history.n, LEAST_RECENT)))
        places = self._places(sources.points, sources.arms)
        self._local.rows += np.bincount(places, sources.weights, self._local.rows.size).reshape(-1, layout.n_arms)
        self._outlook, self._n = outlook, 0

    def catch_up(self, history: History, limits: Limits) -> None:
        outcomes, ages, leeway = history.since(self._n), history.ages(self._n), LARGEST_ERROR * self._outlook.gap
        errors = outcomes["reward"].clip(limits.low - leeway, limits.high + leeway) - outcomes["forecast"]
        errors[np.isnan(errors)] = 0
        places = self._places(history.points[self._n : history.n], outcomes["arm"])
        for tally in (self._local, self._recent):
            tally.add(places, errors, ages)
        self._n = history.n

    def by_cell(self, rounds: int, rounds_left: float, similarity: np.ndarray | None) -> np.ndarray:
        """(nodes, 3, K). The rows NEEDED and HELD are chances: shares of the people who come in so many rounds."""
        rows, worth = self._local.rows, min(rounds_left, LOOK_AHEAD * (self._n + rounds))
        needed, bonus = self._heeding(
            COVERAGE * math.sqrt(worth) * self._shares / rows.shape[1], rows + 1, self._local.excess
        )
        held, people = rows if similarity is None else rows @ similarity, rounds * self._shares + 1e-9
        bonus += self._outlook.room / (held + 1)  # as in Laplace's rule, each arm has one more row that paid the most
        return np.stack([(needed - 0.5) / people, held / people, bonus], axis=1)  # less than half a row is none

    def by_arm(self, rounds: int, fall: float, pulls: np.ndarray, similarity: np.ndarray | None) -> np.ndarray:
        """(3, K): the bonus of an arm that is given up, the chance that brings it enough recent rows, and no price."""
        (gap, noise, _, given_up), window = self._outlook, self._recent.memory
        usual = np.full(len(given_up), min(RECHECK * noise / gap**2, MOST_RECHECKED * window) / len(given_up))
        if similarity is not None:
            usual /= similarity.sum(axis=0)
        # Each cell counts by its people, or a surprise in one, which brings it many rows, would seem to hold for all.
        weights = self._shares / (self._recent.rows + 1)
        rows = 1 / (self._shares * weights).sum(axis=0)
        needed, bonus = self._heeding(usual, rows, rows * (weights * self._recent.excess).sum(axis=0))
        # If the target pays less than the sources did, only pulls can show that the other arms have fallen too.
        unchecked = FIRST_PULLS * min(fall / gap, 1) - pulls - 0.5
        chances = np.maximum(needed / max(rounds, window), unchecked / rounds)
        return given_up * np.vstack([bonus, chances, np.zeros(len(bonus))])

    def _counted(self, rows: Rows) -> np.ndarray:
        """How many lie in each cell."""
        return np.bincount(cells_of(rows.points, self.tree), minlength=len(self.tree))

    def _places(self, points: np.ndarray, arms: np.ndarray) -> np.ndarray:
        """In a tally's flattened arrays."""
        return cells_of(points, self.tree) * self._local.rows.shape[1] + arms

    def _heeding(self, needed: np.ndarray, rows: np.ndarray, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An arm that paid more than was predicted needs more rows, and gets a bonus until the models learn it."""
        surprise = np.maximum(excess - BEYOND_CHANCE * np.sqrt(self._outlook.noise * rows), 0)
        raised = np.minimum(needed + SURPRISE * surprise / self._outlook.gap, MOST_RAISED * needed)
        return raised, surprise / rows
