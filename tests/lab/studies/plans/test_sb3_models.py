"""A Stable-Baselines3 model is scored on what it is used to seeing. Random weights are enough to show that."""

import gymnasium as gym
import numpy as np
import pytest

from tl_bandit_lab import compare, run_trial

library = pytest.importorskip("stable_baselines3")
vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
ENV, SIZES = "TLSelfSimilarBandit-v0", {"n_arms": 3, "horizon": 60, "n_source": 0, "problem_seed": 0}


def bare():
    return gym.make(ENV, **SIZES)


def rescale(env):
    return gym.wrappers.RescaleObservation(env, np.float32(-1), np.float32(1))


def model_on(env):
    return library.A2C("MlpPolicy", env, gamma=0, seed=0, device="cpu")


def regret(agent, **keywords):
    return compare([agent], ENV, trials=1, workers=1, **SIZES, **keywords).summary().regret[0]


def by_hand(model, change):
    return regret(lambda context: int(model.predict(change(context), deterministic=True)[0]))


def test_a_normaliser_is_applied_and_a_lost_one_is_named(tmp_path):
    normaliser = vec_env.VecNormalize(vec_env.DummyVecEnv([bare]))
    model = model_on(normaliser).learn(20)
    assert regret(model) == by_hand(model, normaliser.normalize_obs) != by_hand(model, lambda x: x)
    model.save(tmp_path / "model")
    with pytest.warns(UserWarning, match="has no normaliser now"):
        run_trial(bare(), library.A2C.load(tmp_path / "model", device="cpu"))


def test_its_own_wrappers_are_applied_once_and_lost_ones_are_named():
    model = model_on(rescale(bare()))
    right = by_hand(model, lambda x: 2 * x - 1)
    assert regret(model) == regret(model, wrappers=rescale) == regret(model.policy, wrappers=rescale) == right
    with pytest.warns(UserWarning, match=r"expects observations in Box\(-1"):
        assert regret(model.policy) != right


def test_only_a_wrapper_that_changes_something_is_doubted():
    class Flips(gym.Wrapper):
        def step(self, arm):
            context, *rest = self.env.step(arm)
            return 1 - context, *rest

    regret(model_on(gym.wrappers.NormalizeReward(gym.wrappers.RecordEpisodeStatistics(bare()))))
    with pytest.warns(UserWarning, match="Flips changes the contexts"):
        regret(model_on(Flips(bare())), wrappers=gym.wrappers.RecordEpisodeStatistics)


def test_a_wrapper_of_the_same_class_that_does_something_else_replaces_none():
    def transform(function):
        return lambda env: gym.wrappers.TransformObservation(env, function, None)

    flip, idle = transform(lambda x: 1 - x), transform(lambda x: x)
    model = model_on(flip(bare()))
    right = by_hand(model, lambda x: 1 - x)
    assert regret(model, wrappers=idle) == regret(model, wrappers=flip) == right != by_hand(model, lambda x: x)


def test_a_vector_wrapper_that_cannot_be_repeated_is_named():
    with pytest.warns(UserWarning, match="VecFrameStack may change"):
        regret(model_on(vec_env.VecFrameStack(vec_env.DummyVecEnv([bare]), 1)))
