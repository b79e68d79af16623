import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeClassifier

import agents
from tl_bandit_envs import read_log
from tl_bandit_lab import compare, run_trial
from tl_bandit_lab.studies.keys.fingerprints import fingerprint

ENV, SIZES = "TLSelfSimilarBandit-v0", {"horizon": 300, "n_source": 0}


def regrets(specs, **keywords):
    return compare(specs, ENV, trials=2, workers=1, **SIZES, **keywords).summary().regret.tolist()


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
    for spec in (agent, lambda task: agent):
        with pytest.warns(UserWarning, match="each trial draws a new one"):
            assert "problem_seed" in str(compare([spec], ENV, trials=1, workers=1, **SIZES))
    with pytest.raises(ValueError, match="was trained for"):
        regrets([agent], n_arms=3, problem_seed=0)


def test_a_stable_baselines_model_plays_its_best_guess():
    model = pytest.importorskip("stable_baselines3").DQN("MlpPolicy", gym.make(ENV, **SIZES), buffer_size=9, seed=0)
    own, by_hand = regrets([model, lambda x: int(model.predict(x, deterministic=True)[0])], problem_seed=0)
    assert own == by_hand


def test_policies_that_differ_only_in_a_model_are_told_apart():
    env = gym.make(ENV, **SIZES).unwrapped
    x = np.random.default_rng(0).random((300, 2))
    best = env.mean_rewards(x).argmax(axis=1)

    def by_tree(arms):
        tree = DecisionTreeClassifier(max_depth=4, random_state=0).fit(x, arms)
        return lambda context: int(tree.predict(context[None])[0])

    def by_agent(arms):
        agent = agents.Thompson(env.task, seed=0)
        agent.update_many(x, arms, np.full(300, 9.0))
        return lambda context: int(agent.predict(context, deterministic=True)[0])

    for wrap in (by_tree, by_agent):
        good, bad = regrets([wrap(best), wrap(1 - best)], problem_seed=0)
        assert good < 0.7 * bad
        assert fingerprint(wrap(best)) == fingerprint(wrap(best))


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_a_table_counts_by_its_cells(library):
    module = pytest.importorskip(library)
    make = getattr(module, "DataFrame", None) or module.table
    first, again, other = (fingerprint(make({"x": [1, last]})) for last in (2, 2, 3))
    assert first == again != other


def test_a_trained_agent_meets_another_table_in_its_own_terms():
    def table(youngest, n):
        rng = np.random.default_rng(youngest)
        rows = pd.DataFrame({"age": rng.uniform(youngest, 80, n), "drug": rng.choice(["A", "B"], n)})
        return rows.assign(ok=1.0 * ((rows.age > 50) == (rows.drug == "A")))

    roles = {"context": "age", "arm": "drug", "reward": "ok"}
    agent = agents.SourceGreedy(read_log(table(20, 1_000), arm_names=["B", "A"], **roles).task(100))
    with pytest.warns(UserWarning, match="If it saw any of the target's rows"):
        results = compare([agent], "TLReplayBandit-v0", data=table(55, 100), trials=2, workers=1, **roles)
    assert results.summary().reward.tolist() == [1]
    with pytest.raises(ValueError, match="was trained for the arms"):
        compare([agent], "TLReplayBandit-v0", data=table(55, 100).replace("B", "C"), trials=2, workers=1, **roles)


def test_ones_own_trained_object_is_copied_and_a_test_may_be_a_policy():
    class Once:
        arm = 0

        def act(self, context):
            return self.arm

        def update(self, context, arm, reward):
            self.arm = 1

    (trained := Once()).arm = 1
    fresh = Once()
    found = regrets([trained, lambda context: context[0] >= 0, fresh], problem_seed=0)
    assert found[0] == found[1] != found[2] and fresh.arm == 0


def test_compare_sweeps_an_agents_keyword():
    assert len(regrets([{"id": "linucb", "sweep": {"alpha": [0.1, 1, 10]}}])) == 3


def test_a_sweep_under_a_name_is_spelt_out():
    swept = {"id": "linucb", "sweep": {"alpha": [0.1, 10]}}
    assert regrets({"ours": swept}) == regrets([swept])


def test_a_class_that_leaves_the_log_unread_by_default_is_told_to_use_it():
    class Reluctant(agents.Agent):
        def __init__(self, task, use_source=False):
            super().__init__(task)
            self.arm = int(use_source)

        def act(self, context):
            return self.arm

        def update(self, context, arm, reward):
            pass

    assert regrets([Reluctant, {"id": Reluctant, "use_source": True}]) == regrets([lambda x: 0, lambda x: 1])
