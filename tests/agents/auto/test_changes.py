import gymnasium as gym
import numpy as np
import pytest

import agents
from agents.auto.weights.changes import rows_since_change
from tl_bandit_lab import compare, run_trial

ROUGH = "TLSelfSimilarBandit-v0"


@pytest.mark.parametrize("change_over", [0, 400])
@pytest.mark.slow
def test_it_follows_a_swap_of_the_arms_says_when_and_is_saved(change_over, tmp_path):
    env = gym.make(ROUGH, n_source=500, horizon=3000, change_at=1500, change_over=change_over)
    trial = run_trial(env, agents.AutoTransfer(env.task, seed=0))
    assert np.mean(trial.regret[2500:] == 0) > 0.85
    assert 1450 < trial.agent.changes[0] < 1550 + change_over
    trial.agent.save(tmp_path / "a")
    again, x = agents.load(tmp_path / "a"), env.task.source.contexts
    assert again.changes == trial.agent.changes and np.array_equal(again.estimate(x), trial.agent.estimate(x))


@pytest.mark.parametrize("kind", ["normal", "clicks", "revenue"])
def test_steady_errors_raise_no_alarm(kind):
    rng = np.random.default_rng(0)
    hits = rng.random(40_000) < 0.01
    errors = {"normal": rng.normal(size=40_000), "clicks": hits, "revenue": hits * rng.lognormal(size=40_000)}[kind]
    errors, arms = errors - errors.mean(), rng.integers(3, size=40_000)
    for joined in (np.zeros(40_000, bool), np.arange(40_000) % 256 > 0):
        for n in range(512, 40_000, 256):
            assert not rows_since_change(*(each[:n][-12_288:] for each in (errors, arms, joined)), 3)


def test_a_step_in_one_arms_errors_is_placed_where_it_happened():
    rng = np.random.default_rng(0)
    errors, arms = rng.normal(size=6_000), rng.integers(8, size=6_000)
    errors[-800:] += 2 * (arms[-800:] == 5)
    assert rows_since_change(errors, arms, np.zeros(6_000, bool), 8) == pytest.approx(800, abs=60)
    assert rows_since_change(errors, arms, np.arange(6_000) % 1_000 > 0, 8) == 1_000  # never inside a batch


def test_the_envs_change_has_exact_regret():
    env = gym.make(ROUGH, n_arms=3, n_source=0, change_at=10, change_over=3)
    before, halfway, after = env.mean_rewards([[0.2, 0.4]] * 3, rounds=[9, 11, 13])
    assert after == pytest.approx(np.roll(before, 1)) and halfway == pytest.approx((before + after) / 2)
    assert compare("oracle", ROUGH, trials=2, workers=1, horizon=50, n_source=0, change_at=10).trials.regret.max() == 0


def test_a_shifted_log_that_was_distrusted_at_first_is_trusted_once_its_offset_shows():
    env = gym.make("TLMixedBandit-v0", problem_seed=1014, site_offset=1, interactions=3, horizon=2_000)
    assert run_trial(env, agents.AutoTransfer(env.task, seed=1014), 1014).agent.trust == 1
