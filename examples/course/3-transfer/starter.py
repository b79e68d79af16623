"""Using the source log. Mark yourself with: tl-bandit grade 3-transfer starter.py"""

from agents import Agent


class StudentAgent(Agent):
    suits = ("continuous",)

    def __init__(self, task, seed=None):
        super().__init__(task, seed=seed)
        # TODO: start from your ABSE. The log is task.source.contexts, .arms and .rewards.

    def act(self, context):
        # TODO: in the context's bin, pull the active arm that you know least about.
        return int(self.rng.integers(self.task.n_arms))

    def update(self, context, arm, reward):
        # TODO: record the reward, drop arms, and split. A child starts from the log's rows inside it.
        pass
