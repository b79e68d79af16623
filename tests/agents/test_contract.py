"""What every agent must do. Several tests here are faults that users of similar libraries reported."""

import pickle

import joblib
import numpy as np
import pytest

import agents
from agents.registry import AGENTS, agent_class
from tests.support import act_and_update, random_case, skip_without_library
from tl_bandit_envs import SourceData, Task

CASES = [(agent_id, kind) for agent_id in AGENTS for kind in agent_class(agent_id).suits]

# Small enough that restarts and training steps fall inside these short runs.
QUICK = {"doubling": {"first_horizon": 50}, "a2c": {"pretrain_steps": 5}, "dqn": {"pretrain_steps": 5}}
QUICK["ppo"] = {"n_steps": 64, "n_epochs": 2, "pretrain_steps": 5}
QUICK["trees"] = {"trees": 4, "votes": 2}
QUICK |= {each: {"grid": 3} for each in ("arrow", "hierarchical", "bayesianbandits")}
QUICK["self-tuning"] = {"warm_up": 20}


class Case:
    def __init__(self, agent_id, kind):
        skip_without_library(agent_id)
        self.id = agent_id
        self.size = {"n_states": 5} if kind == "tabular" else {"dim": 2}
        self.task, self.contexts, self.rewards = random_case(1, **self.size)

    def agent(self, task=None, seed=0, **keywords):
        return agents.make(self.id, task or self.task, seed=seed, **QUICK.get(self.id, {}), **keywords)

    def arms(self, agent=None, start=0):
        return act_and_update(agent or self.agent(), self.contexts[start:], self.rewards[start:])

    def in_mid_run(self):
        agent = self.agent()
        agent.play(self.contexts[:90], self.rewards[:90])
        return agent


@pytest.fixture(params=CASES, ids="-".join)
def case(request, small_models):
    return Case(*request.param)


def test_play_pulls_what_act_would_and_reads_only_those_rewards(case):
    arms = case.arms()
    hidden = np.where(arms[:, None] == np.arange(3), case.rewards, np.nan)
    assert np.array_equal(case.agent().play(case.contexts, hidden), arms)
    assert type(case.agent().act(case.contexts[0])) is int


def test_pickled_in_mid_run_it_continues_with_the_same_arms(case):
    twin = pickle.loads(pickle.dumps(case.in_mid_run()))
    assert np.array_equal(case.arms(twin, start=90), case.arms()[90:])


def test_predictions_change_no_later_choice(case):
    agent, arms = case.agent(), []
    for t in range(0, 200, 20):
        batch, state = agent.predict(case.contexts[::-13], deterministic=bool(t % 40))
        single, _ = agent.predict(case.contexts[t])
        assert (batch.shape, single.shape, state) == ((16,), (), None)
        arms.extend(act_and_update(agent, case.contexts[t : t + 20], case.rewards[t : t + 20]))
    assert np.array_equal(arms, case.arms())


def test_an_arm_missing_from_the_log_gets_tried(case):
    source = case.task.source
    for rows in (source.arms != 2, source.arms < 0):
        log = SourceData(source.contexts[rows], source.arms[rows], source.rewards[rows])
        agent = case.agent(Task(n_arms=3, horizon=200, source=log, noise=0.05, **case.size))
        assert set(case.arms(agent)) >= {0, 1, 2} - set(log.arms)


def test_negative_rewards_work(case):
    task = Task(n_arms=3, horizon=2000, noise=0.05, **case.size)
    contexts = np.concatenate([case.contexts] * 10)
    rewards = np.array([-2.5, -0.5, -1.5]) + np.random.default_rng(0).normal(0, 0.05, (2000, 3))
    share = (case.agent(task).play(contexts, rewards)[1000:] == 1).mean()
    assert share == pytest.approx(1 / 3, abs=0.05) if case.id in ("uniform", "source-greedy") else share > 0.5


def test_feedback_may_be_late_and_for_any_arm(case):
    agent, rng = case.agent(), np.random.default_rng(0)
    for batch in np.arange(200).reshape(8, 25):
        arms = {t: agent.act(case.contexts[t]) for t in batch}
        assert set(arms.values()) <= {0, 1, 2}
        for t in rng.permutation(batch):
            arm = arms[t] if t % 3 else rng.integers(3)
            agent.update(case.contexts[t], arm, case.rewards[t, arm])


def test_without_the_log_it_plays_as_if_there_were_none(case):
    assert np.array_equal(case.arms(case.agent(use_source=False)), case.arms(case.agent(case.task.without_source())))


def test_bad_input_is_refused_and_changes_nothing(case):
    agent, good = case.in_mid_run(), case.contexts[0]
    bad_contexts = [np.array([0.5, 1.5]), np.array([np.nan, 0.5], "f"), [0.5], np.zeros((1, 2)), "ab", 5, -1, 0.5, None]
    for context in bad_contexts:
        with pytest.raises(ValueError, match=r"context|state"):
            agent.act(context)
        with pytest.raises(ValueError, match=r"context|state"):
            agent.update(context, 0, 1.0)
    for arm in (3, -1, 1.0, True, None):
        with pytest.raises(ValueError, match="count from 0"):
            agent.update(good, arm, 1.0)
    for reward in (np.nan, np.inf, "1", None, [1.0]):
        with pytest.raises((TypeError, ValueError), match="reward"):
            agent.update(good, 0, reward)
    for rewards in (case.rewards[:, :2], np.vstack([case.rewards[1:], [np.nan] * 3])):
        with pytest.raises(ValueError, match="reward"):
            agent.play(case.contexts, rewards)
    assert np.array_equal(case.arms(agent, start=90), case.arms()[90:])


def test_seeds_differ_and_zero_is_one_of_them():
    task, contexts, rewards = random_case(0)
    zero, again, one = (agents.Uniform(task, seed=seed).play(contexts, rewards).tolist() for seed in (0, 0, 1))
    assert zero == again != one


def test_a_subclass_is_not_bypassed_by_compiled_code():
    class Stubborn(agents.MinimaxTransfer):
        def act(self, context):
            super().act(context)
            return 2

    task, contexts, rewards = random_case(0)
    assert set(Stubborn(task).play(contexts, rewards)) == set(Stubborn(task).predict(contexts[:5])[0]) == {2}


def test_unpickled_into_read_only_memory_it_continues_with_the_same_arms(case, tmp_path):
    joblib.dump(case.in_mid_run(), tmp_path / "agent")
    assert np.array_equal(case.arms(joblib.load(tmp_path / "agent", mmap_mode="r"), start=90), case.arms()[90:])
