"""Successive elimination. Mark yourself with: tl-bandit grade 1-elimination starter.py"""

from agents import Agent


class StudentAgent(Agent):
    suits = ("tabular",)

    def __init__(self, task, seed=None):
        super().__init__(task, seed=seed)
        # TODO: for each of task.n_states states, keep each arm's count and sum, and the set of active arms.

    def act(self, context):
        # TODO: the context is the state. Pull its active arm with the fewest pulls.
        return int(self.rng.integers(self.task.n_arms))

    def update(self, context, arm, reward):
        # TODO: record the reward, and drop the arms whose upper bound is below the best lower bound.
        pass
