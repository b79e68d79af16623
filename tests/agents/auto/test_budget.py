import numpy as np
import pytest
from scipy.optimize import linprog

import agents
from agents.auto.budget.repair import ONE, in_units
from agents.auto.budget.rounding import dependent_draw
from tl_bandit_envs import SourceData, Task

NAMES = ["none", "call", "voucher", "gift"]


def means(x):
    return np.column_stack([0 * x[:, 0], x[:, 0] - 0.2, 2 * x[:, 1] * x[:, 0], np.sin(3 * x[:, 2]) - 0.3]) + x[:, 2:]


def trained(n, seed=0):
    rng = np.random.default_rng(seed)
    x, arms = rng.random((n, 3)), rng.integers(4, size=n)
    log = SourceData(x, arms, rng.normal(means(x)[np.arange(n), arms], 1), np.full(n, 0.25))
    return agents.AutoTransfer(Task(n_arms=4, horizon=n, dim=3, source=log, arm_names=NAMES), seed=seed)


@pytest.fixture(scope="module")
def agent():
    return trained(10_000)


def is_feasible(available, limits, floor):
    """By linear programming."""
    n, k = available.shape
    open_arms = available & (np.array([limits.get(arm, 1) for arm in range(k)]) > 0)
    caps = {"A_ub": np.tile(np.eye(k), n), "b_ub": [limits.get(arm, n) for arm in range(k)]}
    bounds = np.column_stack([floor * open_arms.ravel(), open_arms.ravel()])
    return linprog(np.zeros(n * k), **caps, A_eq=np.kron(np.eye(n), np.ones(k)), b_eq=np.ones(n), bounds=bounds).success


@pytest.mark.slow
def test_limits_always_hold_and_are_refused_only_if_they_cannot(agent):
    rng, met = np.random.default_rng(0), 0
    blank = agents.AutoTransfer(agent.task.without_source(), seed=0)
    for _ in range(300):
        n, floor, deciding = (
            int(rng.integers(1, 30)),
            rng.choice([0, 0, 0.05]),
            rng.choice([agent, blank], p=[0.8, 0.2]),
        )
        x, available = rng.random((n, 3)), (rng.random((n, 4)) < 0.6) | np.eye(4, dtype=bool)[rng.integers(4, size=n)]
        limits = {int(arm): int(rng.integers(n // 2 + 2)) for arm in rng.permutation(4)[: rng.integers(1, 5)]}
        options = {"floor": floor, "limits": limits, "costs": {"call": rng.normal()}, "seed": rng}
        if not is_feasible(available, limits, floor):
            with pytest.raises(ValueError, match="|".join(NAMES)):
                deciding.decide(x, available, **options)
            continue
        decision, met = deciding.decide(x, available, **options), met + 1
        chances, counts = decision.probabilities, np.bincount(decision.arms, minlength=4)
        assert all(counts[arm] <= limit and chances[:, arm].sum() <= limit + 1e-9 for arm, limit in limits.items())
        assert chances.sum(axis=1) == pytest.approx(1) and not chances[~available].any() and decision.propensities.all()
        assert (chances[available & [limits.get(arm) != 0 for arm in range(4)]] > floor - 1e-8).all()
    assert 100 < met < 280


@pytest.mark.parametrize("limited", [[0], [1, 3], [0, 1, 2, 3]])
def test_frequencies_match_the_chances(limited):
    rng, draws = np.random.default_rng(0), 4_000
    chances = rng.dirichlet(np.full(4, 0.5), 9) * (rng.random((9, 4)) < 0.8) + [1e-3, 0, 0, 0]
    units, counts = in_units(chances / chances.sum(axis=1, keepdims=True)), np.zeros((9, 4))
    for _ in range(draws):
        drawn = np.eye(4)[dependent_draw(units, np.isin(range(4), limited), rng)]
        assert (np.abs(drawn.sum(axis=0) - units.sum(axis=0) / ONE)[limited] < 1).all()
        counts += drawn
    chances = units / ONE
    assert (np.abs(counts - draws * chances) <= 4 * np.sqrt(draws * chances * (1 - chances)) + 1e-9).all()


def test_decide_draws_by_the_chances_that_it_gives(agent):
    x = np.random.default_rng(1).random((6, 3))
    decisions = [agent.decide(x, floor=0.1, limits={"voucher": 1, "gift": 2}, seed=seed) for seed in range(500)]
    shares, chances = np.mean([np.eye(4)[each.arms] for each in decisions], axis=0), decisions[0].probabilities
    assert (np.abs(shares - chances) < 4 * np.sqrt(chances * (1 - chances) / 500)).all()


@pytest.mark.parametrize("limit", [100, 500, 1_500])
def test_a_limit_earns_most_of_the_gain_of_the_best_allocation(limit, agent):
    x = np.random.default_rng(1).random((5_000, 3))
    truth, offered = means(x), ["none", "voucher"]
    best = np.sort(truth[:, 2] - truth[:, 0])[-limit:].sum()
    chances = agent.decide(x, offered, limits={"voucher": limit}).probabilities
    assert np.sum(chances * truth) - truth[:, 0].sum() > 0.9 * best


def test_a_price_is_taken_off_the_reward(agent):
    x = np.random.default_rng(1).random((2_000, 3))
    assert agent.decide(x, costs={"call": 1e-9}).probabilities == pytest.approx(agent.decide(x).probabilities, abs=0.02)
    net, chances = means(x) - [0, 0, 0.8, 0.3], agent.decide(x, costs={"voucher": 0.8, "gift": 0.3}).probabilities
    assert np.mean(net.max(axis=1) - np.sum(chances * net, axis=1)) < 0.03


def test_bad_budgets_are_refused_by_name(agent):
    for options, cause in (
        ({"limits": {"vouchers": 1}}, "did you mean"),
        ({"limits": {"gift": -1}}, "limit of 'gift'"),
    ):
        with pytest.raises(ValueError, match=cause):
            agent.decide([[0.5] * 3], **options)
    with pytest.raises(ValueError, match="AutoTransfer does"):
        agents.Uniform(agent.task).decide([[0.5] * 3], limits={"gift": 1})


def test_limits_on_two_arms_that_can_stand_in_for_each_other_are_both_used():
    rng = np.random.default_rng(0)
    x, arms = rng.random((10_000, 1)), rng.integers(3, size=10_000)
    truth = (1 + x) * [0, 10, 9]
    log = SourceData(x, arms, rng.normal(truth[np.arange(10_000), arms], 2))
    chances = (
        agents.AutoTransfer(Task(n_arms=3, horizon=5_000, dim=1, source=log), seed=0)
        .decide(x[:1_000], limits={1: 100, 2: 100})
        .probabilities
    )
    ranked = truth[np.argsort(-x[:1_000, 0])]
    assert np.sum(chances * truth[:1_000]) > 0.9 * (ranked[:100, 1].sum() + ranked[100:200, 2].sum())


def test_a_limit_is_used_where_the_log_has_few_clicks_of_the_other_arms():
    """Those arms have a large exploration bonus, which the limited arm's shadow price must allow for."""
    used = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x, arms = rng.random((400, 2)), rng.choice(3, 400, p=[0.06, 0.9, 0.04])
        clicks = rng.binomial(1, np.where(arms == 1, 0.2 + 0.4 * x[:, 0], 0.1))
        agent = agents.AutoTransfer(Task(n_arms=3, horizon=4_000, dim=2, source=SourceData(x, arms, clicks)), seed=seed)
        used.append(agent.decide(rng.random((2_000, 2)), limits={1: 100}).probabilities[:, 1].sum())
    assert np.mean(used) > 97
