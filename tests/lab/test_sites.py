"""Sites in the commands, in studies and in evaluation."""

import json

import numpy as np
import pandas as pd
import pytest

import agents
from tl_bandit_envs import SourceData, Task, read_log
from tl_bandit_lab import Study, evaluate
from tl_bandit_lab.cli import main
from tl_bandit_lab.studies.keys.fingerprints import fingerprint
from tl_bandit_lab.studies.study import comparison_plan

ROLES = ["--context", "x", "--arm", "arm", "--reward", "y"]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "north.csv").write_text("x,arm,y\n1,A,1\n2,B,2\n3,B,6\n")
    (tmp_path / "south.csv").write_text("x;arm;y\n4;A;0,5\n5;A;1,5\n")
    (tmp_path / "east.csv").write_text("x,arm,y\n6,A,1\n7,B,0\n")
    return ["north.csv", "south.csv"]


def test_inspect_and_train_take_a_file_a_site(files, capsys):
    assert main(["inspect", *files, *ROLES, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["sites"] == {
        "north": {"count": 3, "mean_reward": 3, "arms": {"A": 1, "B": 2}},
        "south": {"count": 2, "mean_reward": 1, "arms": {"A": 2}},
    }
    for name, given, sites in (("both", files, ["north", "south"]), ("one", files[:1], None)):
        assert main(["train", *given, *ROLES, "--agent", "linucb", "--out", name]) == 0
        assert agents.load(name).task.site_names == sites


def test_inspect_stays_short_and_plain_with_a_thousand_sites(tmp_path, capsys):
    shops = [*map(str, range(999)), *["\x1b[2Jbig"] * 101]
    pd.DataFrame({"x": range(1_100), "shop": shops, "arm": np.arange(1_100) % 9, "y": 1}).to_csv(tmp_path / "t.csv")
    assert main(["inspect", str(tmp_path / "t.csv"), *ROLES, "--site", "shop"]) == 0
    text = capsys.readouterr().out
    assert "\\x1b[2Jbig" in text and "6 more arms" in text and "of 1,000 sites" in text and text.count("\n") < 100


def test_a_study_file_takes_sites_and_lists_of_files(files, tmp_path, monkeypatch):
    (tmp_path / "study.toml").write_text(f"""
        trials = 1
        agents = ["uniform"]
        [[envs]]
        id = "TLMixedBandit-v0"
        horizon = 20
        sweep = {{sites = [[[30, 0, 0]], [[30, 0, 0], {{size = 10, drift = -1}}]]}}
        [[envs]]
        id = "TLDatasetBandit-v0"
        data = {files}
        target = "east.csv"
        context = "x"
        label = "arm"
    """)
    monkeypatch.chdir(tmp_path.parent)
    results = Study.from_file(tmp_path / "study.toml").run(tmp_path / "out", workers=1)
    assert len(results.trials) == 3 and not len(results.failures)


def env_key(env_id="TLDatasetBandit-v0", **keywords):
    return comparison_plan(["uniform"], env_id, keywords, 1, 0).layout()["panels"][0]["cells"][0]["env"]


def test_keys_follow_the_sites_and_each_file(files, tmp_path):
    keywords = {"data": files, "target": "east.csv", "context": "x", "label": "arm"}
    before = env_key(**keywords)
    (tmp_path / "south.csv").write_text("x;arm;y\n4;A;0,5\n9;A;1,5\n")
    assert before != env_key(**keywords) != env_key(**keywords, site="y")
    assert "site" not in before["keywords"] and "sites" not in env_key("TLMixedBandit-v0")["keywords"]
    logs = [SourceData([0, 0], [0, 1], [1, 2], sites=sites) for sites in (None, [0, 0], [0, 1])]
    assert len({fingerprint(Task(n_arms=2, horizon=1, n_states=1, source=log)) for log in logs}) == 3


@pytest.mark.parametrize(
    ("x", "missing", "revisions"),
    [(["a", "b", None], "fill", {"env": 2}), (["a", "b", None], "drop", None), ([2, 3, None], "fill", None)],
)
def test_only_tables_whose_gaps_are_read_anew_are_run_anew(x, missing, revisions):
    frame = pd.DataFrame({"x": x * 8, "label": [0, 1] * 12, "year": range(24)})
    key = env_key(data=frame, context="x", label="label", split="year", split_at=12, missing=missing)
    assert key.get("revisions") == revisions


def lopsided_log():
    """B pays 0.2 more than A everywhere. But the site that pays well gave mostly A, and the other mostly B."""
    rng = np.random.default_rng(0)
    rich = rng.random(2_000) < 0.5
    b = rng.random(2_000) < np.where(rich, 0.2, 0.8)
    columns = {"x": rng.random(2_000), "arm": np.where(b, "B", "A"), "y": rich + 0.2 * b + rng.normal(0, 0.1, 2_000)}
    return read_log(columns | {"place": np.where(rich, "rich", "poor")}, "x", "arm", "y", site="place")


def test_each_fold_trains_on_its_rows_sites():
    seen = []

    class Watcher(agents.Uniform):
        def __init__(self, task, seed):
            super().__init__(task, seed=seed)
            seen.append(task)

    evaluate(Watcher, lopsided_log())
    folds = [task for task in seen if len(task.source)]
    assert [task.site_names for task in folds] == [["poor", "rich"]] * 3
    assert all(np.array_equal(task.source.sites, task.source.rewards > 0.6) for task in folds)


def test_sites_that_favoured_different_arms_do_not_reverse_them():
    log = lopsided_log()
    gain = evaluate("B", log).difference(evaluate("A", log))
    assert 0 < gain.interval[0] < 0.2 < gain.interval[1]
