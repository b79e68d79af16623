import gymnasium as gym
import numpy as np
import pytest

import agents
from tests.support import small_env
from tl_bandit_lab import Study, compare, run_trial
from tl_bandit_lab.cli import main
from tl_bandit_lab.studies.trials.wrappers import wrapped_task

ENV, SIZES = "TLSelfSimilarBandit-v0", {"n_arms": 3, "horizon": 200, "n_source": 700}


def flip(env):
    return gym.wrappers.TransformObservation(env, lambda x: 1 - x, None)


def in_cents(env):
    return gym.wrappers.TransformReward(env, lambda reward: 100 * reward)


def renumber(env):
    return gym.wrappers.TransformAction(env, lambda arm: (arm + 1) % 3, None)


class FlipsInStep(gym.Wrapper):
    def step(self, arm):
        context, *rest = self.env.step(arm)
        return 1 - context, *rest


def regrets(specs, **keywords):
    return compare(specs, ENV, trials=2, **{"workers": 1, **SIZES, **keywords}).trials.regret.tolist()


@pytest.mark.parametrize("wrappers", [flip, [in_cents], [renumber, flip, in_cents]])
def test_the_log_follows_wrappers_so_that_a_symmetric_agent_plays_the_same(wrappers):
    assert regrets(["linucb"], wrappers=wrappers) == pytest.approx(regrets(["linucb"]))


def test_a_wrapper_may_drop_a_column():
    box = gym.spaces.Box(0, 1, (1,))
    env = gym.wrappers.TransformObservation(small_env(), lambda x: x[1:], box)
    log = run_trial(env, "linucb").agent.task.source
    assert log.contexts == pytest.approx(env.unwrapped.task.source.contexts[:, 1:])


@pytest.mark.parametrize(
    "wrapper", [FlipsInStep, gym.wrappers.NormalizeReward, lambda env: gym.wrappers.RescaleObservation(env, -1, 1)]
)
@pytest.mark.filterwarnings("ignore:.*Box")
def test_a_log_that_cannot_follow_is_named_in_the_results(wrapper):
    def first_arm(context):
        return 0

    with pytest.warns(UserWarning, match="but not the log's"):
        assert "is misled" in str(compare([first_arm], ENV, trials=1, workers=1, wrappers=wrapper, **SIZES))
    regrets([first_arm], wrappers=wrapper, n_source=0)


@pytest.mark.parametrize(("wrapper", "changed"), [(flip, "contexts"), (in_cents, "rewards"), (renumber, "arms")])
def test_an_agent_built_on_the_bare_log_is_warned_about_and_no_other(wrapper, changed):
    env = wrapper(small_env())
    with pytest.warns(UserWarning, match=f"changes the {changed}, but not the log's"):
        run_trial(env, agents.LinUCB(env.unwrapped.task))
    run_trial(env, agents.LinUCB(env.unwrapped.task, use_source=False))
    run_trial(env, agents.LinUCB(wrapped_task(env).task))
    run_trial(gym.wrappers.RecordEpisodeStatistics(env.unwrapped), agents.LinUCB(env.unwrapped.task))
    assert "step" not in vars(env) | vars(env.unwrapped)


def test_run_trial_takes_what_compare_takes():
    env = small_env()
    built = run_trial(env, agents.Thompson(env.task, seed=3), 3).arms
    for agent in ("thompson", agents.Thompson, {"id": "thompson"}, lambda task, seed: agents.Thompson(task, seed=seed)):
        assert np.array_equal(run_trial(env, agent, 3).arms, built)
    assert set(run_trial(env, lambda context: 2).arms) == {2}
    assert run_trial(env, "oracle").regret.sum() == 0
    with pytest.raises(ValueError, match="bare env only"):
        run_trial(flip(env), "oracle")


def test_wrappers_are_named_in_files_and_flags_and_count_in_the_key(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    source = "import gymnasium as gym\ndef paid(env): return gym.wrappers.TransformReward(env, lambda y: y + %d)"
    for bonus in (10, 20):
        (tmp_path / "mine.py").write_text(source % bonus)
        study = Study({"id": ENV, "wrappers": ["mine.py:paid"], **SIZES}, "uniform", trials=1)
        assert study.run("out", workers=1).trials.reward[0] == pytest.approx(bonus + 0.5, abs=0.4)
    flags = "--agent uniform --wrapper mine.py:paid --env horizon=20 n_source=0 --trials 1 --workers 1"
    assert main(["compare", *flags.split()]) == 0 and " 20." in capsys.readouterr().out


def test_a_wrapper_that_counts_the_rounds_leaves_the_log_alone():
    class ReversesLater(gym.RewardWrapper):
        rounds = 0

        def reward(self, reward):
            self.rounds += 1
            return reward if self.rounds < 200 else 1 - reward

    env = gym.make(ENV, **SIZES)
    assert np.array_equal(wrapped_task(ReversesLater(env)).task.source.rewards, env.task.source.rewards)
