"""Reference solution: Stable-Baselines3's DQN, with the log in its replay buffer."""

import gymnasium as gym
import numpy as np
from stable_baselines3 import DQN
from stable_baselines3.common.logger import Logger

from agents import Agent


def centred(context):
    return (4 * np.asarray(context) - 2).astype(np.float32)


class StudentAgent(Agent):
    suits = ("continuous",)

    def __init__(self, task, seed=None):
        super().__init__(task, seed=seed)
        spaces = gym.Env()  # the model only reads its spaces
        spaces.observation_space = gym.spaces.Box(-2, 2, (task.dim,))
        spaces.action_space = gym.spaces.Discrete(task.n_arms)
        settings = {"gamma": 0, "learning_rate": 3e-3, "buffer_size": len(task.source) + task.horizon, "device": "cpu"}
        self.model = DQN("MlpPolicy", spaces, seed=int(self.rng.integers(2**31)), **settings)
        self.model.set_logger(Logger(None, []))
        self.rounds = 0
        for row in zip(task.source.contexts, task.source.arms, task.source.rewards, strict=True):
            self.remember(*row)
        if len(task.source):
            self.model.train(gradient_steps=400, batch_size=128)

    def remember(self, context, arm, reward):
        x = centred(context)
        self.model.replay_buffer.add(x, x, np.array(arm), np.array(reward - 0.5), np.array(True), [{}])

    def act(self, context):
        if self.rng.random() < 150 / (self.model.replay_buffer.size() + 1):
            return int(self.rng.integers(self.task.n_arms))
        return int(self.model.predict(centred(context), deterministic=True)[0])

    def update(self, context, arm, reward):
        self.remember(context, arm, reward)
        self.rounds += 1
        if self.rounds % 8 == 0:
            self.model.train(gradient_steps=1, batch_size=128)
