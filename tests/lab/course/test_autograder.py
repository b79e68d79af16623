import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

from tests.support import ROOT
from tl_bandit_lab.cli import main
from tl_bandit_lab.course import autograder


def own_assignment():
    assert main(["assignment", "1-elimination", "week 2", "width=1.5", "--solutions"]) == 0
    parts = [("Radius", "radius"), ("Own", "checks.py:finds_a_far_better_arm")]
    with open("week 2/mine.toml", "w") as rules:
        rules.write("constants = { width = 1.5 }\n")
        rules.writelines(f'[[parts]]\nname = "{name}"\ncheck = "{check}"\n' for name, check in parts)
    with open("week 2/checks.py", "a") as checks:
        checks.write("\nimport tools_of_week_2\n")
    Path("week 2/tools_of_week_2.py").write_text("")


@pytest.mark.skipif(os.name != "posix", reason="Gradescope runs Linux")
def test_the_autograder_runs_in_gradescopes_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own_assignment()
    assert main(["autograder", "week 2/mine.toml", "--seed", "4711"]) == 0
    root = tmp_path / "autograder"
    with zipfile.ZipFile("autograder.zip") as archive:
        archive.extractall(root / "source")
        assert archive.getinfo("run_autograder").external_attr >> 16 & 0o111 == 0o111
        assert not [name for name in archive.namelist() if "instructors" in name]
    for folder in ("submission", "results", "venv/bin"):
        (root / folder).mkdir(parents=True)
    shutil.copy("week 2/instructors/solution.py", root / "submission")
    shutil.copy("week 2/starter.py", root / "submission")
    shutil.rmtree("week 2")
    # setup.sh needs the network, so this Python stands in for the one that it installs, with the zip's library.
    assert subprocess.run(["bash", "-n", root / "source" / "setup.sh"]).returncode == 0
    (python := root / "venv/bin/python").write_text(f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    python.chmod(0o755)
    variables = {"AUTOGRADER_ROOT": str(root), "PYTHONPATH": str(root / "source" / "library")}
    subprocess.run(["bash", root / "source" / "run_autograder"], env=os.environ | variables, check=True)
    results = json.loads((root / "results" / "results.json").read_text())
    assert [results["score"], *(test["score"] for test in results["tests"])] == [20, 10, 10]
    carried, ours = (tomllib.loads((each / "pyproject.toml").read_text()) for each in (root / "source/library", ROOT))
    assert sorted(carried["project"]["dependencies"]) == sorted(ours["project"]["dependencies"])


def test_only_the_networks_assignment_installs_their_library(tmp_path):
    for name in ("2", "4"):
        assert main(["autograder", name, "--out", str(tmp_path / "a.zip")]) == 0
        assert (b"stable-baselines3" in zipfile.Path(tmp_path / "a.zip", "setup.sh").read_bytes()) == (name == "4")


def test_a_file_outside_the_assignments_folder_is_refused(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    own_assignment()
    Path("table.csv").write_text("")
    assert main(["autograder", "week 2/mine.toml", "--include", "table.csv"]) == 2
    assert "must be a file in the assignment's folder" in capsys.readouterr().err
    assert not Path("autograder.zip").exists()


def test_from_a_wheel_it_asks_for_the_same_packages_as_from_a_clone(monkeypatch):
    def names(*extra):
        return sorted(re.match(r"[\w-]+", each)[0] for each in autograder._requirements(*extra))

    in_a_clone = names(), names("sb3")
    monkeypatch.setattr(autograder, "EXAMPLES", Path("tl_bandit_lab/examples"))
    assert (names(), names("sb3")) == in_a_clone
