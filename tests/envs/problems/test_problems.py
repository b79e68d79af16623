"""Each problem's promises, measured from samples."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from tests.support import PAPER, small_env
from tl_bandit_envs import BanditEnv, CustomProblem, Problem, SourceData, effective_source_size, minimax_rate

ROUGH, HARD, TABULAR = "TLSelfSimilarBandit-v0", "TLHardBandit-v0", "TLTabularBandit-v0"


def largest_moves(env, distances):
    rng = np.random.default_rng(0)
    x = rng.random((20_000, env.task.dim))
    moved = [np.clip(x + h * rng.choice([-1, 1], x.shape), 0, 1) for h in distances]
    return np.array([np.abs(env.mean_rewards(x) - env.mean_rewards(y)).max() for y in moved])


def target_sample(env, n=200_000):
    return env.problem.target_contexts(np.random.default_rng(0), n)


@pytest.mark.parametrize("beta", [0.3, 0.8, 1.0])
@pytest.mark.parametrize(("env_id", "dim"), [(PAPER, 2), (HARD, 2), (ROUGH, 1), (ROUGH, 2), (ROUGH, 5)])
def test_holder_constant_holds_and_is_not_far_too_large(env_id, dim, beta):
    env = small_env(env_id, dim=dim, beta=beta)
    distances = 0.5 ** np.arange(0, 12, 1.5)
    measured = (largest_moves(env, distances) / distances**beta).max()
    assert env.task.holder_constant / 4 < measured <= env.task.holder_constant * (1 + 1e-9)


def test_hard_problems_holder_constant_covers_neighbouring_cells():
    env = small_env(HARD, dim=1, beta=0.2, alpha=0, scale=0.1, source_policy=lambda x: [0.2, 0.3, 0.5])
    x = np.linspace(0, 1, 801)[:, None]
    means = env.mean_rewards(x)[:, :1]
    steepest = (np.abs(means - means.T) / np.maximum(np.abs(x - x.T), 1e-9) ** 0.2).max()
    assert steepest == pytest.approx(env.task.holder_constant, rel=0.02)
    assert small_env(HARD, source_policy=lambda x: [0.2, 0.3, 0.5]).task.kappa is None


@pytest.mark.parametrize("beta", [0.3, 0.6])
def test_self_similar_functions_are_no_smoother_than_beta(beta):
    distances = 0.5 ** np.arange(5, 12)
    moves = largest_moves(small_env(ROUGH, beta=beta), distances)
    assert np.polyfit(np.log(distances), np.log(moves), 1)[0] == pytest.approx(beta, abs=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_self_similar_arms_cross_off_the_dyadic_grid(seed):
    x = (np.arange(4096)[:, None] + 0.5) / 4096
    best = small_env(ROUGH, dim=1, problem_seed=seed).mean_rewards(x).argmax(axis=1)
    borders = np.flatnonzero(np.diff(best)) + 1
    assert len(borders) > 0
    assert (borders % 64 != 0).mean() > 0.5


def test_only_the_relevant_columns_matter_and_have_the_gamma_asked_for():
    env = small_env(ROUGH, dim=50, n_relevant=2, gamma=2, n_source=40_000)
    relevant, contexts = env.problem.relevant_columns, env.task.source.contexts
    other = np.random.default_rng(0).random((100, 50))
    other[:, relevant] = contexts[:100, relevant]
    assert np.array_equal(env.mean_rewards(other), env.mean_rewards(contexts[:100]))
    assert (np.abs(contexts[:, relevant] - 0.5).max(axis=1) < 0.25).mean() == pytest.approx(0.5**4, rel=0.1)


@pytest.mark.parametrize("env_id", [ROUGH, TABULAR])
def test_kappa(env_id):
    assert 3 * (small_env(env_id, kappa=0.3, n_source=50_000).task.source.arms == 0).mean() == pytest.approx(0.3, 0.05)


def test_tabular_source_visits_states_as_gamma_says():
    visits = np.bincount(small_env(TABULAR, n_states=4, gamma=2, n_source=90_000).task.source.contexts)
    assert visits == pytest.approx(3000 * np.array([1, 4, 9, 16]), rel=0.05)


@pytest.mark.parametrize(("dim", "alpha", "gamma"), [(1, 0.5, 1), (2, 1, 0.5), (3, 2, 0)])
def test_hard_problem_has_its_gap_margin_gamma_and_kappa(dim, alpha, gamma):
    r, beta = 0.07, 0.7
    env = small_env(HARD, dim=dim, alpha=alpha, beta=beta, gamma=gamma, kappa=0.4, scale=r, n_source=400_000)
    gaps = np.ptp(env.mean_rewards(target_sample(env)), axis=1)
    assert gaps[gaps > 0] == pytest.approx(r**beta / 4)
    margin_mass = np.floor(r ** (alpha * beta - dim)) * r**dim
    assert (gaps > 0).mean() == pytest.approx(margin_mass, rel=0.05)
    assert margin_mass <= r ** (alpha * beta)

    source = env.task.source
    informative = np.ptp(env.mean_rewards(source.contexts), axis=1) > 1e-6
    assert informative.mean() / margin_mass == pytest.approx(r**gamma, rel=0.06)
    assert 3 * (source.arms[informative] == 0).mean() == pytest.approx(0.4, abs=0.04)
    assert 3 * (source.arms[~informative] == 0).mean() == pytest.approx(1, abs=0.02)
    assert set(source.rewards) == {0, 1}
    assert env.task.kappa == 0.4


def test_the_hardest_scale_makes_blind_play_follow_the_minimax_rate():
    ratios = []
    for horizon, n_source in [(10**4, 0), (10**6, 0), (10**4, 10**6)]:
        problem = gym.make(HARD, horizon=horizon, n_source=n_source).problem
        stake = horizon * problem.n_cells * problem.scale**2 * problem.gap
        ratios.append(stake / minimax_rate(horizon, n_source))
    assert max(ratios) < 1.15 * min(ratios)


def test_rates_at_values_worked_by_hand():
    assert effective_source_size(2048, dim=2, beta=1, gamma=1, kappa=0.5) == pytest.approx(256)
    assert minimax_rate(144, 1024, dim=2, beta=1, alpha=1, gamma=1) == pytest.approx(144 / 20)
    with pytest.raises(ValueError, match="alpha"):
        minimax_rate(100, alpha=3)


def slopes(x):
    return np.hstack([x, 1 - x])


def test_a_problem_from_functions_with_a_policy_that_follows_the_context():
    env = BanditEnv(CustomProblem, mean_rewards=slopes, source_policy=slopes, dim=1, n_source=20_000, noise=0)
    source = pickle.loads(pickle.dumps(env)).task.source
    assert source.contexts[source.arms == 0].mean() == pytest.approx(2 / 3, abs=0.01)
    assert np.array_equal(source.propensities, source.rewards)
    assert (env.task.kappa, env.task.gamma) == (None, None)


def test_a_subclass_states_what_it_knows():
    class Slopes(Problem):
        dim, beta, n_source = 1, 1, 10
        mean_rewards = source_probabilities = staticmethod(slopes)

    assert (BanditEnv(Slopes).task.beta, BanditEnv(Slopes).task.kappa, Slopes(kappa=0).task.kappa) == (1, None, 0)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mean_rewards": None}, "must be a function"),
        ({"mean_rewards": lambda x: x}, "must return shape"),
        ({"source_policy": lambda x: x}, "2 probabilities for each"),
        ({"source_policy": lambda x: slopes(x) / 2}, "sum to 1"),
        ({"source_contexts": lambda rng, n: rng.normal(size=(n, 1))}, r"\[0, 1\]"),
    ],
)
def test_a_faulty_function_is_named(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        BanditEnv(CustomProblem, **{"mean_rewards": slopes, "dim": 1, "n_source": 50, **keywords})


def test_a_misspelt_method_gets_a_warning():
    with pytest.warns(match="did you mean source_contexts"):
        type("Mine", (Problem,), {"source_context": slopes})


def test_logs_join():
    first, second = SourceData([[0.1]], [0], [1], [0.5]), SourceData([[0.2], [0.3]], [1, 0], [2, 3])
    joined = SourceData.join(first, SourceData([], [], []), second)
    assert (joined.rewards.tolist(), joined.propensities) == ([1, 2, 3], None)
    assert SourceData.join(first, first).propensities.tolist() == [0.5, 0.5]
    with pytest.raises(ValueError, match="differ in shape"):
        SourceData.join(first, SourceData([3], [0], [1]))
