import zipfile
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import agents
from agents.auto import history
from agents.auto.weights import sources
from agents.saving import archive
from tests.support import FIXTURES, PAPER, act_and_update, random_case, share_of_regret
from tl_bandit_envs import BanditEnv, CustomProblem, SourceData, Task, read_log
from tl_bandit_lab import run_trial

ROUGH, SMALL = "TLSelfSimilarBandit-v0", {"n_arms": 3, "horizon": 2000, "n_source": 1500}


def trial(env, agent_id="auto", **keywords):
    return run_trial(env, agents.make(agent_id, env.task, seed=0, **keywords))


@pytest.mark.parametrize("env_id", [PAPER, ROUGH])
@pytest.mark.slow
def test_it_has_a_fraction_of_algorithm_1s_regret(env_id):
    env = gym.make(env_id, **SMALL)
    assert trial(env).regret.sum() < 0.3 * trial(env, "alg1").regret.sum()


@pytest.mark.usefixtures("small_models")
def test_it_reads_only_the_sizes_and_the_log_and_ignores_the_rewards_units():
    task, contexts, rewards = random_case(0)
    arms = agents.AutoTransfer(task, seed=0).play(contexts, rewards)
    log = SourceData(task.source.contexts, task.source.arms, 1e90 * task.source.rewards - 5e91)
    other = replace(task, source=log, noise=9, beta=0.1, gamma=5, kappa=0)
    assert (agents.AutoTransfer(other, seed=0).play(contexts, 1e90 * rewards - 5e91) == arms).mean() > 0.98


def test_it_finds_the_columns_that_matter():
    env = gym.make(ROUGH, dim=10, n_relevant=2, **SMALL)
    assert (
        np.flatnonzero(agents.AutoTransfer(env.task, seed=0).relevance > 0.25).tolist()
        == env.problem.relevant_columns.tolist()
    )


@pytest.mark.parametrize("env_id", [ROUGH, "TLTabularBandit-v0"])
@pytest.mark.slow
def test_it_trusts_a_sound_log_and_drops_a_misleading_one(env_id):
    sound, drifted = (gym.make(env_id, drift=drift, **SMALL) for drift in (0, 0.25))
    misled = trial(drifted)
    assert trial(sound).agent.trust > 0.5 and misled.agent.trust < 0.05
    assert misled.rewards.mean() > trial(drifted, use_source=False).rewards.mean() - 0.015


@pytest.mark.parametrize("env_id", [ROUGH, "TLTabularBandit-v0"])
def test_its_intervals_mostly_hold_the_true_means(env_id):
    env = gym.make(env_id, **SMALL)
    contexts = env.problem.target_contexts(np.random.default_rng(0), 500)
    means, errors = agents.AutoTransfer(env.task, seed=0).estimate(contexts)
    assert (np.abs(means - env.mean_rewards(contexts)) < 2 * errors).mean() > 0.8
    assert errors.mean() < 0.05


@pytest.mark.slow
def test_it_explores_a_region_that_a_long_log_misses():
    def means(x):
        return np.column_stack([np.full(len(x), 0.5), np.where(x[:, 0] > 0.7, 0.9, 0.2)])

    half = {"source_contexts": lambda rng, n: rng.random((n, 2)) * [0.5, 1]}
    env = BanditEnv(CustomProblem, mean_rewards=means, dim=2, horizon=4000, n_source=20_000, **half)
    assert trial(env).regret[2000:].mean() < 0.012  # locked on arm 0, it would be 0.12


def test_a_log_of_equal_rewards_holds_no_arm_back_and_a_first_batch_spreads_out():
    contexts = np.random.default_rng(0).random((600, 1))
    agent = agents.AutoTransfer(
        Task(n_arms=2, horizon=200, dim=1, source=SourceData(contexts, np.arange(600) > 99, np.zeros(600))), seed=0
    )
    assert {agent.act(context) for context in contexts[:20]} == {0, 1}
    assert agent.play(contexts[:200], np.tile([0.0, 1], (200, 1))).mean() > 0.8


def test_a_new_arm_gets_only_its_share_of_a_first_batch():
    task, contexts, _ = random_case(0)
    agent = agents.AutoTransfer(replace(task, n_arms=4), seed=0)
    assert np.mean([agent.act(context) == 3 for context in contexts]) == pytest.approx(0.25, abs=0.1)


def test_it_keeps_trying_every_arm_while_all_rewards_are_equal():
    agent = agents.AutoTransfer(Task(n_arms=3, horizon=900, dim=1), seed=0)
    contexts = np.random.default_rng(0).random((900, 1))
    assert np.bincount(agent.play(contexts[:300], np.zeros((300, 3)))).tolist() == [100] * 3
    assert np.isinf(agent.estimate([0.5])[1]).all()
    assert (agent.play(contexts, np.tile([0.0, 0, 1], (900, 1)))[-200:] == 2).mean() > 0.9


@pytest.mark.parametrize("case", [{"dim": 50}, {"dim": 1, "grid": 1}, {"n_arms": 40}, {"noise": 0}, {"n_source": 1}])
@pytest.mark.slow
def test_awkward_tasks_give_finite_estimates(case):
    task, contexts, rewards = random_case(0, **case)
    agent = agents.AutoTransfer(task, seed=0)
    agent.play(contexts, rewards)
    assert np.isfinite(agent.estimate(contexts)).all()


@pytest.mark.slow
@pytest.mark.usefixtures("small_models")
def test_past_its_row_limit_it_stops_growing_but_still_learns_and_is_saved(monkeypatch, tmp_path):
    monkeypatch.setattr(history, "MAX_ROUNDS", 700)
    monkeypatch.setattr(sources, "MAX_ROWS", 700)
    task, contexts, rewards = random_case(0, horizon=3000)
    agent, twin = (agents.AutoTransfer(task, seed=0) for _ in range(2))
    assert np.array_equal(
        agent.play(contexts[:2000], rewards[:2000]), act_and_update(twin, contexts[:2000], rewards[:2000])
    )
    assert len(agent._export()["rows"]) < 700 and len(agent._export()["stretches"]) <= 700
    agent.save(tmp_path / "a")
    before = agent.estimate(contexts)[0]
    assert np.array_equal(
        agents.load(tmp_path / "a").play(contexts[:300], rewards[:300]), agent.play(contexts[:300], rewards[:300])
    )
    agent.play(contexts[:1000], rewards[:1000] + 1)
    assert (agent.estimate(contexts)[0] - before).max(axis=1).mean() > 0.2


def logged(means_of, noise=lambda rng, means: means + rng.normal(size=means.shape), spoil=lambda rewards: rewards):
    """An agent with a uniform log of 3,000 rows, and its share of uniform play's regret over 1,000 rounds."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(4000, 4)), columns=["age", "dose", "weight", "idle"])
    table["site"], table["shop"] = rng.integers(5, size=4000), rng.integers(150, size=4000)
    means = np.column_stack(means_of(table))
    rewards, arms = noise(rng, means), rng.integers(means.shape[1], size=3000)
    past = table[:3000].assign(arm=arms, y=spoil(rewards[np.arange(3000), arms]))
    log = read_log(past, list(table), "arm", "y", categorical="site,shop")
    agent = agents.AutoTransfer(log.task(1000), seed=0)
    return agent, share_of_regret(agent, log.encode(table[3000:]), means[3000:], rewards[3000:])


@pytest.mark.parametrize(
    "gain",
    [lambda t: np.sign(t.age * t.dose), lambda t: t.age * (t.site % 2 - 0.5) * 2, lambda t: t.shop * 7 % 3 - 1.0],
    ids=["two numbers", "a number and a category", "many levels"],
)
def test_it_finds_pairs_and_categories_under_a_large_shared_effect(gain):
    assert logged(lambda t: (3 * t.weight, 3 * t.weight + gain(t)))[1] < 0.25


def test_it_names_the_columns_that_matter():
    found = logged(lambda t: (3 * t.weight, 3 * t.weight + t.age))[0].columns_that_matter()
    assert next(iter(found)) == "age" and found["weight"]["reward"] == 1
    assert found["weight"]["choice"] < 0.3 and found["idle"]["reward"] < 0.1


@pytest.mark.filterwarnings("ignore:.*far beyond the rest")
@pytest.mark.parametrize("spoil", [lambda y: y + 5, lambda y: np.append(1e4, y[1:])], ids=["offset", "wild"])
def test_a_shifted_log_or_a_wild_reward_costs_little(spoil):
    agent, share = logged(lambda t: (t.age, t.dose), spoil=spoil)
    assert agent.trust == 1 and share < 0.15
    assert abs(agent.estimate(np.full(6, 0.5))[0]).max() < 0.7


@pytest.mark.filterwarnings("ignore:.*far beyond the rest")
def test_it_finds_an_arm_that_is_best_through_rare_large_rewards():
    def lottery(rng, means):
        return (rng.random(means.shape) < means / [1, 50]) * [1, 50]

    assert logged(lambda t: (0 * t.age + 0.5, 0 * t.age + 1.2), noise=lottery)[1] < 0.75  # 2 if it is given up


@pytest.mark.parametrize("seed", range(2))
def test_with_rare_clicks_it_ends_on_the_better_arm(seed):
    rng, agent = np.random.default_rng(seed), agents.AutoTransfer(Task(n_arms=2, horizon=12_000, dim=3), seed=seed)
    assert agent.play(rng.random((12_000, 3)), rng.random((12_000, 2)) < [0.01, 0.025])[-2000:].mean() > 0.7


def test_every_row_teaches_every_arm_what_they_share():
    rng = np.random.default_rng(0)
    x, arms = rng.random((600, 3)), np.arange(600) % 30
    task = Task(n_arms=30, horizon=9, dim=3, source=SourceData(x, arms, np.sin(6 * x[:, 0]) + rng.normal(0, 0.5, 600)))
    assert np.abs(agents.AutoTransfer(task, seed=0).estimate(x)[0] - np.sin(6 * x[:, :1])).mean() < 0.12


def test_a_file_of_the_first_method_opens_with_all_its_rows(tmp_path):
    with zipfile.ZipFile(FIXTURES / "formats" / "encoded-1.zip") as files:
        agent = agents.load(path := files.extract("auto", tmp_path))
    assert np.array_equal(agent._export()["rows"], archive.read(path)["state"]["rows"])
    rows = [{"age": 40, "dose": 0.5, "level": level, "smoker": "no", "born": "jan"} for level in ("low", "high")]
    assert agent.predict(agent.task.encoder.encode(rows), deterministic=True)[0].tolist() == [0, 1]


def test_a_table_is_read_by_name_in_predict_and_estimate():
    rng = np.random.default_rng(0)
    past = pd.DataFrame({"mens": rng.integers(2, size=900), "womens": rng.integers(2, size=900)})
    past["email"] = rng.choice(["mens", "womens"], 900)
    past["visit"] = np.where(past.email == "mens", past.mens, past.womens)
    log = read_log(past, ["mens", "womens"], "email", "visit")
    agent, rows = agents.AutoTransfer(log.task(99), seed=0), pd.DataFrame({"womens": [0, 1], "mens": [1, 0]})
    assert agent.predict(rows, deterministic=True)[0].tolist() == [0, 1]
    assert np.array_equal(agent.estimate(rows), agent.estimate(log.encode(rows)))
    assert np.array_equal(agent.estimate(rows.to_dict()), agent.estimate(rows))
    for one in (rows.iloc[1], {"womens": 1, "mens": 0}):
        assert agent.estimate(one)[0] == pytest.approx([0, 1], abs=0.05)
        assert agent.predict(one, deterministic=True)[0].tolist() == 1
    assert agent.predict(rows[:1])[0].shape == (1,)


@pytest.mark.slow
def test_an_arm_that_has_not_paid_yet_is_still_tried():
    """With 12 arms of which one pays, some arm fails its first 20 pulls by chance."""
    lost = []
    for seed in range(2):
        x = np.random.default_rng(seed).random((1500, 2))
        labels = (x[:, 0] * 4).astype(int) * 3 + (x[:, 1] * 3).astype(int)
        arms = agents.AutoTransfer(Task(n_arms=12, horizon=1500, dim=2), seed=seed).play(x, np.eye(12)[labels])
        lost.append(12 - len(set(arms[arms == labels])))
    assert lost == [0, 0]
