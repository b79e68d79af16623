import numpy as np
import pytest

from tests.support import small_env


@pytest.mark.parametrize(("dim", "gamma"), [(1, 0), (1, 2), (2, 1), (3, 0.5), (2, 4)])
def test_small_balls_have_the_mass_that_gamma_gives(dim, gamma):
    contexts = small_env(dim=dim, gamma=gamma, n_source=100_000).task.source.contexts
    for radius in (0.1, 0.2, 0.4):
        mass = (2 * radius) ** (dim + gamma)
        inside = (np.abs(contexts - 0.5).max(axis=1) <= radius).mean()
        assert inside == pytest.approx(mass, abs=4 * np.sqrt(mass / 100_000))


def test_source_is_uniform_on_each_cube_surface():
    centred = small_env(gamma=2, n_source=50_000).task.source.contexts - 0.5
    along_face = np.abs(centred).min(axis=1) / np.abs(centred).max(axis=1)
    assert np.histogram(along_face, 5, (0, 1))[0] / 50_000 == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize(("n_arms", "kappa"), [(2, 1), (3, 0.3), (5, 0.6), (4, 0)])
def test_source_has_the_kappa_asked_for(n_arms, kappa):
    source = small_env(n_arms=n_arms, kappa=kappa, n_source=50_000).task.source
    shares = np.bincount(source.arms, minlength=n_arms) / 50_000
    assert n_arms * shares.min() == pytest.approx(kappa, abs=0.03)
    assert source.propensities == pytest.approx(shares[source.arms], abs=0.01)


def test_source_policy_sets_kappa():
    task = small_env(source_policy=[0.7, 0.1, 0.2], n_source=50_000).task
    assert task.kappa == pytest.approx(0.3)
    assert np.bincount(task.source.arms) / 50_000 == pytest.approx([0.7, 0.1, 0.2], abs=0.01)


def test_means_follow_the_printed_formula():
    env = small_env(beta=0.6)
    ticks = (np.arange(512) + 0.5) / 512
    grid = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    means = env.mean_rewards(grid)
    assert (means[:, 0] == 0.5).all()
    for arm in (1, 2):
        rebuilt = np.full(len(grid), 0.5)
        for corner in ([0, 0], [0, 1], [1, 0], [1, 1]):
            support = ((grid > 0.5) == corner).all(axis=1) & (means[:, arm] != 0.5)
            centre, sign = grid[support].mean(axis=0), np.sign(means[support, arm][0] - 0.5)
            assert centre - 0.25 - 0.5 * np.array(corner) == pytest.approx([1 / 16] * 2, abs=1 / 16 + 0.002)
            rebuilt += 0.5 * sign * np.maximum(1 - 8 * np.abs(grid - centre).max(axis=1), 0) ** 0.6
        assert np.abs(rebuilt - means[:, arm]).max() < 0.03


@pytest.mark.parametrize("dim", [2, 4, 20, 50])
def test_source_rewards_are_the_means_plus_noise(dim):
    env = small_env(dim=dim, n_source=20_000, noise=0.2)
    source = env.task.source
    residuals = source.rewards - env.mean_rewards(source.contexts)[np.arange(20_000), source.arms]
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 0.2), abs=0.005)


def test_bumps_exist_in_any_dimension():
    means = small_env(dim=50).mean_rewards(np.random.default_rng(0).choice([0.3125, 0.8125], (200, 50)))
    assert (np.abs(means[:, 1:] - 0.5) > 0.25).all()
    assert 0.35 < (means[:, 1] > 0.5).mean() < 0.65


def test_bernoulli_rewards():
    env = small_env(rewards="bernoulli", n_source=50_000)
    source = env.task.source
    means = env.mean_rewards(source.contexts)[np.arange(50_000), source.arms]
    assert set(source.rewards) == {0, 1}
    assert source.rewards[means > 0.7].mean() == pytest.approx(means[means > 0.7].mean(), abs=0.04)
    assert env.task.noise == 0.5
