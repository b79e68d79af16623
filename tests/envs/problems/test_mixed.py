import gymnasium as gym
import numpy as np
import pytest


def mixed(**keywords):
    return gym.make("tl_bandit_envs:TLMixedBandit-v0", n_source=40_000, **keywords)


@pytest.mark.parametrize("outcome", ["gaussian", "clicks", "revenue"])
@pytest.mark.parametrize("offset", [0, 1])
def test_logged_rewards_have_the_stated_means_unless_the_site_differs(outcome, offset):
    env = mixed(outcome=outcome, site_offset=offset)
    source = env.task.source
    errors = source.rewards - env.mean_rewards(source.contexts)[np.arange(40_000), source.arms]
    z = errors.mean() / errors.std() * 200
    assert z > 10 if offset else abs(z) < 3.5
    assert (np.mean(source.rewards == 0) > 0.5) == (outcome != "gaussian")


def test_categories_lie_where_the_task_says_and_the_source_is_shifted():
    env = mixed(n_numbers=1, levels=[5])
    target, source = env.problem.target_contexts(np.random.default_rng(0), 9_000), env.task.source.contexts
    assert env.task.categories == {1: 5} and np.unique(source[:, 1]) == pytest.approx([0.1, 0.3, 0.5, 0.7, 0.9])
    assert (source.mean(axis=0) > target.mean(axis=0) + 0.1).all()


@pytest.mark.parametrize("interactions", [0, 1])
def test_columns_add_up_unless_they_interact(interactions):
    means = mixed(n_numbers=2, levels=[], interactions=interactions).mean_rewards([[0, 0], [0, 1], [1, 0], [1, 1]])
    assert np.allclose(means[0] + means[3], means[1] + means[2]) == (not interactions)
