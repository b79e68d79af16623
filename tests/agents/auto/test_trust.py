"""The parts of the trust, each against a plain version, and what they make of logs whose truth is known."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

import agents
from agents.auto.rows import Layout, Rows
from agents.auto.weights.clusters import Grouping
from agents.auto.weights.hypotheses import Posterior, level_evidence, shape_evidence
from agents.auto.weights.propensities import balancing_weights
from agents.auto.weights.regression import Regression, Tallies, source_offsets
from agents.auto.weights.sources import Weighting, as_trusted
from tl_bandit_envs import SourceData, Task
from tl_bandit_lab import run_trial

K, P = 3, 4


def random_rows(rng, n, sources=0):
    features = np.column_stack([np.ones(n), rng.normal(size=(n, P - 1))])
    return Rows.of(features, rng.integers(K, size=n), rng.normal(size=n), sources)


def design(rows):
    """One column for each arm and feature."""
    return (np.eye(K)[rows.arms][:, :, None] * rows.points[:, None]).reshape(len(rows.arms), -1)


def log_ratio(rewards, mean, covariance):
    plain = multivariate_normal(np.zeros(len(rewards))).logpdf(rewards)
    return multivariate_normal(mean, covariance).logpdf(rewards) - plain


def test_a_residual_regression_is_bayesian_linear_regression():
    rng = np.random.default_rng(0)
    rows, variances = random_rows(rng, 25), rng.random(P)
    x, prior, found = design(rows), np.diag(np.tile(variances, K)), Regression.of(Tallies.of(rows, K), variances)
    covariance = np.eye(25) + x @ prior @ x.T
    assert found.effects.ravel() == pytest.approx(prior @ x.T @ np.linalg.solve(covariance, rows.rewards))
    assert found.evidence == pytest.approx(log_ratio(rows.rewards, np.zeros(25), covariance))


def test_a_hypothesis_has_the_likelihood_and_the_levels_of_one_large_gaussian():
    rng = np.random.default_rng(0)
    rows, means, roots = random_rows(rng, 30), rng.normal(size=(1, K, P)), rng.normal(size=(1, K, P, P))
    covariances, own, offset = roots @ roots.transpose(0, 1, 3, 2) / 9, np.array([0, 0.4, 2]), 1.5
    of_shapes, scores, information = shape_evidence(Tallies.of(rows, K), means, covariances)
    of_levels, levels, variances = level_evidence(scores, information, np.array([[offset]]), own[None, None])

    x, arms, prior = design(rows), np.eye(K)[rows.arms], np.diag(own) + offset
    covariance = np.eye(30) + x @ block_diag(*covariances[0]) @ x.T + arms @ prior @ arms.T
    assert of_shapes[0] + of_levels.item() == pytest.approx(log_ratio(rows.rewards, x @ means.ravel(), covariance))
    assert levels.ravel() == pytest.approx(
        prior @ arms.T @ np.linalg.solve(covariance, rows.rewards - x @ means.ravel())
    )
    assert variances.ravel() == pytest.approx(own - own**2 * np.diag(arms.T @ np.linalg.solve(covariance, arms)))


def test_the_median_is_weighted_by_the_chances():
    chances = np.array([0.2, 0.35, 0.45]).reshape(1, 3, 1, 1)
    assert Posterior(chances, None, None, None).median(np.array([[[1, 9], [2, 7], [3, 8.0]]])).tolist() == [2, 8]


def test_offsets_are_not_taken_from_who_the_sites_saw():
    rng = np.random.default_rng(0)
    rows, true = random_rows(rng, 9_000, np.arange(9_000) % 3), np.array([-1, 0, 1.0])
    rows.points[:, 1] += 2 * (rows.sources == 0)
    rows = rows._replace(rewards=rows.rewards + 3 * rows.points[:, 1] + true[rows.sources])
    assert source_offsets(rows, np.full(P, 9.0), 3, K) == pytest.approx(true, abs=0.08)


@pytest.mark.parametrize("cluster_of", [[0] * 12, [0] * 7 + [1] * 5, [0] * 9 + [1, 2, 3]], ids=["one", "two", "loners"])
def test_sources_are_sorted_into_their_clusters(cluster_of):
    rng, cluster_of = np.random.default_rng(0), np.array(cluster_of)
    rows, effects = random_rows(rng, 3_600, np.arange(3_600) % 12), rng.normal(0, 0.5, (4, K, P))
    rows = rows._replace(
        rewards=rows.rewards + (rows.points * effects[cluster_of[rows.sources], rows.arms]).sum(axis=1)
    )
    found = {tuple(cluster.members) for cluster in Grouping(rows, np.full(P, 0.25), 12, K).clusters()}
    assert found == {tuple(cluster_of == each) for each in set(cluster_of)}


def test_a_weighting_weighs_and_shifts_the_rows_and_thinning_keeps_their_weight():
    rows = random_rows(np.random.default_rng(0), 20_000, np.arange(20_000) % 2)
    trusted = as_trusted(rows, Weighting(np.array([1, 0.002]), np.array([[0, 0, 0], [1, 2, 3.0]])))
    assert np.bincount(trusted.sources, trusted.weights) == pytest.approx([10_000, 20])
    assert np.bincount(trusted.sources).tolist() == [10_000, 1_000]
    assert np.array_equal(trusted.offsets, trusted.sources * (trusted.arms + 1))


def uneven_log(rng, by_column):
    """Arm 1 pays 0.1 more. It went mostly to the poor, whom the second column shows, or no column does."""
    x = rng.random((6_000, 3))
    rich = x[:, 1] > 0.5 if by_column else rng.random(6_000) < 0.5
    share = np.where(rich, 0.1, 0.9)
    arms = (rng.random(6_000) < share) * 1
    return x, arms, (rng.random(6_000) < 0.1 + 0.4 * rich + 0.1 * arms) * 1.0, np.where(arms, share, 1 - share)


def test_propensities_undo_uneven_shares_and_cost_nothing_where_the_columns_explain_them():
    layout, gains = Layout(2, np.zeros(3, int), False), []
    for seed in range(4):
        *log, propensities = uneven_log(np.random.default_rng(seed), by_column=False)
        weights, arms = balancing_weights(Rows.of(*log, 0), propensities, layout), log[1]
        gains.append(np.diff(np.bincount(arms, weights * log[2]) / np.bincount(arms, weights)))
    assert np.mean(gains) == pytest.approx(0.1, abs=0.03)  # unweighted, it is -0.22
    *log, propensities = uneven_log(np.random.default_rng(0), by_column=True)
    assert (balancing_weights(Rows.of(*log, 0), propensities, layout) == 1).all()


@pytest.mark.parametrize("told", ["propensities", "sites"])
def test_sites_with_different_shares_do_not_reverse_the_arms(told):
    x, arms, rewards, propensities = uneven_log(np.random.default_rng(0), by_column=False)
    more = propensities if told == "propensities" else (propensities > 0.5) != arms
    task = Task(n_arms=2, horizon=9_999, dim=3, source=SourceData(x, arms, rewards, **{told: more * 1}))
    assert agents.AutoTransfer(task, seed=0).decide(x).probabilities[:, 1].mean() > 0.8


@pytest.mark.slow
def test_it_says_which_sites_it_trusts_also_after_saving(tmp_path):
    sites = [[1_000, 0, -2], [1_000, 0, 3], [2_000, -1, 0], [1_000, 1, 1]]
    found = []
    for seed in range(3):
        env = gym.make("TLMixedBandit-v0", sites=sites, horizon=600, levels=[3], problem_seed=seed)
        agent = run_trial(env, agents.AutoTransfer(env.task, seed=seed), seed).agent
        found.append(list(agent.trust_by_site.values()))
    assert np.mean(found, axis=0) == pytest.approx([1, 1, 0, 0], abs=0.25)
    assert list(agent.trust_by_site) == env.task.site_names
    assert agent.trust == pytest.approx(np.average(found[-1], weights=[1, 1, 2, 1]))
    agent.save(tmp_path / "a")
    assert agents.load(tmp_path / "a").trust_by_site == agent.trust_by_site


def test_sites_without_names_rows_or_any_log():
    rng = np.random.default_rng(0)
    log = rng.random((90, 1)), np.arange(90) % 2, rng.random(90)
    tasks = [Task(n_arms=2, horizon=9, dim=1, source=SourceData(*log, sites=each)) for each in (None, [0, 2] * 45)]
    found = [agents.AutoTransfer(task, seed=0).trust_by_site for task in (*tasks, tasks[1].without_source())]
    assert found == [{"log": 1}, {"0": 1, "1": 0, "2": 1}, {}]


def pulls_after(seed, bias):
    """Arm 2 pays 0.5 less than arm 0 in the log. In the target it pays `bias` more than that."""
    rng, means = np.random.default_rng(seed), np.array([0.5, 0.2, 0])
    x, arms = rng.random((5_500, 3)), rng.integers(3, size=4_000)
    log = SourceData(x[:4_000], arms, rng.normal(means[arms]))
    agent = agents.AutoTransfer(Task(n_arms=3, horizon=1_500, dim=3, source=log), seed=seed)
    return agent.play(x[4_000:], rng.normal(means + bias * np.eye(3)[2], size=(1_500, 3)))


def test_it_recovers_an_arm_that_the_log_underrates():
    assert np.mean([pulls_after(seed, 1.2)[-500:] == 2 for seed in range(4)]) > 0.7


def test_a_sound_log_costs_little_exploring():
    assert np.mean([pulls_after(seed, 0) != 0 for seed in range(3)]) < 0.07


def test_a_site_that_counts_in_cents_spoils_no_estimate():
    errors = []
    for rng in map(np.random.default_rng, range(3)):
        x, arms, sites = rng.random((3_300, 2)), rng.integers(2, size=3_300), np.arange(3_000) // 1_000
        means = np.column_stack([x[:, 0], 1 - x[:, 0]])
        rewards = rng.normal(means[np.arange(3_300), arms], 0.2)
        log = SourceData(x[:3_000], arms[:3_000], rewards[:3_000] * np.where(sites == 2, 100, 1), sites=sites)
        agent = agents.AutoTransfer(Task(n_arms=2, horizon=5_000, dim=2, source=log), seed=0)
        agent.update_many(x[3_000:], arms[3_000:], rewards[3_000:])
        errors.append(np.sqrt(np.mean((agent.estimate(x)[0] - means) ** 2)))
    assert np.mean(errors) < 0.04  # a fifth of the noise; about 0.03 with no such site
