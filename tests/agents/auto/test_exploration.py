"""The arms' chances against closed forms, and places where evidence is thin."""

import numpy as np
import pytest
from scipy.stats import norm

import agents
from agents.auto.exploration.cells import cells_of, grow_tree
from agents.auto.exploration.evidence import BONUS, NEEDED
from agents.auto.exploration.probabilities import RECHECK, SPREAD, Policy, draw_all
from agents.auto.rows import Layout, Rows
from tests.support import random_case, share_of_regret
from tl_bandit_envs import SourceData, Task


def chances(policy, means, errors=0.0, available=True):
    estimates = np.array([[means, np.broadcast_to(errors, len(means))]], float)
    return policy.chances(np.zeros((1, 1)), estimates, np.array([np.broadcast_to(available, len(means))]))[0]


def test_between_two_arms_the_chances_are_thompson_samplings_about_the_upper_bounds():
    policy = Policy.evenly(np.ones(2, bool))._replace(optimism=0.5)
    assert chances(policy, [1, 0.9], [0.3, 0.4])[1] == pytest.approx(norm.cdf(-0.05 / (SPREAD * 0.5)))
    assert chances(policy, [1, 1]).tolist() == [0.5, 0.5]


def test_a_trial_takes_at_most_an_even_share_and_less_where_the_leader_nearly_always_pays():
    policy = Policy.evenly(np.ones(4, bool))
    policy.by_cell[0, NEEDED, 1], policy.by_arm[RECHECK, 2] = 9, 0.1
    assert chances(policy, [0.8, 0, 0, 0]) == pytest.approx([0.65, 0.25, 0.1, 0])
    assert chances(policy, [0.8, 0, 0, 0], available=[True, True, False, False]) == pytest.approx([0.5, 0.5, 0, 0])
    assert chances(policy._replace(lowest=0.0, highest=1.0), [0.99, 0, 0, 0]) == pytest.approx([0.909, 0.09, 0.001, 0])


def test_the_hash_draws_each_arm_as_often_as_its_chance_also_for_one_context():
    for points in (np.random.default_rng(0).random((40_000, 2)), np.zeros((40_000, 1))):
        draw_all(points, 7, np.tile([0.7, 0, 0.29, 0.01], (40_000, 1)), arms := np.zeros(40_000, np.int64))
        assert np.bincount(arms) / 40_000 == pytest.approx([0.7, 0, 0.29, 0.01], abs=0.006) and 1 not in arms


@pytest.mark.parametrize("dim", [2, 5])
def test_act_draws_from_the_chances_that_decide_gives(dim):
    task, contexts, rewards = random_case(0, dim=dim, n_source=40, noise=1, horizon=3_000)
    agent = agents.AutoTransfer(task, seed=0)
    agent.play(contexts[:30], rewards[:30])
    acted = np.eye(3)[[agent.act(x) for x in contexts]]
    stated = np.vstack([agent.decide(x[None]).probabilities for x in contexts])
    assert np.mean(stated.max(axis=1) < 0.9) > 0.1
    for low, high in ((0, 0.01), (0.01, 0.3), (0.3, 0.9), (0.9, 1.1)):
        alike = (low <= stated) & (stated < high)
        assert acted[alike].mean() == pytest.approx(stated[alike].mean(), abs=2 / np.sqrt(alike.sum()))


def test_the_tree_sets_apart_those_who_never_got_an_arm_and_leaves_an_even_log_whole():
    rng, layout = np.random.default_rng(0), Layout(3, np.array([0, 6, 0]), False)
    x, arms = rng.random((2_000, 3)), rng.integers(3, size=2_000)
    assert len(grow_tree(layout, rng.random((500, 3)), Rows.of(x, arms, np.zeros(2_000)))) == 1
    blind = (layout.codes(x, 1) == 2) & (x[:, 2] > 0.5)
    cells = cells_of(x, grow_tree(layout, x[:0], Rows.of(x, np.where(blind, 0, arms), np.zeros(2_000))))
    assert np.mean((cells == np.bincount(cells[blind]).argmax()) == blind) > 0.99


@pytest.mark.parametrize(("scale", "logged"), [(1e-3, 0), (1e3, 1_000)])
@pytest.mark.slow
def test_it_finds_prizes_that_no_model_suggests_on_any_scale(scale, logged):
    """The wheel of Riquelme, Tucker and Snoek (2018). A log has only the hub, where there is no prize."""

    def draw(n, largest):
        radius, quarters = largest * np.sqrt(rng.random(n)), 4 * rng.random(n)
        means = np.where((radius[:, None] > 0.7) & (np.arange(5) == 1 + quarters[:, None] // 1), 50, [1.2, 1, 1, 1, 1])
        x = (1 + radius[:, None] * np.c_[np.cos(quarters * np.pi / 2), np.sin(quarters * np.pi / 2)]) / 2
        return x, scale * means, scale * rng.normal(means, 0.01)

    shares, rng = [], np.random.default_rng(int(scale))
    for seed in range(3):
        (x, _, paid), arms = draw(logged, 0.7), rng.integers(5, size=logged)
        task = Task(n_arms=5, horizon=1_000, dim=2, source=SourceData(x, arms, paid[np.arange(logged), arms]))
        shares.append(share_of_regret(agents.AutoTransfer(task, seed=seed), *draw(1_000, 1)))
    assert np.mean(shares) < 0.6  # 1.24 if they are never found


@pytest.mark.parametrize("batch", [1, 250])
@pytest.mark.parametrize("pays", [0.8, 0.2])
@pytest.mark.slow
def test_an_arm_that_one_group_never_got_is_tried_there_and_kept_only_if_it_pays(batch, pays):
    found = []
    for rng in map(np.random.default_rng, range(3)):
        x = np.column_stack([(rng.integers(4, size=5_500) + 0.5) / 4, rng.random((5_500, 2))])
        there = (x[:, 0] == 0.625) & (x[:, 1] < 0.5)
        rewards = rng.random((5_500, 2)) < np.column_stack([np.full(5_500, 0.45), np.where(there, pays, 0.2)])
        arms = rng.integers(2, size=5_500) * ~there
        log = SourceData(x[:4_000], arms[:4_000], rewards[np.arange(4_000), arms[:4_000]] * 1.0)
        agent = agents.AutoTransfer(Task(n_arms=2, horizon=1_500, dim=3, categories={0: 4}, source=log), seed=0)
        if batch == 1:
            arms[4_000:] = agent.play(x[4_000:], rewards[4_000:])
        for rows in np.arange(4_000, 5_500).reshape(-1, batch) if batch > 1 else ():
            arms[rows] = agent.decide(x[rows]).arms
            agent.update_many(x[rows], arms[rows], rewards[rows, arms[rows]] * 1.0)
        assert arms[4_000:][there[4_000:]].any()
        found.append([arms[-500:][there[-500:]].mean(), arms[-500:][~there[-500:]].mean(), agent.trust])
    assert np.mean(found, axis=0) == pytest.approx([1 if pays > 0.45 else 0, 0, 1], abs=0.2)


def test_a_typing_error_among_the_rewards_earns_its_arm_only_some_pulls():
    rng, agent = np.random.default_rng(0), agents.AutoTransfer(Task(n_arms=2, horizon=3_000, dim=3), seed=0)
    x, rewards = rng.random((3_000, 3)), rng.normal([1, 0], 0.5, (3_000, 2))
    agent.play(x[:500], rewards[:500])
    agent.update(x[0], 1, 1e6)
    arms = agent.play(x[500:], rewards[500:])
    assert 10 < arms.sum() < 250 and arms[-1_000:].mean() < 0.03


@pytest.mark.parametrize("prize", [1, 50])
def test_where_an_arm_pays_one_prize_or_nothing_few_rows_leave_room_for_it(prize):
    arms, paid = np.repeat([0, 1], [199, 4]), (np.arange(203) % 5 == 0) & (np.arange(203) < 199)
    log = SourceData(np.full((203, 1), 0.5), arms, prize * 1.0 * paid)
    agent = agents.AutoTransfer(Task(n_arms=2, horizon=50, dim=1, source=log), seed=0)
    assert agent._learner.policy().by_cell[0, BONUS] == pytest.approx(0.8 * prize / np.array([200, 5]), rel=0.05)


def on_one_state(n_arms, horizon=2_000):
    return agents.AutoTransfer(Task(n_arms=n_arms, horizon=horizon, n_states=1), seed=0)


def test_when_the_best_arm_falls_it_does_not_take_the_others_to_have_fallen_too():
    for seed in range(3):
        means = np.repeat([[1.0, 0], [-1, 0]], [1_000, 400], axis=0)
        rewards = means + 0.3 * np.random.default_rng(seed).normal(size=means.shape)
        assert on_one_state(2, 1_400).play(np.zeros(1_400, int), rewards)[1_200:].mean() > 0.8


def test_a_cost_that_all_arms_share_changes_no_chance():
    agent, people = on_one_state(3), np.zeros(300, int)
    agent.play(people, 1.0 * (np.random.default_rng(0).random((300, 3)) < [0.3, 0.5, 0.7]))
    priced = agent.decide(people, costs=dict.fromkeys(range(3), 5))
    assert priced.probabilities == pytest.approx(agent.decide(people).probabilities)


def test_the_only_reward_seen_so_far_is_no_ceiling_for_an_arm_that_is_new_or_has_a_usual_reward_of_its_own():
    rng, people = np.random.default_rng(0), np.zeros(1_000, int)
    agent = on_one_state(2)
    agent.play(people, 1.0 * (rng.random((1_000, 2)) < [0.3, 1]))
    agent.add_arm()
    assert np.mean(agent.play(people, np.tile([0, 1, 5.0], (1_000, 1))) == 2) > 0.8
    for _ in range(4):
        gamble = np.column_stack([np.zeros(1_000), np.where(rng.random(1_000) < 0.2, 20.0, -1)])
        assert on_one_state(2).play(people, gamble)[500:].mean() > 0.8
