import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import agents
from tests.envs.problems.test_table_envs import REPLAY, ROLES, Constant, table
from tl_bandit_envs import Task
from tl_bandit_lab import Study, compare, load_results, run_trial

UNWEIGHTED = {"context": "x,z", "arm": "drug", "reward": "gain"}
ARMS = {"one": {"id": Constant, "arm": 1}, "copy": {"id": Constant, "arm": 1}, "zero": {"id": Constant, "arm": 0}}


def replay(frame, specs=ARMS, trials=3, **keywords):
    return compare(specs, REPLAY, trials=trials, workers=1, data=frame, **UNWEIGHTED | keywords)


@pytest.mark.slow
def test_intervals_are_as_wide_as_the_error_and_centred_on_the_truth():
    """With many trials the rows' own error is most of the interval, so leaving it out shows."""
    rows = []
    for seed in range(40):
        frame = table(300, seed).assign(drug=lambda f: (f.z < 0.3 + 0.4 * f.x) * 1)
        frame = frame.assign(p=0.5 + 0.4 * (frame.x - 0.5) * (2 * frame.drug - 1), gain=frame.x)
        rows.append(replay(frame, {"one": ARMS["one"]}, trials=12, context="x", propensity="p").summary())
    found = pd.concat(rows)
    assert found.reward.mean() == pytest.approx(0.5, abs=0.015)  # the plain mean is 0.567
    assert (found.reward_high - found.reward).mean() == pytest.approx(1.96 * found.reward.std(), rel=0.3)


def test_shared_rows_cancel_in_a_difference(tmp_path):
    frame = table(2000).assign(drug=np.arange(2000) % 2)
    study = Study({"id": REPLAY, "data": frame, "name": "log", **UNWEIGHTED}, ARMS, trials=3)
    study.run(tmp_path, workers=1)
    found = load_results(tmp_path).differences().set_index("agent")
    margins = found.reward_high - found.reward
    assert margins["copy"] == 0
    assert margins["zero"] == pytest.approx(1.96 * np.hypot(*frame.groupby("drug").gain.sem()), rel=0.15)


@pytest.mark.parametrize("propensity", [None, "half"])
def test_a_targeted_log_is_corrected_with_a_word(propensity):
    frame = table(5000).assign(half=0.5)
    frame = frame.assign(drug=((frame.x > 0.5) ^ (frame.z > 0.5) ^ (np.arange(5000) % 5 == 0)) * 1)
    frame = frame.assign(gain=((frame.x > 0.5) ^ (frame.z > 0.5)) * 1)  # a plain mean for drug 1 is 0.8
    with pytest.warns(match="depends on the context"):
        results = replay(frame, {"one": ARMS["one"]}, propensity=propensity)
    assert results.summary().reward.item() == pytest.approx(0.5, abs=0.06)
    assert "depends on the context" in repr(results)


def test_it_warns_if_an_arm_was_impossible_somewhere():
    frame = table(3000).assign(drug=lambda f: (f.x > 0.5) * (f.z > 0.5) * 1, p=lambda f: np.where(f.x > 0.5, 0.5, 1))
    with pytest.warns(match="replay is biased"):
        gym.make(REPLAY, data=frame, context="x", **ROLES[REPLAY])


class InTurn:
    def __init__(self, task, seed=None):
        self.turn = [0]

    def act(self, context):
        self.turn[0] += 1
        return self.turn[0] % 2

    def update(self, context, arm, reward): ...


@pytest.mark.parametrize(
    "build",
    [agents.MinimaxTransfer, agents.ABSE, agents.Doubling, InTurn, lambda task, seed: agents.Doubling(task, InTurn)],
)
def test_rejected_rows_leave_no_trace(build):
    """So a new agent that meets only the accepted rows pulls the same arms."""
    frame = table().assign(drug=np.arange(600) % 2)
    env = gym.make(REPLAY, data=frame, **UNWEIGHTED)
    task = Task(n_arms=2, horizon=300, dim=2, noise=0.1)
    trial, live = run_trial(env, build(task, seed=0)), build(task, seed=0)
    assert np.array_equal(trial.rewards, frame.gain[trial.rows])
    for context, arm, reward in zip(env.task.encoder.encode(frame)[trial.rows], trial.arms, trial.rewards, strict=True):
        assert live.act(context.astype(np.float32)) == arm
        live.update(context.astype(np.float32), int(arm), reward)
