import gymnasium as gym
import pytest

import agents
from tl_bandit_lab import compare, run_trial

ENV, SIZES = "TLSelfSimilarBandit-v0", {"horizon": 300, "n_source": 0}


def regrets(entrants, **keywords):
    return compare(entrants, ENV, trials=2, workers=1, **SIZES, **keywords).summary().regret.tolist()


def test_a_plain_policy_scores_as_the_same_rule_in_a_class():
    class Rule(agents.Agent):
        def act(self, context):
            return int(context[0] > 0.5)

        def update(self, context, arm, reward):
            pass

    assert len(set(regrets([Rule, lambda context: int(context[0] > 0.5), lambda point: int(point[0] > 0.5)]))) == 1


def test_a_trained_agent_is_copied_and_new_problems_are_pointed_out():
    env = gym.make(ENV, horizon=3_000, n_source=0)
    agent = run_trial(env, agents.Thompson(env.unwrapped.task, seed=0)).agent
    before = agent.decide([0.5, 0.5]).probabilities
    trained, fresh = regrets([agent, "thompson"], problem_seed=0)
    assert trained < fresh / 2 and (agent.decide([0.5, 0.5]).probabilities == before).all()
    for entrant in (agent, lambda task: agent):
        with pytest.warns(UserWarning, match="each trial draws a new one"):
            assert "problem_seed" in str(compare([entrant], ENV, trials=1, workers=1, **SIZES))
    with pytest.raises(ValueError, match="was trained for"):
        regrets([agent], n_arms=3, problem_seed=0)


def test_a_stable_baselines_model_plays_its_best_guess():
    model = pytest.importorskip("stable_baselines3").DQN("MlpPolicy", gym.make(ENV, **SIZES), buffer_size=9, seed=0)
    own, by_hand = regrets([model, lambda x: int(model.predict(x, deterministic=True)[0])], problem_seed=0)
    assert own == by_hand
