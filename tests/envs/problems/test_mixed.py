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


def with_sites(sites, **keywords):
    return gym.make("tl_bandit_envs:TLMixedBandit-v0", sites=sites, **keywords)


def logged_and_true(env):
    source = env.task.source
    return source.rewards, env.mean_rewards(source.contexts)[np.arange(len(source)), source.arms], source.sites


def test_sites_have_their_sizes_offsets_and_directions():
    sites = [[300, 0, 0], {"size": 200, "offset": 2}, [100, -1, 0.5]]
    env = with_sites(sites, noise=0, shared=0, site_offset=1)
    logged, true, site = logged_and_true(env)
    assert (env.task.site_names, np.bincount(site).tolist()) == (["site 0", "site 1", "site 2"], [300, 200, 100])
    assert logged == pytest.approx(np.choose(site, [true + 1, true + 3, 1.5 - true]))
    assert gym.envs.registration.EnvSpec.from_json(env.spec.to_json()).kwargs["sites"] == sites


def test_drift_weakens_the_likeness_of_the_arms_and_keeps_their_size():
    sites = [[300, drift] for drift in (0.6, 1, 1)]
    draws = [logged_and_true(with_sites(sites, noise=0, shared=0, shift=0, problem_seed=seed)) for seed in range(60)]
    logged, true, site = map(np.concatenate, zip(*draws, strict=True))
    for number, likeness in enumerate([0.8, 0, 0]):
        own = site == number
        assert np.corrcoef(logged[own], true[own])[0, 1] == pytest.approx(likeness, abs=0.08)
        assert logged[own].std() == pytest.approx(true[own].std(), rel=0.12)


def test_an_offset_moves_the_log_odds_of_a_click():
    logged, true, _ = logged_and_true(with_sites([[40_000, 0, 1]], outcome="clicks"))
    odds = np.e * true / (1 - true)
    assert logged.mean() == pytest.approx(np.mean(odds / (1 + odds)), abs=0.006)


def test_a_site_changes_neither_the_target_nor_the_other_sites():
    envs = with_sites(None), with_sites([[50, 1], [40, 1]]), with_sites([[0], [40, 1]], n_source=40)
    assert len({(env.reset(seed=0)[0].tobytes(), env.step(1)[1]) for env in envs}) == 1
    assert np.array_equal(envs[1].task.source.rewards[50:], envs[2].task.source.rewards)
    assert envs[0].task.source.sites is None


@pytest.mark.parametrize(
    ("sites", "keywords", "message"),
    [
        ([[10]], {"n_source": 11}, "contradicts sites"),
        ([[10]], {"drift": 0.3}, "each site its own drift"),
        (3, {}, "must be a list"),
        ([800, 0, 0], {}, r"sites\[0\] must be a size, drift and offset"),
        ([[10], [10, -0.5]], {}, r"drift of sites\[1\] must be from 0 to 1, or -1"),
        ([{"size": 10, "ofset": 1}], {}, "did you mean 'offset'"),
        ([{"drift": 1}], {}, "needs a size"),
        ([[1]] * 1_001, {}, "between 1 and 1,000"),
    ],
)
def test_bad_sites_are_refused(sites, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        with_sites(sites, **keywords)
