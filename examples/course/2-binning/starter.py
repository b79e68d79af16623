"""Binning and ABSE. Mark yourself with: tl-bandit grade 2-binning starter.py"""

from agents import Agent


class StudentAgent(Agent):
    suits = ("continuous",)

    def __init__(self, task, seed=None):
        super().__init__(task, seed=seed)
        # TODO: start with one bin, the whole cube [0, 1]^task.dim, in which all arms are active.

    def act(self, context):
        # TODO: find the bin that holds the context, and pull its active arms in turn.
        return int(self.rng.integers(self.task.n_arms))

    def update(self, context, arm, reward):
        # TODO: record the reward. At the end of a round in the bin, drop arms and perhaps split.
        pass
