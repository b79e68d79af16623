"""The rows of one `update_many` happen at one time."""

import copy

import numpy as np
import pytest

import agents
from agents.auto.schedule import Schedule, patience_for
from tl_bandit_envs import SourceData, Task

RATES = np.array([0.05, 0.15])


def week(rng, n=2_000, rates=RATES):
    arms = rng.integers(2, size=n)
    return rng.integers(9, size=(n, 3)) / 8, arms, (rng.random(n) < rates[arms]) * 1.0


def trained(rng):
    return agents.AutoTransfer(Task(n_arms=2, horizon=50_000, dim=3, source=SourceData(*week(rng))), seed=0)


def same(one, other, contexts):
    return np.array_equal(one.estimate(contexts), other.estimate(contexts)) and one.changes == other.changes


@pytest.mark.parametrize("size", [60, 2_000])
@pytest.mark.usefixtures("small_models")
def test_the_order_of_a_batch_changes_nothing(size):
    rng = np.random.default_rng(0)
    shuffled, ordered = trained(rng), trained(np.random.default_rng(0))
    for _ in range(3):
        rows = week(rng, size)
        shuffled.update_many(*rows)
        ordered.update_many(*(each[rows[2].argsort()] for each in rows))
    assert same(shuffled, ordered, rows[0]) and not ordered.changes


@pytest.mark.slow
def test_a_change_between_batches_is_placed_at_their_border():
    estimates = []
    for rng in map(np.random.default_rng, range(3)):
        agent = trained(rng)
        for rates in (RATES, RATES, RATES[::-1] * 2):
            agent.update_many(*week(rng, rates=rates))
        assert agent.changes == [4_000]
        estimates.append(agent.estimate(week(rng)[0])[0].mean(axis=0))
    assert np.mean(estimates, axis=0) == pytest.approx([0.3, 0.1], abs=0.04)


@pytest.mark.parametrize(("first", "lacking"), [(1, "failures"), (0, "successes")])
@pytest.mark.usefixtures("small_models")
def test_one_kind_of_reward_waits_for_the_rest_also_in_a_file(first, lacking, tmp_path):
    rng = np.random.default_rng(0)
    split = trained(rng)
    whole, before, rows = copy.deepcopy(split), copy.deepcopy(split), week(rng)
    whole.update_many(*rows)
    with pytest.warns(UserWarning, match=f"too few {lacking}"):
        split.update_many(*(each[rows[2] == first] for each in rows))
    assert same(split, before, rows[0])
    split.save(tmp_path / "a")
    (split := agents.load(tmp_path / "a")).update_many(*(each[rows[2] != first] for each in rows))
    assert same(split, whole, rows[0])


def test_failures_that_come_one_by_one_are_no_change():
    rng = np.random.default_rng(0)
    agent, (x, arms, clicks) = trained(rng), week(rng, 600)
    agent.update_many(*week(rng))
    with pytest.warns(UserWarning, match="too few failures"):
        agent.update_many(x[clicks == 1], arms[clicks == 1], clicks[clicks == 1])
    for row in np.flatnonzero(clicks == 0):
        agent.update(x[row], int(arms[row]), 0.0)
    agent.update(x[0], 1, 1.0)
    assert not agent.changes and len(agent._export()["rows"]) == 2_601


@pytest.mark.filterwarnings("ignore:.*too few")
@pytest.mark.parametrize(
    "cuts", [[201], [70, 140, 200, 900], [-1_100, -200]], ids=["a stray", "parts", "failures first"]
)
@pytest.mark.usefixtures("small_models")
def test_a_batch_in_odd_parts_teaches_what_it_does_whole(cuts):
    split, (x, arms, _) = trained(np.random.default_rng(0)), week(np.random.default_rng(1))
    whole, rows = copy.deepcopy(split), (x, arms, (np.arange(2_000) < 200) * 1.0)
    whole.update_many(*rows)
    for part in np.split(np.arange(2_000)[:: np.sign(cuts[0])], cuts):
        split.update_many(*(each[part] for each in rows))
    assert same(split, whole, x)


def test_rewards_that_never_show_the_logs_usual_one_are_learnt_in_the_end():
    rng = np.random.default_rng(0)
    x, arms, clicks = week(rng)
    task = Task(n_arms=2, horizon=9_999, dim=3, source=SourceData(x, arms, clicks * rng.lognormal(size=2_000)))
    signed, positive = (agents.AutoTransfer(task, seed=0) for _ in "12")
    signed.update_many(x[:99], arms[:99], rng.normal(size=99))
    with pytest.warns(UserWarning, match="too few failures") as warned:
        for _ in range(10):
            positive.update_many(x[:99], arms[:99], rng.lognormal(size=99))
    assert len(warned) == 8 and [len(each._export()["waiting"]) for each in (signed, positive)] == [0, 0]


def test_rewards_that_stop_or_are_in_another_coding_do_not_wait_for_ever():
    rng = np.random.default_rng(0)
    stopped, (x, arms, clicks) = trained(rng), week(rng)
    recoded = copy.deepcopy(stopped)
    with pytest.warns(UserWarning, match="too few successes"):
        for _ in range(3):
            stopped.update_many(x, arms, 0 * clicks)
    stopped.update_many(x, arms, 0 * clicks)
    recoded.update_many(x, arms, clicks + 1)
    assert stopped.estimate(x)[0].mean() < 0.03 and recoded.estimate(x)[0].mean() == pytest.approx(1.1, abs=0.05)


@pytest.mark.usefixtures("small_models")
def test_after_any_run_of_rounds_and_batches_a_loaded_agent_goes_on_the_same(tmp_path):
    rng = np.random.default_rng(1)
    agent, rates = trained(rng), RATES
    for step in ("batch", 30, "rounds", 2, 1, "arm", 40, "batch", "change", "batch", "rounds", 25):
        if step == "rounds":
            agent.play(week(rng, 70)[0], rng.random((70, agent.task.n_arms)) < 0.1)
        elif step == "arm":
            agent.add_arm()
        elif step == "change":
            rates = np.array([0.5, 0.1])
        else:
            agent.update_many(*week(rng, 700 if step == "batch" else step, rates))
    agent.save(tmp_path / "a")
    again, x, rewards = agents.load(tmp_path / "a"), week(rng, 200)[0], rng.random((200, 3)) < 0.2
    assert agent.changes and same(agent, again, x)
    assert np.array_equal(agent.play(x, rewards), again.play(x, rewards))


def test_the_schedule_keeps_its_times():
    schedule = Schedule(0, 5_000, 9_600, np.inf)
    reviews = [n for n in range(3_000) if schedule.take_review(n)]
    assert reviews[:5] == [3, 6, 10, 15, 21] and reviews[-4:] == [879, 1_101, 1_654, 2_484]
    searches = [n for n in range(3_000) if schedule.take_drift_search(n)]
    assert searches[:4] == [3, 7, 13, 22] and np.diff(searches[-4:]).tolist() == [403] * 3  # a 24th of the horizon
    memories = {100: np.inf, 200: 400, 300: 400, 301: 400, 302: np.inf, 999: np.inf}
    assert [n for n, memory in memories.items() if schedule.take_fading(n, memory)] == [200, 301, 302]
    assert [n for n in range(200) if schedule.take_scan(n)] == [0, 64, 128, 192]
    assert [known for known in range(5_000, 10_000) if schedule.take_refresh(known)] == [6_251, 7_814, 9_768]
    schedule.note_refit(2_000)  # some sites have lost their trust
    assert [schedule.take_refresh(known) for known in (2_500, 2_501)] == [False, True]
    assert [schedule.selection_due(known) for known in (1_250, 1_251, 9_999, 10_000)] == [True, False, False, True]
    assert [schedule.take_batch(200) for _ in range(3)] == [False, False, True]
    assert [patience_for(work, 1, 100) for work in (1, 8e7, 1e12)] == pytest.approx([1.5, 10, 30])


def test_an_arm_that_never_paid_gets_only_a_few_rows_of_a_large_batch():
    rng = np.random.default_rng(0)
    x, _, clicks = week(rng, rates=np.array([0.1, 0.1]))
    arms = np.arange(2_000) < 40
    task = Task(n_arms=2, horizon=99_999, dim=3, source=SourceData(x, arms, clicks * ~arms))
    seeded = [agents.AutoTransfer(task, seed=seed) for seed in range(5)]
    few, many = (
        np.mean([agent.decide(week(rng, n)[0]).probabilities[:, 1].mean() for agent in seeded]) for n in (100, 30_000)
    )
    assert few > 0.02 and 30 < 30_000 * many < 1_000


def test_a_batch_at_another_rate_is_learnt_once_its_failures_come_and_more_may_follow(tmp_path):
    split, (x, arms, _) = trained(np.random.default_rng(0)), week(np.random.default_rng(1))
    rows = x, arms, (np.arange(2_000) < 200) * 1.0
    so_far, whole = copy.deepcopy(split), copy.deepcopy(split)
    so_far.update_many(*(each[:1_100] for each in rows))  # nearly twice the log's rate
    whole.update_many(*rows)
    with pytest.warns(UserWarning, match="too few failures"):
        split.update_many(*(each[:200] for each in rows))
    split.update_many(*(each[200:1_100] for each in rows))
    split.save(tmp_path / "a")
    for agent in (split, agents.load(tmp_path / "a")):
        assert same(agent, so_far, x)
        going_on = copy.deepcopy(agent)
        going_on.update(x[0], 1, 0.0)
        assert len(going_on._export()["rows"]) == 1_101
        agent.update_many(*(each[1_100:] for each in rows))
        assert same(agent, whole, x)


def test_a_site_of_zeros_does_not_hold_back_measurements():
    rng = np.random.default_rng(0)
    (x, arms, _), sites = week(rng), 1 * (np.arange(2_000) >= 900)
    log = SourceData(x, arms, rng.normal(1 + arms) * (1 - sites), sites=sites)
    agent = agents.AutoTransfer(Task(n_arms=2, horizon=9_999, dim=3, source=log), seed=0)
    agent.update_many(x[:300], arms[:300], rng.normal(1 + arms[:300]))
    assert agent.estimate(x)[0].mean(axis=0) == pytest.approx([1, 2], abs=0.25)
