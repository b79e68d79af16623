import runpy

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import agents
from tests.support import ROOT
from tl_bandit_lab import Board, benchmark
from tl_bandit_lab.benchmark import suite as suites
from tl_bandit_lab.benchmark.stored_results import field_for, stored_trials, trials_of
from tl_bandit_lab.benchmark.suite import load_suite
from tl_bandit_lab.cli import main
from tl_bandit_lab.studies.keys.configuration import revisions, series_key
from tl_bandit_lab.studies.running.runner import run_plan

STALE = "the stored results are stale: see benchmarks/store_suite.py"


class Same(agents.LinUCB):
    pass


class Fussy(agents.Uniform):
    def act(self, context):
        if self.task.n_arms == 4:
            raise RuntimeError("not four")
        return 0


@pytest.fixture
def two_trials(monkeypatch):
    monkeypatch.setitem(suites._data(suites.FIRST), "trials", {"quick": 2, "tuning": 2})


def made_up(regrets):
    """A board on two envs of one family, from each agent's (2, trials) regrets."""
    suite = load_suite("full")
    suite = suite._replace(envs=suite.envs[:2], questions={"shift": ""}, trials=regrets["uniform"].shape[1])
    rows = [
        (env.name, name, trial, regret, 0.0)
        for name, table in regrets.items()
        for env, own in zip(suite.envs, table, strict=True)
        for trial, regret in enumerate(own)
    ]
    return Board(suite, pd.DataFrame(rows, columns=["env", "agent", "trial", "regret", "seconds"]), [], None, [])


def test_scores_by_hand():
    uniform = np.array([[10.0, 30], [100, 100]])
    board = made_up({"uniform": uniform, "best": 0 * uniform, "a": uniform * [[0.5], [1.1]], "a | no log": uniform})
    assert board.scores()["overall"].to_dict() == pytest.approx({"best": 1, "a": 0.2, "uniform": 0})
    row = board.summary().set_index(["agent", "family"]).loc["a", "shift"]
    assert (row.log, row.rank_best, row.rank_worst) == pytest.approx((0.2, 2, 2))


def test_the_latex_table_says_which_suite_it_is_from():
    uniform = np.array([[10.0, 30], [100, 100]])
    lines = made_up({"uniform": uniform, "a": np.array([[0, 10], [50, 50]])}).table("latex").splitlines()
    assert lines[0].startswith("% The tl-bandit benchmark, version 1: the full suite")
    assert r"0.62{\tiny$\pm$.79}" in lines[6]


def test_intervals_hold_the_true_score_as_often_as_they_should():
    rng, held = np.random.default_rng(0), []
    for _ in range(150):
        uniform = rng.gamma(4, size=20) * rng.gamma(9, size=(2, 20))  # a trial's envs share its luck
        row = made_up({"uniform": uniform, "a": uniform * rng.uniform(0, 0.6, 20)}).summary().iloc[0]
        held.append(row.score_low < 0.7 < row.score_high)
    assert 0.89 < np.mean(held) < 0.99


@pytest.mark.slow
def test_a_subclass_that_changes_nothing_gets_the_stored_score(two_trials, tmp_path):
    board = benchmark({"<b>_$x": Same}, out=tmp_path, workers=1)
    scores, summary = board.scores(), board.summary().set_index("agent")
    assert scores.loc["<b>_$x"].tolist() == pytest.approx(scores.loc["linucb"].tolist())
    assert summary.loc["<b>_$x", "log"].tolist() == pytest.approx(summary.loc["linucb", "log"].tolist())
    assert not any("other problems" in note for note in board.notes)
    assert pd.read_csv(tmp_path / "scores.csv", index_col=0).to_numpy() == pytest.approx(scores.to_numpy())
    assert "<b>_" not in (tmp_path / "report.html").read_text("utf-8") and r"\_\$x" in board.table("latex")


def test_a_failed_family_has_no_score_and_a_missing_extra_is_named(two_trials, monkeypatch):
    monkeypatch.setattr(suites, "find_spec", lambda name: None)
    with pytest.warns(RuntimeWarning, match="not four"):
        board = benchmark([Fussy, "uniform"], "tuning", workers=1)
    scores = board.scores()
    assert np.isnan(scores.loc["Fussy", ["shift", "overall"]]).all() and np.isfinite(scores.loc["Fussy", "sites"])
    assert "real sites" not in scores and '"real sites" is left out' in str(board) and "auto" not in scores.index
    assert scores.loc["uniform (yours)"].tolist() == pytest.approx([0] * 7)


@pytest.mark.parametrize("name", ["full", "outside"])
def test_the_stored_results_have_todays_settings_and_revisions(name):
    suite = load_suite(name)
    stored = stored_trials(suite.benchmark).groupby(["env", "agent"])["key"].agg(["first", "size"])
    for env in suite.envs:
        task, _, revision, *_ = env.setting.outline()
        configured = {"env": env.setting.configuration() | revisions({"env": revision})}
        for spec in field_for(suite, env):
            key = series_key(configured | {"agents": {"": spec.configuration(task)}}, "", suite.seed)
            assert stored.loc[env.name, spec.name].tolist() == [key[:12], suite.trials], STALE


@pytest.mark.slow
@pytest.mark.parametrize("name", ["full", "outside"])
def test_the_stored_results_come_again(name):
    """One env of each simulated family. Only auto may differ: other rounding can move one trial's score by 0.1."""
    suite = load_suite(name)
    suite = suite._replace(
        trials=1, envs=list({env.family: env for env in suite.envs if env.family != "real sites"}.values())
    )
    peers = ("vw", "bayesianbandits")
    plan = suite.plan(
        lambda env: [each for each in field_for(suite, env) if each.gets_log and each.maker not in peers], False
    )
    both = trials_of(run_plan(plan, workers=1, progress=False)).merge(
        stored_trials(suite.benchmark), on=["env", "agent", "trial"]
    )
    differing = both[~np.isclose(both["regret_x"], both["regret_y"], rtol=1e-4)]
    assert both["agent"].nunique() == 16 and set(differing["agent"]) <= {"auto"}, STALE
    uniform = both[both["agent"] == "uniform"].set_index("env")["regret_y"]
    score_changes = (differing["regret_x"] - differing["regret_y"]).abs() / uniform[differing["env"]].to_numpy()
    assert len(differing) <= len(uniform) / 2 and (score_changes < 0.15).all(), STALE


def test_the_leaderboard_page_is_that_of_the_stored_results():
    script = runpy.run_path(str(ROOT / "benchmarks" / "leaderboard_page.py"))
    assert script["page"]() == (ROOT / "docs" / "results.md").read_text("utf-8")


def test_a_look_at_the_field_writes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["benchmark"]) == 0
    assert "alg1 (tuned)" in capsys.readouterr().out and not list(tmp_path.iterdir())


def test_the_outside_suite_has_regcb_and_says_that_auto_has_seen_it(tmp_path):
    board = benchmark(suite="outside", out=tmp_path)
    assert board.scores().loc[["regcb (tuned)", "alg1 (fitted)", "auto"]].notna().all(axis=None)
    assert "in sight" in str(board) and "in sight" in (tmp_path / "report.html").read_text("utf-8")
    best = board.scores()["wheel"].idxmax()
    (header, _, wheel, *_) = (line.split("|") for line in board.table(bold=True, transpose=True).splitlines())
    assert [name.strip() for name, cell in zip(header, wheel, strict=True) if "**" in cell] == [best]
    axes = Figure().add_subplot()
    assert board.plot(ax=axes) is axes.figure and axes.get_title() == "overall"
