from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import agents
from agents.auto import agent as auto
from agents.auto.smooth import Basis, Regression, Rows
from tests.support import PAPER, act_and_update, random_case
from tl_bandit_envs import BanditEnv, CustomProblem, SourceData, Task
from tl_bandit_lab import run_trial

ROUGH, SMALL = "TLSelfSimilarBandit-v0", {"n_arms": 3, "horizon": 2000, "n_source": 1500}


def trial(env, agent_id="auto", **keywords):
    return run_trial(env, agents.make(agent_id, env.task, seed=0, **keywords))


def test_with_a_centre_on_every_row_the_smooth_model_is_a_gaussian_process():
    rng = np.random.default_rng(0)
    x, y = rng.random((12, 2)), rng.normal(size=12)
    basis = Basis(np.array([3.0, 2.0]), x)
    regression = Regression(basis, Rows(x, np.zeros(12, int), y, np.ones(12)), noise_guess=1)
    posterior = regression.posterior(0)
    kernel = np.exp(posterior.log_ratio) / (1 + (((x[:, None] - x) * [3, 2]) ** 2).sum(axis=2)) ** 2 + 1e6
    smoother = kernel @ np.linalg.inv(kernel + np.eye(12))
    assert posterior.level + basis.predict(x, posterior.weights) == pytest.approx(smoother @ y, abs=1e-3)
    projected = np.column_stack([basis.features(x), np.ones(12)]) @ regression.factor(posterior.log_ratio)
    assert 1 / 12 + (projected**2).sum(axis=1) == pytest.approx(np.diag(smoother), abs=1e-3)


@pytest.mark.parametrize("env_id", [PAPER, ROUGH])
def test_it_has_a_fraction_of_algorithm_1s_regret(env_id):
    env = gym.make(env_id, **SMALL)
    assert trial(env).regret.sum() < 0.3 * trial(env, "alg1").regret.sum()


def test_it_reads_only_the_sizes_and_the_log_and_ignores_the_rewards_units():
    task, contexts, rewards = random_case(0)
    arms = agents.AutoTransfer(task, seed=0).play(contexts, rewards)
    log = SourceData(task.source.contexts, task.source.arms, 1e90 * task.source.rewards - 5e91)
    other = replace(task, source=log, noise=9, beta=0.1, gamma=5, kappa=0)
    assert (agents.AutoTransfer(other, seed=0).play(contexts, 1e90 * rewards - 5e91) == arms).mean() > 0.98


def test_it_finds_the_columns_that_matter():
    env = gym.make(ROUGH, dim=10, n_relevant=2, **SMALL)
    assert (
        np.flatnonzero(agents.AutoTransfer(env.task).relevance > 0.25).tolist() == env.problem.relevant_columns.tolist()
    )


@pytest.mark.parametrize("env_id", [ROUGH, "TLTabularBandit-v0"])
def test_it_trusts_a_sound_log_and_drops_a_misleading_one(env_id):
    sound, drifted = (gym.make(env_id, drift=drift, **SMALL) for drift in (0, 0.25))
    misled = trial(drifted)
    assert trial(sound).agent.trust > 0.5 and misled.agent.trust < 0.05
    assert misled.rewards.mean() > trial(drifted, use_source=False).rewards.mean() - 0.015


@pytest.mark.parametrize("env_id", [ROUGH, "TLTabularBandit-v0"])
def test_its_intervals_mostly_hold_the_true_means(env_id):
    env = gym.make(env_id, **SMALL)
    contexts = env.problem.target_contexts(np.random.default_rng(0), 500)
    means, errors = agents.AutoTransfer(env.task).estimate(contexts)
    assert (np.abs(means - env.mean_rewards(contexts)) < 2 * errors).mean() > 0.8
    assert errors.mean() < 0.05


def test_it_explores_a_region_that_a_long_log_misses():
    def means(x):
        return np.column_stack([np.full(len(x), 0.5), np.where(x[:, 0] > 0.7, 0.9, 0.2)])

    half = {"source_contexts": lambda rng, n: rng.random((n, 2)) * [0.5, 1]}
    env = BanditEnv(CustomProblem, mean_rewards=means, dim=2, horizon=4000, n_source=20_000, **half)
    assert trial(env).regret[2000:].mean() < 0.012  # locked on arm 0, it would be 0.12


def test_a_log_of_equal_rewards_holds_no_arm_back_and_a_first_batch_spreads_out():
    contexts = np.random.default_rng(0).random((600, 1))
    agent = agents.AutoTransfer(
        Task(n_arms=2, horizon=200, dim=1, source=SourceData(contexts, np.arange(600) > 99, np.zeros(600)))
    )
    assert {agent.act(context) for context in contexts[:20]} == {0, 1}
    assert agent.play(contexts[:200], np.tile([0.0, 1], (200, 1))).mean() > 0.8


def test_a_new_arm_gets_only_its_share_of_a_first_batch():
    task, contexts, _ = random_case(0)
    agent = agents.AutoTransfer(replace(task, n_arms=4))
    assert np.mean([agent.act(context) == 3 for context in contexts]) == pytest.approx(0.25, abs=0.1)


def test_it_keeps_trying_every_arm_while_all_rewards_are_equal():
    agent = agents.AutoTransfer(Task(n_arms=3, horizon=900, dim=1))
    contexts = np.random.default_rng(0).random((900, 1))
    assert np.bincount(agent.play(contexts[:300], np.zeros((300, 3)))).tolist() == [100] * 3
    assert np.isinf(agent.estimate([0.5])[1]).all()
    assert (agent.play(contexts, np.tile([0.0, 0, 1], (900, 1)))[-200:] == 2).mean() > 0.9


@pytest.mark.parametrize("case", [{"dim": 50}, {"dim": 1, "grid": 1}, {"n_arms": 40}, {"noise": 0}, {"n_source": 1}])
def test_awkward_tasks_give_finite_estimates(case):
    task, contexts, rewards = random_case(0, **case)
    agent = agents.AutoTransfer(task)
    agent.play(contexts, rewards)
    assert np.isfinite(agent.estimate(contexts)).all()


def test_past_its_row_limit_it_stops_growing_but_still_learns_and_is_saved(monkeypatch, tmp_path):
    monkeypatch.setattr(auto, "MAX_ROWS", 150)
    monkeypatch.setattr(auto, "_LATE_ROWS", 64)
    task, contexts, rewards = random_case(0, horizon=3000)
    agent, twin = (agents.AutoTransfer(task, seed=0) for _ in range(2))
    assert np.array_equal(
        agent.play(contexts[:2000], rewards[:2000]), act_and_update(twin, contexts[:2000], rewards[:2000])
    )
    assert len(agent._rows) <= 1024
    agent.save(tmp_path / "a")
    before = agent.estimate(contexts)[0]
    assert np.array_equal(agents.load(tmp_path / "a").play(contexts, rewards), agent.play(contexts, rewards))
    agent.play(contexts, rewards + 1)
    assert (agent.estimate(contexts)[0] - before).max(axis=1).mean() > 0.2
