"""An agent of your own. Also: tl-bandit compare --agent alg1 examples/custom_agent.py:GridUCB"""

import numpy as np

from agents import Agent
from tl_bandit_lab import check_agent, compare


class GridUCB(Agent):
    suits = ("continuous",)

    def __init__(self, task, seed=None, bins=8):
        super().__init__(task, seed=seed)
        self.bins = bins
        self.counts, self.sums = np.zeros((2, *[bins] * task.dim, task.n_arms))
        for row in zip(task.source.contexts, task.source.arms, task.source.rewards, strict=True):
            self.update(*row)

    def cell(self, context):
        return tuple(min(int(x * self.bins), self.bins - 1) for x in context)

    def act(self, context):
        n = self.counts[self.cell(context)] + 1e-9
        return int(np.argmax(self.sums[self.cell(context)] / n + 0.1 / np.sqrt(n)))

    def update(self, context, arm, reward):
        self.counts[self.cell(context)][arm] += 1
        self.sums[self.cell(context)][arm] += reward


if __name__ == "__main__":
    check_agent(GridUCB)
    print(compare([GridUCB, "alg1", "uniform"], "TLSelfSimilarBandit-v0", trials=4, horizon=5_000, n_source=10_000))
