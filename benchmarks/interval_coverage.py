"""How often `evaluate`'s interval holds the truth, and how often its verdict finds a gain.

`python benchmarks/interval_coverage.py [LOGS [FIRST_SEED [CASE ...]]]`. Every log has its own reward functions. The
truth is worked out on 100,000 fresh contexts.
"""

import sys

import numpy as np
from scipy.special import expit, softmax

from tl_bandit_envs import SourceData, Task
from tl_bandit_lab import evaluate
from tl_bandit_lab.offpolicy.cross_fit import cross_fit_for
from tl_bandit_lab.offpolicy.verdict import reach_verdict

COVERED = (
    *("randomised", "targeted", "targeted, no propensities", "rare clicks", "shifted target", "revenue"),
    *("repeated customers", "randomised households", "pooled sites"),
)
JUDGED = ("no gain", "no gain, repeated rows", "a gain")
ARMS, DIM = 3, 4


def policy(contexts):
    return np.digitize(contexts[:, 0] + 0.3 * contexts[:, 1], [0.5, 0.85])


def drawn(rng, chances):
    return (chances.cumsum(axis=1) < rng.random((len(chances), 1))).sum(axis=1)


def simulate(case, seed):
    """A task, a target or None, and the policy's true value."""
    rng = np.random.default_rng(seed)
    slopes, logging_slopes = rng.normal(size=(2, DIM, ARMS))
    n = 500 if case in JUDGED else {"rare clicks": 4_000, "revenue": 4_000}.get(case, 1_500)

    def means(x):
        shared = np.sin(5 * x[:, :1]) + 2 * (x[:, 1:2] - 0.5) * (x[:, 2:3] > 0.5)
        if case.startswith("no gain"):  # the first two arms tie, or the first is ahead everywhere
            return shared + np.array([0.1 * (seed % 2), 0, -0.1])
        scores = shared + (x - 0.5) @ slopes * (0.7 if case == "a gain" else 1)
        if case == "revenue":  # about 8% buy, and the logarithm of the amount has a spread of 1.5
            return expit(scores - 2.7) * np.exp(1.5**2 / 2)
        return expit(scores - 4.8) if case == "rare clicks" else scores

    def population(size):
        if case == "shifted target":
            return rng.beta([2, 1, 1.5, 1], [1, 1.5, 1, 1], (size, DIM))
        return rng.random((size, DIM))

    if case in ("repeated customers", "randomised households"):
        log = in_units(rng, means, n, households="households" in case)
    elif case == "pooled sites":
        log = in_sites(rng, means, n)
    else:
        x = rng.random((n, DIM))
        chances = 0.05 + 0.85 * softmax(2 * (x - 0.5) @ (logging_slopes + slopes) * case.startswith("targeted"), axis=1)
        pulled = np.arange(n), drawn(rng, chances)
        columns = x, pulled[1], rewards_of(case, rng, means(x)[pulled]), chances[pulled]
        rows = np.r_[:n, : n // 2] if "repeated rows" in case else slice(None)
        log = SourceData(*(column[rows] for column in columns[: 3 if "no propensities" in case else 4]))
    people = population(100_000)
    truth = means(people)[np.arange(len(people)), policy(people)].mean()
    return Task(n_arms=ARMS, horizon=n, dim=DIM, source=log), population(1_000) if "shifted" in case else None, truth


def rewards_of(case, rng, means):
    if case == "revenue":
        return rng.binomial(1, means / np.exp(1.5**2 / 2)) * rng.lognormal(0, 1.5, len(means))
    return rng.binomial(1, means) if case == "rare clicks" else rng.normal(means, 0.7)


def in_units(rng, means, n, households):
    """Units of uneven sizes have tastes of their own. A customer keeps one context, and a household one arm."""
    units = rng.choice(n // 5, n, p=rng.dirichlet(np.full(n // 5, 2)))
    tastes = rng.normal(size=(n // 5, 1)) + 0.5 * rng.normal(size=(n // 5, ARMS))
    x, arms = rng.random((n, DIM)), rng.integers(ARMS, size=n)
    x, arms = (x, arms[units]) if households else (x[units], arms)
    rewards = rng.normal((means(x) + tastes[units])[np.arange(n), arms], 0.7)
    return SourceData(x, arms, rewards, np.full(n, 1 / ARMS), units=units)


def in_sites(rng, means, n):
    """Each of six sites has its own level and gives the arms in its own shares, which the log does not say."""
    sites, x = np.arange(n) * 6 // n, rng.random((n, DIM))
    offsets, shares = rng.normal(size=6), 0.1 + 0.7 * rng.dirichlet(np.ones(ARMS), 6)
    arms = drawn(rng, shares[sites])
    rewards = rng.normal(means(x)[np.arange(n), arms] + (offsets - offsets.mean())[sites], 0.7)
    return SourceData(x, arms, rewards, sites=sites)


def covered(case, seed):
    task, target, truth = simulate(case, seed)
    low, high = evaluate(policy, task, target, seed).interval
    return low <= truth <= high


def claims_a_gain(case, seed):
    task = simulate(case, seed)[0]
    return reach_verdict(task, cross_fit_for(task, None, seed)).finding == "personalise"


if __name__ == "__main__":
    logs, first = (*map(int, sys.argv[1:3]), *(300, 0)[len(sys.argv[1:3]) :])
    for case in sys.argv[3:] or (*COVERED, *JUDGED):
        test, verb = (covered, "covered") if case in COVERED else (claims_a_gain, "claimed")
        share = np.mean([test(case, seed) for seed in range(first, first + logs)])
        print(f"{case:28} {verb} in {share:.1%}", flush=True)
