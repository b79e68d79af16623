"""Deep RL against bandit methods. Mark yourself with: tl-bandit grade 4-deep-rl starter.py"""

from agents import Agent


class StudentAgent(Agent):
    suits = ("continuous",)

    def __init__(self, task, seed=None):
        super().__init__(task, seed=seed)
        # TODO: build a DQN as the handout shows. Put the log in its replay buffer, and train on it.

    def act(self, context):
        # TODO: explore now and then. Otherwise ask the model.
        return int(self.rng.integers(self.task.n_arms))

    def update(self, context, arm, reward):
        # TODO: add the outcome to the replay buffer, and take a gradient step every few rounds.
        pass
