"""The filter against one large Gaussian, and the memory on rewards whose drift is known."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import agents
from agents.auto.weights import fading
from tests.support import share_of_regret
from tl_bandit_envs import SourceData, Task

T = 6_000


def test_the_filter_has_the_likelihood_of_a_random_walk():
    rng = np.random.default_rng(0)
    periods, groups, residuals = rng.integers(33, size=60), rng.integers(2, size=60), rng.uniform(-0.5, 0.5, 60)
    found = fading.walk_evidence(fading.Series(residuals, np.ones(60), periods, groups, 2.0), np.ones((60, 1)))

    def likelihood(step):
        walks = (10 + step * np.minimum.outer(periods, periods)) * (groups[:, None] == groups)
        return multivariate_normal(cov=np.eye(60) + walks).logpdf(residuals)

    assert found[:, 0] == pytest.approx([likelihood(1 / (2 * each**2)) - likelihood(0) for each in fading._MEMORIES])


def drifting(means_of, seed, logged=3_000):
    rng = np.random.default_rng(seed)
    x, arms = rng.random((logged + T, 3)), rng.integers(2, size=logged)
    means = means_of(x, np.linspace(-logged / T, 1, logged + T).clip(0))
    rewards = rng.normal(means, 0.4)
    log = SourceData(x[:logged], arms, rewards[np.arange(logged), arms])
    agent = agents.AutoTransfer(Task(n_arms=2, horizon=T, dim=3, source=log), seed=seed)
    return agent, x[logged:], means[logged:], rewards[logged:]


def overtaking(x, t):
    return np.column_stack([0 * t, 0.6 * t - 0.15])


def turning(x, t):
    return np.column_stack([0 * t, (x[:, 0] - 0.5) * np.cos(np.pi * t) + (x[:, 1] - 0.5) * np.sin(np.pi * t)])


@pytest.mark.parametrize(("means_of", "logged"), [(overtaking, 3_000), (overtaking, 0), (turning, 3_000)])
@pytest.mark.slow
def test_it_follows_a_slow_drift(means_of, logged):
    # Keeping to the first policy has 1.8 and 1 times the regret of uniform play.
    assert np.mean([share_of_regret(*drifting(means_of, seed, logged)) for seed in range(3)]) < 0.35


@pytest.mark.slow
def test_steady_rewards_and_weeks_that_are_good_or_bad_for_all_arms_fade_nothing():
    weekly = np.random.default_rng(0).normal(0, 0.06, 13)
    for seed, shared in enumerate((0 * weekly, weekly)):
        agent, x, _, rewards = drifting(
            lambda x, t, by=shared: turning(x, 0 * t) + by[(12 * t).astype(int), None], seed
        )
        for rows in np.arange(T).reshape(12, -1):
            arms = agent.decide(x[rows]).arms
            agent.update_many(x[rows], arms, rewards[rows, arms])
        assert agent._learner.memory == np.inf


@pytest.mark.slow
def test_a_slight_step_from_a_long_log_is_no_drift():
    """The models' own misfit makes such steps, and fading would throw the whole log away for one."""

    def stepped(x, t):
        return np.column_stack([0 * t, 2 * x[:, 0] - 1 + 0.04 * (t > 0)])

    faded = 0
    for seed in range(4):
        agent, x, _, rewards = drifting(stepped, seed, logged=20_000)
        for rows in np.arange(T).reshape(12, -1):
            agent.play(x[rows], rewards[rows])
            faded += agent._learner.memory < np.inf
    assert not faded


@pytest.mark.parametrize("batch", [1, 500])
@pytest.mark.slow
@pytest.mark.usefixtures("small_models")
def test_an_agent_whose_rows_fade_goes_on_the_same_after_loading(batch, tmp_path):
    agent, x, _, rewards = drifting(turning, 0)
    if batch == 1:
        agent.play(x[:5_000], rewards[:5_000])
    for rows in np.arange(5_000).reshape(-1, batch) if batch > 1 else ():
        arms = agent.decide(x[rows]).arms
        agent.update_many(x[rows], arms, rewards[rows, arms])
    agent.save(tmp_path / "a")
    again = agents.load(tmp_path / "a")
    assert again._learner.memory == agent._learner.memory < T
    assert np.array_equal(again.play(x[5_000:], rewards[5_000:]), agent.play(x[5_000:], rewards[5_000:]))
