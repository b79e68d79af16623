"""The paper's "Tabular case": a finite set of states."""

import numpy as np

from tl_bandit_envs import checks
from tl_bandit_envs.problems.base import Problem

MAX_TABLE = 10_000_000


class Tabular(Problem):
    """Each state and arm has a mean drawn from Unif[0.2, 0.8].

    The target visits the states evenly. The source visits state s in proportion to (s + 1)^γ.
    """

    keywords = (*Problem.keywords, "n_states", "gamma")
    n_states = 20
    gamma = 1.0

    def setup(self, rng: np.random.Generator) -> None:
        checks.integer("n_states × n_arms", self.n_states * self.n_arms, 0, MAX_TABLE)
        self._table = rng.uniform(0.2, 0.8, (self.n_states, self.n_arms))
        self._bounds = np.cumsum((np.arange(1, self.n_states + 1) / self.n_states) ** self.gamma)

    def mean_rewards(self, contexts: np.ndarray) -> np.ndarray:
        return self._table[contexts]

    def source_contexts(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return self._bounds[:-1].searchsorted(rng.random(n) * self._bounds[-1], side="right")
