"""A problem of your own, as plain functions and as a subclass."""

import numpy as np

from tl_bandit_envs import CustomProblem, Problem
from tl_bandit_lab import compare


def response(age):
    """The second treatment is better for the young."""
    return np.hstack([0.4 + 0.2 * age, 0.8 - 0.6 * age**2])


class Clinic(Problem):
    n_arms, dim, beta = 2, 1, 1.0

    def mean_rewards(self, contexts):
        return response(contexts)

    def source_contexts(self, rng, n):
        return rng.beta(4, 1, (n, 1))  # the other clinic saw mostly the old

    def source_probabilities(self, contexts):
        return np.hstack([0.1 + 0.8 * contexts, 0.9 - 0.8 * contexts])  # and gave them the first treatment


if __name__ == "__main__":
    rivals, sizes = ["alg1", "abse", "linucb"], {"trials": 4, "horizon": 5_000, "n_source": 10_000}
    print(compare(rivals, Clinic, **sizes))
    print(compare(rivals, CustomProblem, mean_rewards=response, dim=1, **sizes))
