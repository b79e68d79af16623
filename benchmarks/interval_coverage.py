"""How often `evaluate`'s interval holds the truth: `python benchmarks/interval_coverage.py [LOGS [FIRST_SEED]]`.

Every log has its own reward functions. The truth is worked out on 100,000 fresh contexts.
"""

import sys

import numpy as np
from scipy.special import expit, softmax

from tl_bandit_envs import SourceData, Task
from tl_bandit_lab import evaluate
from tl_bandit_lab.evaluation.evidence import evidence_for
from tl_bandit_lab.evaluation.verdict import reach_verdict

CASES = ("randomised", "targeted", "targeted, no propensities", "rare clicks", "shifted target")
ARMS, DIM = 3, 4


def policy(contexts):
    return np.digitize(contexts[:, 0] + 0.3 * contexts[:, 1], [0.5, 0.85])


def simulate(case, seed):
    """A task, a target or None, and the policy's true value."""
    rng = np.random.default_rng(seed)
    slopes, leanings = rng.normal(size=(2, DIM, ARMS))
    n = {"rare clicks": 4_000, "no gain": 500}.get(case, 1_500)

    def means(x):
        shared = np.sin(5 * x[:, :1]) + 2 * (x[:, 1:2] - 0.5) * (x[:, 2:3] > 0.5)
        if case == "no gain":  # the first two arms tie, or the first is ahead everywhere
            return shared + np.array([0.1 * (seed % 2), 0, -0.1])
        scores = shared + (x - 0.5) @ slopes
        return expit(scores - 4.8) if case == "rare clicks" else scores

    def population(size):
        return (
            rng.beta([2, 1, 1.5, 1], [1, 1.5, 1, 1], (size, DIM))
            if case == "shifted target"
            else rng.random((size, DIM))
        )

    x = rng.random((n, DIM))
    chances = 0.05 + 0.85 * softmax(2 * (x - 0.5) @ (leanings + slopes) * case.startswith("targeted"), axis=1)
    arms = (chances.cumsum(axis=1) < rng.random((n, 1))).sum(axis=1)
    pulled = np.arange(n), arms
    rewards = rng.binomial(1, means(x)[pulled]) if case == "rare clicks" else rng.normal(means(x)[pulled], 0.7)
    log = SourceData(x, arms, rewards, None if "no propensities" in case else chances[pulled])
    people = population(100_000)
    truth = means(people)[np.arange(len(people)), policy(people)].mean()
    return Task(n_arms=ARMS, horizon=n, dim=DIM, source=log), population(1_000) if "shifted" in case else None, truth


def covered(case, seed):
    task, target, truth = simulate(case, seed)
    low, high = evaluate(policy, task, target, seed).interval
    return low <= truth <= high


def claims_a_gain(seed):
    task = simulate("no gain", seed)[0]
    return reach_verdict(task, evidence_for(task, None, seed)).finding == "personalise"


if __name__ == "__main__":
    logs, first = (*map(int, sys.argv[1:]), *(500, 0)[len(sys.argv) - 1 :])
    seeds = range(first, first + logs)
    for case in CASES:
        print(f"{case:28} covered in {np.mean([covered(case, seed) for seed in seeds]):.1%}", flush=True)
    print(f"{'no true gain':28} claimed in {np.mean([claims_a_gain(seed) for seed in seeds]):.1%}")
