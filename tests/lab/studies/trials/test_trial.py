import gymnasium as gym
import numpy as np
import pytest

import agents
from tests.support import small_env
from tl_bandit_envs.problems import base
from tl_bandit_lab import AgentError, run_trial


@pytest.mark.parametrize("horizon", [1, 99, 100, 401])
@pytest.mark.parametrize("agent_id", ["alg1", "alg2", "abse", "uniform"])
def test_both_loops_give_the_same_trial(agent_id, horizon, monkeypatch):
    monkeypatch.setattr(base, "BLOCK_ROWS", 100)
    env = small_env(horizon=horizon, n_source=150)
    stepped, played = (run_trial(env, agents.make(agent_id, env.task, seed=3), 7, loop) for loop in ("gym", "compiled"))
    assert len(played.arms) == horizon
    for name in ("arms", "rewards", "regret"):
        assert np.array_equal(getattr(stepped, name), getattr(played, name))


def test_a_wrapper_is_never_bypassed():
    env = gym.wrappers.TransformReward(small_env(n_source=0), lambda reward: reward + 100)
    agent = agents.MinimaxTransfer(env.unwrapped.task)
    assert run_trial(env, agent).rewards.min() > 99
    with pytest.raises(ValueError, match="wrapped env"):
        run_trial(env, agent, loop="compiled")


def test_someone_elses_agent_never_sees_the_reward_table_and_is_reachable_afterwards():
    class Peeker(agents.Uniform):
        def play(self, contexts, rewards):
            return rewards.argmax(axis=1)

    env = small_env()
    agent = Peeker(env.task, seed=0)
    trial = run_trial(env, agent)
    assert trial.agent is agent
    assert trial.regret.sum() > 5


def test_a_bad_arm_is_blamed_on_the_agent():
    class Counter:
        rounds = 0

        def act(self, context):
            return self.rounds

        def update(self, context, arm, reward):
            self.rounds += 1

    with pytest.raises(AgentError, match=r"Counter failed in round 3: .*from 0 to 2"):
        run_trial(small_env(), Counter())


def test_an_agent_for_another_task_is_refused():
    with pytest.raises(ValueError, match="built for n_arms=2"):
        run_trial(small_env(), agents.Uniform(small_env(n_arms=2).task))


@pytest.mark.parametrize("loop", ["compiled", "gym"])
def test_the_oracle_has_no_regret_though_the_rewards_change(loop, monkeypatch):
    monkeypatch.setattr(base, "BLOCK_ROWS", 100)
    env = small_env("TLSelfSimilarBandit-v0", change_at=250)
    assert not run_trial(env, "oracle", loop=loop).regret.any()
