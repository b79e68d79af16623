"""AutoTransfer's models, each against a plain version."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import block_diag

import agents
from agents.auto.models.additive.regression import solve
from agents.auto.models.forest.kernels import step
from agents.auto.models.smooth.basis import Basis, Sums
from agents.auto.models.smooth.regression import Regression
from agents.auto.models.stacking import Stacking
from agents.auto.rewards import limits_of
from agents.auto.rows import Rows, reduced
from tl_bandit_envs import SourceData, Task


def test_shared_effects_and_contrasts_are_one_bayesian_regression():
    rng, n_arms, size = np.random.default_rng(0), 3, 4
    features, rewards, variances = (
        rng.normal(size=(n_arms, 9, size)),
        rng.normal(size=(n_arms, 9)),
        rng.random((2, size)),
    )
    grams, moments = features.transpose(0, 2, 1) @ features, (rewards[:, None] @ features)[:, 0]
    found = solve(grams, moments, variances)
    prior = np.kron(np.ones((3, 3)), np.diag(variances[0])) + np.kron(np.eye(3) - 1 / 3, np.diag(variances[1]))
    covariance = np.linalg.inv(np.linalg.inv(prior) + block_diag(*grams))
    assert found.effects.ravel() == pytest.approx(covariance @ moments.ravel())
    assert -found.inverses[0] @ found.coupling @ found.inverses[1] == pytest.approx(covariance[:size, size : 2 * size])


@pytest.mark.parametrize("together", [-0.5, 0.0, 0.8])
def test_a_trees_step_is_the_posterior_mean(together):
    weights, sums, steps = np.array([4.0, 0, 1]), np.array([2.0, 0, -0.3]), np.zeros(3)
    prior = (1 - together) * np.eye(3) + together
    step(np.array([weights, sums]), 0, together, 2.0, steps)
    assert steps == pytest.approx(prior @ np.linalg.solve(np.diag(weights) @ prior + 2 * np.eye(3), sums))


def test_thinning_keeps_the_mean_of_rare_rewards():
    rewards = (np.random.default_rng(0).random(50_000) < 0.002) * 1.0
    rows = reduced(Rows.of(np.zeros((50_000, 1)), np.zeros(50_000), rewards), 5_000)
    assert len(rows.arms) <= 5_000 and rows.rewards.sum() == rewards.sum()
    assert np.average(rows.rewards, weights=rows.weights) == pytest.approx(rewards.mean())


@pytest.mark.parametrize(("far", "believed"), [([0], False), ([0, 1], False), ([0, 2], True)])
def test_a_far_reward_is_believed_once_its_arm_shows_it_twice(far, believed):
    rewards = np.random.default_rng(0).normal(size=200)
    rewards[far] = 999
    assert (limits_of(Rows.of(np.zeros((200, 1)), np.arange(200) % 2, rewards), 2).high > 999) == believed


def test_with_a_centre_on_every_row_the_smooth_model_is_a_gaussian_process():
    rng = np.random.default_rng(0)
    x, y = rng.random((12, 2)), rng.normal(size=12)
    basis = Basis(np.array([3.0, 2.0]), x)
    regression = Regression(basis, Rows.of(x, np.zeros(12), y), noise_guess=1)
    posterior = regression.posterior(0)
    kernel = np.exp(posterior.log_ratio) / (1 + (((x[:, None] - x) * [3, 2]) ** 2).sum(axis=2)) ** 2 + 1e6
    smoother = kernel @ np.linalg.inv(kernel + np.eye(12))
    assert posterior.level + basis.predict(x, posterior.weights) == pytest.approx(smoother @ y, abs=1e-3)
    projected = np.column_stack([basis.features(x), np.ones(12)]) @ regression.factor(posterior.log_ratio)
    assert 1 / 12 + (projected**2).sum(axis=1) == pytest.approx(np.diag(smoother), abs=1e-3)


@pytest.mark.parametrize("changed", [None, "points", "rewards", "weights"])
def test_sums_carried_on_to_more_rows_are_those_of_all_the_rows(changed):
    rng = np.random.default_rng(0)
    rows = Rows.of(rng.random((1_500, 2)), np.zeros(1_500), 1e6 + rng.normal(size=1_500))
    rows = rows._replace(weights=rng.random(1_500))
    basis = Basis(np.array([3.0, 2.0]), rows.points[:9].copy())
    earlier = Sums.of(basis, rows.at(slice(700)))
    if changed:
        getattr(rows, changed)[5] += 0.5
    sums, features = Sums.of(basis, rows, earlier), basis.features(rows.points)
    assert sums.gram == pytest.approx(features.T * rows.weights @ features)
    assert sums.totals == pytest.approx(rows.weights @ features)
    assert sums.cross == pytest.approx(rows.weights * (rows.rewards - sums.origin) @ features)
    assert Regression(basis, rows, 1, sums).evidence == pytest.approx(Regression(basis, rows, 1).evidence)


@pytest.mark.usefixtures("small_models")
def test_asking_before_an_update_changes_nothing_that_is_learnt():
    task = gym.make("TLSelfSimilarBandit-v0", n_source=400, horizon=300).unwrapped.task
    rng, (asked, told) = np.random.default_rng(0), (agents.AutoTransfer(task, seed=0) for _ in "12")
    for x in rng.random((150, 2)):
        asked.act(x)
        for arm in rng.integers(2, size=2).tolist():  # the second finds the first's estimate out of date
            asked.update(x, arm, x[arm])
            told.update(x, arm, x[arm])
    assert np.array_equal(asked.estimate(task.source.contexts), told.estimate(task.source.contexts))


def test_models_with_independent_errors_are_weighted_by_their_precisions():
    stacking, variances = Stacking(), np.array([2, 10 / 3, 5])
    stacking.record(np.random.default_rng(0).normal(0, np.sqrt(variances), (8_000, 3)))
    stacking.weigh([0, 1, 2])
    assert stacking.weights == pytest.approx([0.5, 0.3, 0.2], abs=0.03) and stacking.noise == pytest.approx(1, abs=0.05)


def test_a_hopeless_model_that_is_active_keeps_a_weight_to_divide_by():
    stacking = Stacking()
    stacking.record(np.random.default_rng(0).normal(0, [1, 1e-6, 1], (8_000, 3)))
    stacking.weigh([0, 1, 2])
    assert 0 < stacking.weights[0] < 1e-9


@pytest.mark.parametrize(("slopes", "correlation"), [([1, 1, 1], 0.95), ([1, 0, -1], -0.5)])
def test_arms_move_together_if_they_share_their_effects_and_apart_if_those_sum_to_zero(slopes, correlation):
    rng = np.random.default_rng(0)
    x, arms = rng.random((3_000, 3)), rng.integers(3, size=3_000)
    log = SourceData(x, arms, rng.normal((x[:, 0] - 0.5) * np.take(slopes, arms), 0.1))
    agent = agents.AutoTransfer(Task(n_arms=3, horizon=9, dim=3, source=log), seed=0)
    assert agent._learner.mixture._together() == pytest.approx(correlation, abs=0.1)
