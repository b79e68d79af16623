"""Slow, line-by-line versions of the algorithms, sharing no code with the package."""

import math

import numpy as np


def log_plus(x):
    return max(math.log(x), 1) if x > 0 else 1


def bin_of(x, level):
    return level, tuple(max(math.ceil(value * 2**level) - 1, 0) for value in x)


class PlainBin:
    """Procedure 1 as a generator: it yields arms and is sent their rewards."""

    def __init__(self, arms, rewards_by_arm, radius, budget):
        self.active = list(arms)
        self.radius = lambda k: radius(self.tau[k], self.n[k])
        self.n = {k: len(rewards_by_arm[k]) for k in arms}
        self.mean = {k: sum(rewards_by_arm[k]) / max(self.n[k], 1) for k in arms}
        self.tau = dict.fromkeys(arms, 0)
        self.budget = {k: budget(self.n[k]) for k in arms}
        self.policy = self.run()
        next(self.policy)

    def lower_bound(self):
        return max(self.mean[k] - self.radius(k) for k in self.active)

    def spent(self):
        return all(self.tau[k] >= self.budget[k] for k in self.active)

    def pull(self, k, row):
        self.tau[k] += 1
        n = self.n[k] + self.tau[k]
        self.mean[k] = (row[k] + (n - 1) * self.mean[k]) / n

    def run(self):
        lower = self.lower_bound()
        row = yield
        while True:
            if self.spent():
                k = max(self.active, key=self.mean.get)
                self.pull(k, row)
                row = yield k
                continue
            for k in [k for k in self.active if self.tau[k] < self.budget[k]]:
                if self.mean[k] + self.radius(k) >= lower:
                    self.pull(k, row)
                    lower = self.lower_bound()
                    row = yield k
                else:
                    self.active.remove(k)


def algorithm_1(task, contexts, rewards, *, scale, holder_constant, beta, gamma, kappa):
    source, d, n_q = task.source, task.dim, task.horizon

    def new_bin(key, arms):
        side = 2.0 ** -key[0]
        bias = 2 * holder_constant * side**beta
        at_zero = max(n_q * side ** (d + 2 * beta), kappa * len(source) * side ** (d + 2 * beta + gamma))

        def radius(tau, n):
            if tau + n == 0:
                return math.inf
            return max(scale * math.sqrt(2 * log_plus(n_q * side**d / tau if tau else at_zero) / (tau + n)), bias)

        def budget(n):
            return next((tau for tau in range(n_q + 1) if radius(tau, n) <= bias), math.inf)

        inside = (np.maximum(np.ceil(source.contexts / side) - 1, 0) == key[1]).all(axis=1)
        by_arm = {k: source.rewards[inside & (source.arms == k)].tolist() for k in arms}
        return PlainBin(arms, by_arm, radius, budget)

    bins, split, pulled = {}, set(), []
    for x, row in zip(contexts, rewards, strict=True):
        level, arms = 0, range(task.n_arms)
        while True:
            key = bin_of(x, level)
            if key not in bins:
                bins[key] = new_bin(key, arms)
            b = bins[key]
            if key not in split:
                if len(b.active) == 1 or not b.spent() or level == 52:
                    break
                if all(b.budget[k] == 0 for k in b.active):
                    lower = b.lower_bound()
                    b.active = [k for k in b.active if b.mean[k] + b.radius(k) >= lower]
                split.add(key)
            level, arms = level + 1, b.active
        pulled.append(b.policy.send(row))
    return np.array(pulled)


def abse(task, contexts, rewards, *, scale, holder_constant, beta):
    n_q, d, n_arms = task.horizon, task.dim, task.n_arms
    k0 = math.ceil(math.log2(n_q / (n_arms * math.log(n_arms))) / (d + 2 * beta))
    bins, pulled = {}, []
    for x, row in zip(contexts, rewards, strict=True):
        level, arms = 0, list(range(n_arms))
        while True:
            b = bins.setdefault(bin_of(x, level), {"seen": {k: [] for k in arms}, "split": False})
            seen = b["seen"]
            if not b["split"]:
                break
            level, arms = level + 1, list(seen)
        k = min(seen, key=lambda k: len(seen[k]))
        seen[k].append(row[k])
        pulled.append(k)
        if k == max(seen):
            tau, side = len(seen[k]), 2.0**-level
            u = scale * math.sqrt(2 * log_plus(n_q * side**d / tau) / tau)
            best = max(map(np.mean, seen.values()))
            b["seen"] = {k: values for k, values in seen.items() if np.mean(values) >= best - 2 * u}
            b["split"] = len(b["seen"]) > 1 and u <= 4 * holder_constant * side**beta and level < k0
    return np.array(pulled)
