import functools
import multiprocessing

import numpy as np
import pytest
from scipy import stats

import agents
from agents.registry import agent_class
from tests.support import command, python
from tl_bandit_lab import compare
from tl_bandit_lab.studies.running import dask_cluster

SMALL = {"n_arms": 3, "horizon": 300, "n_source": 500, "trials": 4}


class Constant(agents.Agent):
    def __init__(self, task, *, seed=None, arm=0):
        super().__init__(task, seed=seed)
        self.arm = arm

    def act(self, context):
        return self.arm

    def update(self, context, arm, reward):
        pass


def test_ids_classes_and_factories_meet_the_same_problems():
    entries = {
        "id": "alg1",
        "class": agents.MinimaxTransfer,
        "factory": lambda task: agents.MinimaxTransfer(task),
        "partial": functools.partial(Constant, arm=1),
        "dict": {"id": Constant, "arm": 1},
        "oracle": "oracle",
    }
    table = compare(entries, workers=2, **SMALL).trials.pivot(
        index="trial", columns="agent", values=["regret", "reward"]
    )
    for measure in (table["regret"], table["reward"]):
        assert measure["id"].tolist() == measure["class"].tolist() == measure["factory"].tolist()
        assert measure["partial"].tolist() == measure["dict"].tolist()
    assert table["regret"]["id"].nunique() == 4
    assert (table["regret"]["oracle"] == 0).all()


@pytest.mark.slow
def test_results_depend_on_the_seed_and_not_on_the_workers():
    one, two, other = (
        compare(workers=workers, seed=seed, **SMALL).trials for workers, seed in ((1, 0), (2, 0), (1, 1))
    )
    assert one.equals(two)
    assert not one.equals(other)


def test_intervals_are_students():
    results = compare(["alg1", "uniform"], workers=1, **SMALL)
    alg1, uniform = (rows["regret"].to_numpy() for _, rows in results.trials.groupby("agent"))
    ends = ["regret_low", "regret_high"]
    assert results.summary().loc[0, ends].tolist() == pytest.approx(stats.ttest_1samp(alg1, 0).confidence_interval())
    assert results.differences().loc[0, ends].tolist() == pytest.approx(
        stats.ttest_rel(uniform, alg1).confidence_interval()
    )


def test_curves_end_at_the_mean_regret():
    results = compare(["alg1", "uniform"], workers=1, **SMALL)
    ends = [line.get_xydata()[-1] for line in results.plot().axes[0].lines]
    assert np.array(ends) == pytest.approx(np.column_stack([[300, 300], results.summary()["regret"]]), rel=1e-5)


def test_command_prints_a_table_and_draws_a_plot(tmp_path):
    run = command(
        "compare", "--agent", "alg1", "confidence=0.5", "abse", "--env", "horizon=300", "--trials", 2, cwd=tmp_path
    )
    assert run.returncode == 0, run.stderr
    assert "alg1 (confidence=0.5)" in run.stdout
    assert "95% interval" in run.stdout
    assert (tmp_path / "regret.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--agent alg9", "unknown agent 'alg9'"),
        ("--agent alg1 nois=1", "did you mean 'noise'"),
        ("--env n_arm=3", "did you mean 'n_arms'"),
        ("--env horizon=1e12", "horizon must be between"),
        ("--trials many", "invalid int"),
        ("--plot missing/regret.png", "missing/regret.png"),
    ],
)
def test_command_refuses_bad_input_in_one_line(arguments, message, tmp_path):
    run = command("compare", *arguments.split(), cwd=tmp_path)
    assert (run.returncode, run.stderr.count("\n"), run.stdout) == (2, 1, "")
    assert message in run.stderr
    assert not list(tmp_path.iterdir())


def test_a_foreign_agents_module_is_named_and_the_envs_still_work(tmp_path):
    (tmp_path / "agents.py").write_text("raise SystemExit('must not run')")
    run = python("-c", "import tl_bandit_envs; print('envs work'); import tl_bandit_lab", cwd=tmp_path)
    assert "envs work" in run.stdout
    assert f"{tmp_path / 'agents.py'} shadows" in run.stderr


@pytest.mark.parametrize("agent_id", ["linucb", "thompson", "uniform"])
def test_a_subclass_that_changes_nothing_scores_as_the_id_under_any_name_and_in_any_place(agent_id):
    mine = type("Mine", (agent_class(agent_id),), {})
    alone = compare([agent_id], workers=1, **SMALL).trials
    among = compare({"first": "ucb", "other name": mine}, workers=1, **SMALL).trials[4:]
    assert among[["regret", "reward"]].to_numpy().tolist() == alone[["regret", "reward"]].to_numpy().tolist()


def test_a_job_on_dask_may_start_processes(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)  # as Dask's workers are
    with dask_cluster._allowing_children():
        (child := multiprocessing.get_context("spawn").Process(target=int)).start()
    child.join()
    assert child.exitcode == 0 and multiprocessing.current_process().daemon
