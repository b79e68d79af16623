"""From estimates and evidence to each arm's chance. `act`, `play` and `decide` all draw from these."""

import math
from typing import NamedTuple

import numpy as np

from agents.auto.exploration.cells import ONE_CELL, cell_of
from agents.auto.exploration.evidence import BONUS, HELD, NEEDED
from agents.compiled.jit import compiled, compiled_for_threads

OPTIMISM = 0.45, 0.25  # in standard errors: the least, and what is added while much is still to come
SPREAD = 0.1  # of the standard errors, with which the arms' scores are taken to be random
_HOPELESS = 8.0  # a z-score beyond which an arm's chance is taken for 0
_BITS = 0x7FFFFFFF

MEAN, ERROR = 0, 1  # the two layers of a row's estimates
SHIFT, RECHECK, PRICE = range(3)  # the layers of `Policy.by_arm`


class Policy(NamedTuple):
    """All that sets the chances, besides the models' estimates."""

    by_arm: np.ndarray  # (3, K): see Evidence. The SHIFT of the score is -inf for an arm that is only on trial
    tree: np.ndarray
    by_cell: np.ndarray  # see Evidence
    optimism: float
    lowest: float  # the bounds of a reward, which are infinite where they are not known
    highest: float

    @classmethod
    def evenly(cls, arms: np.ndarray) -> "Policy":
        """Among the arms that are True, for estimates that are all 0."""
        by_arm = np.array([np.where(arms, 0, -np.inf), *np.zeros((2, len(arms)))])
        return cls(by_arm, ONE_CELL, np.zeros((1, 3, len(arms))), 0.0, -math.inf, math.inf)

    def chances(self, points: np.ndarray, estimates: np.ndarray, available: np.ndarray) -> np.ndarray:
        """(n, K), from (n, 2, K) estimates."""
        chances = np.empty(available.shape)
        _fill_all(points, np.array(estimates), available, self, chances)
        return chances


def optimism_for(rounds_left: float, known: float) -> float:
    """Exploring pays while many rounds remain for each row already known."""
    return OPTIMISM[0] + OPTIMISM[1] * math.sqrt(math.log1p(rounds_left / (known + 1)))


@compiled
def fill_chances(
    x: np.ndarray, estimates: np.ndarray, available: np.ndarray, policy: Policy, chances: np.ndarray
) -> None:
    """`estimates` is (2, K), and is overwritten."""
    scores, errors, leader, n_available = estimates[MEAN], estimates[ERROR], -1, 0
    cell = policy.by_cell[cell_of(x, policy.tree)]
    for k in range(len(scores)):
        if available[k]:
            scores[k] += policy.by_arm[SHIFT, k] + cell[BONUS, k] + policy.optimism * errors[k]
            scores[k] -= policy.by_arm[PRICE, k]
            n_available += 1
            if leader < 0 or scores[k] > scores[leader]:
                leader = k

    # As in Thompson sampling, an arm's odds against the leader are those of its being the better of the two.
    total = 0.0
    for k in range(len(scores)):
        chances[k] = 0.0
        if available[k] and scores[k] == scores[leader]:
            chances[k] = 1.0
        elif available[k]:
            z = (scores[leader] - scores[k]) / (SPREAD * math.sqrt(errors[k] ** 2 + errors[leader] ** 2))
            if z < _HOPELESS:
                better = math.erfc(z / math.sqrt(2)) / 2
                chances[k] = better / (1 - better)
        total += chances[k]

    # An arm whose evidence is thin is tried, unless the leader leaves no room to do better.
    room = 1.0
    if policy.highest < math.inf:
        reward = scores[leader] + policy.by_arm[PRICE, leader]
        room = min((policy.highest - reward) / (policy.highest - policy.lowest), 1.0)
    trials, on_trial = errors, 0.0
    for k in range(len(scores)):
        lacking = max(room * cell[NEEDED, k] - cell[HELD, k], room * policy.by_arm[RECHECK, k])
        if scores[k] == -math.inf:  # nothing is known of its rewards, not even their bounds
            lacking = policy.by_arm[RECHECK, k]
        trials[k] = min(max(lacking, 0.0), 1 / n_available) if available[k] else 0.0
        on_trial += trials[k]
    for k in range(len(scores)):
        chances[k] = max(1 - on_trial, 0.0) * chances[k] / total + trials[k]


@compiled_for_threads
def _fill_all(
    points: np.ndarray, estimates: np.ndarray, available: np.ndarray, policy: Policy, chances: np.ndarray
) -> None:
    for t in range(len(points)):
        fill_chances(points[t], estimates[t], available[t], policy, chances[t])


@compiled
def draw(x: np.ndarray, turn: int, chances: np.ndarray) -> int:
    """A hash of the context and the round stands in for chance, so that acting changes nothing."""
    code = _stirred(turn & _BITS)
    for value in x:
        code = _stirred(code + int(value * 1_048_573) & _BITS)
    luck, arm = code / (_BITS + 1), 0
    for k in range(len(chances)):
        if chances[k] > 0 and luck >= 0:
            arm, luck = k, luck - chances[k]
    return arm


@compiled
def draw_all(points: np.ndarray, turn: int, chances: np.ndarray, arms: np.ndarray) -> None:
    for t in range(len(points)):
        arms[t] = draw(points[t], turn + t, chances[t])


@compiled
def _stirred(code: int) -> int:
    code = ((code ^ (code >> 15)) * 1_540_483_477 + 1_013_904_223) & _BITS
    return ((code ^ (code >> 13)) * 1_274_126_177) & _BITS
