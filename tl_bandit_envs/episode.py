"""One pass through a problem's target population, drawn a block at a time."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tl_bandit_envs.problems import base
from tl_bandit_envs.problems.base import TARGET, BaseProblem


class Block(NamedTuple):
    """Consecutive rounds, with the regret of every arm worked out."""

    contexts: np.ndarray  # (n, dim) or (n,)
    rewards: np.ndarray  # (n, K)
    regrets: np.ndarray  # (n, K)
    best_arms: np.ndarray  # (n,)


class Episode:
    """horizon + 1 rounds: the last one supplies the observation that comes with `truncated`."""

    def __init__(self, problem: BaseProblem, np_random: np.random.Generator) -> None:
        # Taking a fixed amount from np_random makes the next unseeded reset independent of this episode.
        entropy = np_random.integers(2**63, size=2).tolist()
        self.stream = problem.open_stream(np.random.SeedSequence(entropy, spawn_key=(TARGET,)))
        self._undrawn = problem.outline.horizon + 1

    def next_block(self, at_most: float = math.inf) -> Block:
        contexts, means, rewards = self.stream(int(min(base.BLOCK_ROWS, self._undrawn, at_most)))
        self._undrawn -= len(contexts)
        best_arms = means.argmax(axis=1)
        best_means = means.ravel().take(np.arange(0, means.size, means.shape[1]) + best_arms)
        return Block(contexts, rewards, best_means[:, None] - means, best_arms)

    def playable_blocks(self) -> Iterator[Block]:
        """The blocks still to come, less the final observation."""
        while self._undrawn > 1:
            block = self.next_block()
            yield block if self._undrawn else Block(*(column[:-1] for column in block))
