"""bayesianbandits' NormalRegressor for each arm, on splines, as an agent. `pip install bayesianbandits` first."""

import numpy as np
from bayesianbandits import NormalRegressor
from scipy import linalg, sparse

from agents import Agent
from agents.adapters.splines import Splines


class BayesianSplines(Agent):
    """An upper confidence bound on the library's posterior, which is updated in batches. It is told the noise.

    The library's own policy draws samples to find a quantile. This reads the same quantile off the posterior
    exactly, which is faster and has no sampling error. `bonus` 0.84 is its UpperConfidenceBound(0.8).
    """

    suits = ("continuous",)

    def __init__(self, task, seed=None, grid=12, order=None, prior_sd=0.1, bonus=0.84):
        super().__init__(task, seed=seed)
        self.splines, self.bonus = Splines(task.dim, grid, order), bonus
        self.models = [
            NormalRegressor(alpha=prior_sd**-2, beta=task.noise**-2, sparse=True) for _ in range(task.n_arms)
        ]
        self.means = np.zeros((task.n_arms, self.splines.size))
        self.covariances = np.tile(prior_sd**2 * np.eye(self.splines.size), (task.n_arms, 1, 1))
        self.waiting = []
        self.rows, self.rows_at_inverse = np.zeros((2, task.n_arms))
        self.teach(task.source.contexts, task.source.arms, task.source.rewards)

    def act(self, context):
        (numbers,), (values,) = self.splines(np.asarray(context, float)[None])
        variances = self.covariances[:, numbers[:, None], numbers] @ values @ values
        return int(np.argmax(self.means[:, numbers] @ values + self.bonus * np.sqrt(variances)))

    def update(self, context, arm, reward):
        self.waiting.append((context, arm, reward))
        # A hundredth of the horizon, or fewer while the rows are few.
        if len(self.waiting) >= max(10, min(self.task.horizon / 100, self.rows.sum() / 20)):
            self.teach(*map(np.array, zip(*self.waiting, strict=True)))
            self.waiting = []

    def teach(self, contexts, arms, rewards):
        for arm in np.unique(arms):
            model, rows = self.models[arm], np.flatnonzero(arms == arm)
            numbers, values = self.splines(contexts[rows].astype(float))
            starts = np.arange(0, values.size + 1, values.shape[1])
            features = sparse.csr_array((values.ravel(), numbers.ravel(), starts), (len(rows), self.splines.size))
            model.partial_fit(features.tocsc(), rewards[rows] - 0.5)
            self.means[arm] = model.coef_
            self.rows[arm] += len(rows)
            if self.rows[arm] > 1.05 * self.rows_at_inverse[arm]:  # the widths move slowly, and cost the most
                self.covariances[arm] = linalg.inv(model.cov_inv_.toarray(), assume_a="pos")
                self.rows_at_inverse[arm] = self.rows[arm]
