import json
import pickle

import numpy as np
import pandas as pd
import pytest

import agents
from tl_bandit_envs import SourceData, Task, read_log
from tl_bandit_lab import compare, evaluate
from tl_bandit_lab.cli import main
from tl_bandit_lab.offpolicy import estimators


def means(x):
    return np.column_stack([x[:, 0], 1 - x[:, 0], np.full(len(x), 0.3)])


def best(x):
    """Its value is 3/4 where x0 is uniform."""
    return 1 * (x[:, 0] < 0.5)


def task_of(chances=lambda x: np.full((len(x), 3), 1 / 3), known=True, n=1500, reward=None, top=1.0):
    rng = np.random.default_rng(0)
    x = rng.random((n, 2)) * [top, 1]
    pulled = np.arange(n), (chances(x).cumsum(axis=1) < rng.random((n, 1))).sum(axis=1)
    rewards = reward(rng, n) if reward else rng.normal(means(x)[pulled], 0.2)
    log = SourceData(x, pulled[1], rewards, chances(x)[pulled] if known else None)
    return Task(n_arms=3, horizon=n, dim=2, source=log)


def targeted(x):
    return np.where(x[:, :1] > 0.5, [0.1, 0.8, 0.1], [0.7, 0.15, 0.15])


def holds(result, truth, width):
    low, high = result.interval
    return low <= truth <= high and high - low < width


def said(result, words):
    return any(words in warning for warning in result.warnings)


def test_the_estimators_by_hand():
    weights, rewards, predicted = np.array([2.0, 0, 4]), np.array([1.0, 5, 0]), np.array([0.5, 0.2, 0.2])
    assert estimators.direct(predicted) == pytest.approx(0.3)
    assert estimators.self_normalised(weights, rewards) == pytest.approx(1 / 3)
    assert estimators.doubly_robust(predicted, weights * (rewards - predicted)) == pytest.approx(0.3 + (1 - 0.8) / 3)
    assert estimators.effective_rows(weights) == pytest.approx(36 / 20)


@pytest.mark.parametrize("known", [True, False])
def test_a_targeted_log_gives_the_true_value(known):
    task = task_of(targeted, known)
    assert task.source.rewards[task.source.arms == 0].mean() < 0.4  # the plain mean is far off
    assert holds(result := evaluate(0, task), 0.5, 0.1) and holds(evaluate(best, task), 0.75, 0.1)
    assert said(result, "hidden confounding") != known
    assert holds(evaluate(lambda x: np.full((len(x), 3), 1 / 3), task), 1.3 / 3, 0.06)


def test_propensities_that_the_arms_belie_are_replaced():
    log = task_of(targeted).source
    task = Task(n_arms=3, horizon=9, dim=2, source=SourceData(log.contexts, log.arms, log.rewards, [1 / 3] * len(log)))
    assert said(result := evaluate(0, task), "estimated") and holds(result, 0.5, 0.1)


@pytest.mark.parametrize("known", [True, False])
def test_arms_that_the_log_never_tried_there_widen_the_interval(known):
    task = task_of(lambda x: np.where(x[:, :1] > 0.7, [0, 1, 0], [0.5, 0.5, 0]), known)
    partly, never = evaluate(0, task), evaluate(2, task)
    assert partly.unsupported == pytest.approx(0.3, abs=0.05) and said(partly, "never tried")
    assert holds(partly, 0.5, 1) and np.ptp(partly.interval) > 0.3
    assert (never.unsupported, never.effective_rows) == (1, 0) and np.ptp(never.interval) > 1
    assert evaluate(1, task).unsupported == 0


def test_a_target_has_its_own_value_and_may_lie_out_of_reach():
    target = np.random.default_rng(1).random((1000, 2))
    assert holds(evaluate(0, task_of(), target ** (1 / 3)), 0.75, 0.1)
    beyond = evaluate(0, task_of(top=0.6), target)
    assert beyond.unsupported == pytest.approx(0.4, abs=0.05) and said(beyond, "does not reach")
    assert holds(beyond, 0.5, 1)


def test_no_click_at_all_gives_about_wilsons_bound():
    result = evaluate(0, task_of(reward=lambda rng, n: np.zeros(n)))
    assert result.interval == pytest.approx((0, 3.84 / result.effective_rows), rel=0.25)


def test_a_class_is_judged_on_other_rows_and_a_trained_agent_is_caught():
    class Memoriser(agents.Agent):
        def __init__(self, task, seed=None):
            super().__init__(task, seed=seed)
            self.good = {}

        def act(self, context):
            return self.good.get(round(float(context[0]), 6), 0)

        def update(self, context, arm, reward):
            self.good[round(float(context[0]), 6)] = arm if reward > 0 else (arm + 1) % 3

    noise = task_of(reward=lambda rng, n: rng.normal(size=n), n=300)
    assert holds(evaluate(Memoriser, noise), 0, 0.6)
    task = task_of()
    assert evaluate(agents.LinUCB, task).value == pytest.approx(0.75, abs=0.03)
    agent = agents.Thompson(task, seed=0)
    before = pickle.dumps(agent)
    assert said(evaluate(agent, task), "has seen the log") and pickle.dumps(agent) == before
    assert not evaluate(agents.Thompson(task.without_source()), task).warnings


def test_differences_are_paired():
    task = task_of()
    first, second = evaluate(best, task), evaluate(lambda x: 1 * (x[:, 0] < 0.4), task)
    assert holds(first.difference(second), 0.01, np.ptp(first.interval) / 2)
    assert first.difference(first).interval == (0, 0)
    with pytest.raises(ValueError, match="same log"):
        first.difference(evaluate(best, task, seed=1))


def people(seed, n, oldest, sites):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"age": rng.uniform(20, oldest, n), "site": rng.choice(sites, n)})


def outcomes(table, seed):
    fits = (table["drug"] == "A") == ((table["age"] > 40) & (table["site"] == "north"))
    return table.assign(y=1 * (np.random.default_rng(seed).random(len(table)) < 0.2 + 0.6 * fits))


def trial(seed, n=1500):
    return outcomes(people(seed, n, 60, ["east", "north", "south"]).assign(drug=["A", "B"] * (n // 2)), seed + 1)


def test_a_log_written_by_decide_gives_what_the_agent_earns_live():
    agent = agents.AutoTransfer(read_log(trial(0), ["age", "site"], "drug", "y").task(9_999), seed=0)
    logged, live = (people(seed, n, 90, ["north", "south"]) for seed, n in ((2, 2_000), (3, 20_000)))
    decision = agent.decide(logged, floor=0.1)
    logged = outcomes(logged.assign(drug=decision.names, p=decision.propensities), 4)
    # This log has another encoder, and other orders of the columns and arms.
    log = read_log(logged, ["site", "age"], "drug", "y", propensity="p", arm_names=["B", "A"])
    result = evaluate(agent, log)
    assert holds(result, outcomes(live.assign(drug=agent.decide(live).names), 5)["y"].mean(), 0.06)
    assert result.warnings == []


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (3, "arm"),
        ("A", "no names"),
        (lambda x: 0, "at once"),
        (lambda x: np.ones((len(x), 3)), "sum to 1"),
        (None, "a policy is"),
    ],
)
def test_a_bad_policy_is_refused(policy, message):
    with pytest.raises((TypeError, ValueError), match=message):
        evaluate(policy, task_of(n=30))


def test_the_command_gives_a_verdict(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    trial(0).assign(noise=np.random.default_rng(0).random(1500)).to_csv("log.csv")
    people(9, 500, 60, ["north"]).to_csv("north.csv")
    flags = ["evaluate", "log.csv", "--context", "age,site", "--arm", "drug", "--reward"]
    assert main([*flags, "y", "--target", "north.csv", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["finding"] == "personalise" and (tmp_path / "evaluation.png").exists()
    for found, truth in ((facts["arms"]["A"], 0.5), (facts["logged"], 0.5), (facts["personalised"], 0.8)):
        assert found["interval"][0] - 0.02 < truth < found["interval"][1] + 0.02
    assert main([*flags, "noise"]) == 0
    assert "This log cannot tell" in capsys.readouterr().out


def test_replay_names_what_limits_it():
    table = trial(0, 200).assign(p=[1e-5] + [0.5] * 199)
    with pytest.warns(UserWarning) as caught:
        compare(
            ["uniform"],
            "TLReplayBandit-v0",
            data=table,
            context="age",
            arm="drug",
            reward="y",
            propensity="p",
            trials=1,
            workers=1,
        )
    assert any("smallest propensity, 1e-05" in str(each.message) and "evaluate" in str(each.message) for each in caught)


def test_a_few_people_beyond_the_log_are_unsupported():
    task, people = task_of(top=0.5), np.random.default_rng(1).random((5, 2))
    assert evaluate(0, task, target=people * [0.2, 1] + [0.8, 0]).unsupported == 1
    assert evaluate(0, task, target=people * [0.5, 1]).unsupported == 0


def test_a_number_that_is_also_another_arms_name_is_pointed_out():
    doses = pd.DataFrame({"age": np.arange(60), "dose": np.arange(60) % 3 + 1})
    log = read_log(doses.assign(gain=doses.dose / 10), context="age", arm="dose", reward="gain")
    for policy in (1, lambda x: np.ones(len(x), int), lambda x: np.ones(len(x), int).astype(object)):
        result = evaluate(policy, log)
        assert result.value == pytest.approx(0.2, abs=0.01) and "the arm named '2'" in " ".join(result.warnings)
    assert "arm named" not in " ".join(evaluate("1", log).warnings)
