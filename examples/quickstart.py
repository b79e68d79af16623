"""Algorithm 1 in Gymnasium's reset/step loop."""

import gymnasium as gym

import tl_bandit_envs  # noqa: F401  (registers the ids)
from agents import MinimaxTransfer

env = gym.make("TLContextualBandit-v0", n_arms=4, n_source=200_000, horizon=100_000)
agent = MinimaxTransfer(env.unwrapped.task)
context, info = env.reset(seed=0)
truncated = False
while not truncated:
    arm = agent.act(context)
    next_context, reward, _, truncated, info = env.step(arm)
    agent.update(context, arm, reward)
    context = next_context
print(f"regret: {info['cumulative_regret']:.1f}")
