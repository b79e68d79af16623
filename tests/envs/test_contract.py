"""What every registered id must do."""

import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from tests.support import python, small_env
from tl_bandit_envs.problems import base

SIMULATED = [
    "TLContextualBandit-v0",
    "TLSelfSimilarBandit-v0",
    "TLHardBandit-v0",
    "TLTabularBandit-v0",
    "TLMixedBandit-v0",
    "TLMarginBandit-v0",
    "TLLinearBandit-v0",
]


@pytest.fixture(params=SIMULATED)
def env_id(request):
    return request.param


def rollout(env, arms, seed=0):
    first, _ = env.reset(seed=seed)
    contexts, rewards, _, truncations, infos = zip(*(env.step(arm) for arm in arms), strict=True)
    return np.array([first, *contexts]), np.array(rewards), truncations, infos


def test_gymnasium_checker_passes_without_warning(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(small_env(env_id))


def test_stable_baselines_checker_passes_without_warning(env_id):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checker.check_env(small_env(env_id))


def test_a_frame_shows_each_pull_in_its_arms_colour(env_id):
    env = small_env(env_id, render_mode="rgb_array")
    rollout(env, [1])
    frame = env.render()
    assert (frame.shape, frame.dtype) == ((384, 384, 3), np.uint8)
    picture, legend = np.split((frame == (0xD5, 0x5E, 0x00)).all(axis=2), [348])
    assert picture.sum() == 16 and legend.any()
    env.reset()
    assert not (env.render()[:348] == (0xD5, 0x5E, 0x00)).all(axis=2).any()


def test_a_table_is_drawn_over_its_columns_with_most_values():
    rows = np.random.default_rng(0).random((400, 4))
    rows[:, :2] = rows[:, :2] > 0.5
    env = gym.make("TLDatasetBandit-v0", data=(rows, rows[:, 2] > 0.5), render_mode="rgb_array")
    env.reset(seed=0)
    logged = (env.render()[:348] == 90).all(axis=2)
    assert min(logged.any(axis=0).sum(), logged.any(axis=1).sum()) > 100


def test_drift_moves_the_logs_means_by_that_much_against_the_best_arm(env_id):
    env = small_env(env_id, drift=0.2, noise=0, rewards="gaussian")
    source, means = env.task.source, env.mean_rewards(env.task.source.contexts)
    pulled = means[np.arange(700), source.arms]
    assert source.rewards - pulled == pytest.approx(np.where(pulled == means.max(axis=1), -0.2, 0.2))
    contexts, rewards, *_ = rollout(env, [1] * 50)
    assert rewards == pytest.approx(env.mean_rewards(contexts[:-1])[:, 1])


def test_pickled_in_mid_episode_it_continues(env_id):
    env = small_env(env_id)
    rollout(env, [1] * 10)
    twin = pickle.loads(pickle.dumps(env))
    assert [env.step(2)[1] for _ in range(20)] == [twin.step(2)[1] for _ in range(20)]
    assert not twin.task.source.rewards.flags.writeable


def test_spec_survives_json(env_id):
    env = small_env(env_id, problem_seed=5, source_policy=[0.2, 0.3, 0.5])
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert np.array_equal(twin.task.source.rewards, env.task.source.rewards)


def test_regret_is_exact_and_the_episode_ends_truncated(env_id, monkeypatch):
    monkeypatch.setattr(base, "BLOCK_ROWS", 100)
    env = small_env(env_id)
    arms = np.random.default_rng(0).integers(3, size=400)
    contexts, _, truncations, infos = rollout(env, arms)
    means = env.mean_rewards(contexts[:-1])
    regret = means.max(axis=1) - means[np.arange(400), arms]
    assert [info["regret"] for info in infos] == regret.tolist()
    assert [info["optimal_arm"] for info in infos] == means.argmax(axis=1).tolist()
    assert infos[-1]["cumulative_regret"] == pytest.approx(regret.sum())
    assert truncations == (False,) * 399 + (True,)
    assert contexts[-1] in env.observation_space


def test_stream_ignores_block_size_and_arms(env_id, monkeypatch):
    env = small_env(env_id)
    contexts, rewards, *_ = rollout(env, [1] * 400)
    monkeypatch.setattr(base, "BLOCK_ROWS", 7)
    other = small_env(env_id)
    other_contexts, other_rewards, *_ = rollout(other, [1, 2] * 200)
    assert np.array_equal(contexts, other_contexts)
    assert np.array_equal(rewards[::2], other_rewards[::2])
    assert np.array_equal(env.task.source.rewards, other.task.source.rewards)


def test_seeds_differ_and_an_unseeded_reset_is_deterministic(env_id):
    first, second = small_env(env_id), small_env(env_id)
    zero = rollout(first, [0] * 50, seed=0)[0]
    assert not np.array_equal(zero, rollout(second, [0] * 50, seed=1)[0])
    second.reset(seed=0)
    again = rollout(first, [0] * 50, seed=None)[0]
    assert np.array_equal(again, rollout(second, [0] * 50, seed=None)[0])
    assert not np.array_equal(again, zero)


def test_problem_seed_fixes_the_log_apart_from_the_target(env_id):
    env = small_env(env_id)
    assert not np.array_equal(env.task.source.rewards, small_env(env_id, problem_seed=1).task.source.rewards)
    target = rollout(env, [0] * 399, seed=0)[0].reshape(400, -1)[:, 0]
    assert abs(np.corrcoef(target, env.task.source.contexts[:400].reshape(400, -1)[:, 0])[0, 1]) < 0.2


@pytest.mark.parametrize("arm", [-1, 3, 1.0, np.nan, "1", None, True, [1], np.array([1])])
def test_bad_arm_is_refused_and_changes_nothing(env_id, arm):
    env = small_env(env_id)
    expected = rollout(env, [1])[1][0]
    env.reset(seed=0)
    with pytest.raises(ValueError, match="from 0 to 2"):
        env.step(arm)
    assert env.step(np.int32(1))[1] == expected


def test_steps_outside_an_episode_are_refused(env_id):
    env = small_env(env_id, horizon=2)
    with pytest.raises(gym.error.ResetNeeded, match="no episode"):
        env.step(0)
    rollout(env, [0, 0])
    with pytest.raises(gym.error.ResetNeeded, match="horizon"):
        env.step(0)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_arm": 2}, "did you mean 'n_arms'"),
        ({"n_arms": 1}, "n_arms must be between 2 and 1,000"),
        ({"n_arms": 2.5}, "whole number"),
        ({"horizon": 10**12}, "horizon must be between"),
        ({"n_source": 10**12}, "n_source must be between"),
        ({"noise": np.nan}, "noise must be in"),
        ({"gamma": None}, "gamma must be a number|no keyword 'gamma'"),
        ({"kappa": 1.5}, "kappa must be in"),
        ({"rewards": "gausian"}, "did you mean 'gaussian'"),
        ({"source_policy": [0.5, 0.5]}, "3 probabilities"),
        ({"source_policy": [0.5, 0.5, 0.5]}, "sum to 1"),
        ({"source_policy": [0.2, 0.3, 0.5], "kappa": 0.1}, "contradicts"),
        ({"problem_seed": -1}, "problem_seed"),
    ],
)
def test_bad_keyword_is_named(env_id, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        small_env(env_id, **keywords)


def test_import_is_light():
    heavy = "{'numba', 'pandas', 'matplotlib', 'agents', 'tl_bandit_lab'}"
    code = "import sys, gymnasium; gymnasium.make('tl_bandit_envs:TLContextualBandit-v0')"
    assert python("-c", f"{code}; print({heavy} & set(sys.modules))").stdout.strip() == "set()"


@pytest.mark.parametrize(
    "keywords",
    [
        {"id": "TLWheel-v0"},
        {"id": "TLMultiArmedBandit-v0", "means": [0.2, 0.5], "rewards": "bernoulli"},
        {"id": "TLDatasetBandit-v0", "data": (np.random.default_rng(0).random((90, 3)), [0, 1, 1] * 30), "shift": 2},
    ],
    ids=lambda keywords: keywords["id"],
)
def test_the_envs_of_fixed_shape_pass_both_checkers_and_draw(keywords):
    with warnings.catch_warnings(action="error"):
        check_env(gym.make(**keywords), skip_render_check=True)
        env = gym.make(**keywords, render_mode="rgb_array")
        rollout(env, [1] * 20)
        assert (env.render()[:348] == (0xD5, 0x5E, 0x00)).all(axis=2).sum() > 16 * 15
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings(action="error"):
        checker.check_env(gym.make(**keywords))
