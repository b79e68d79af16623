import json
from dataclasses import replace

import pandas as pd
import pytest

from tests.support import ROOT, command
from tl_bandit_lab.grading.assignment import built_in, load_assignment
from tl_bandit_lab.grading.gradebook import find_submissions
from tl_bandit_lab.grading.marking import Marker

COURSE = ROOT / "examples" / "course"
ASSIGNMENT = """
trials = 1
seconds = 8
megabytes = 600
[[parts]]
name = "=only"
env = { id = "TLTabularBandit-v0", n_states = 4, horizon = 2000, n_source = 0 }
reference = "alg3"
"""
SOLUTION = (COURSE / "instructors" / "1-elimination.py").read_text("utf-8")


def acting(statement):
    return SOLUTION.replace("    def act(self, state):\n", f"    def act(self, state):\n        {statement}\n")


@pytest.mark.parametrize("name", built_in())
def test_the_solution_gets_full_marks_and_the_starter_few(name):
    if "deep" in name:
        pytest.importorskip("stable_baselines3")
    assignment = replace(load_assignment(name), trials=1)
    markers = [Marker(assignment, part, seed=3) for part in assignment.parts]
    assert sum(marker.mark(COURSE / "instructors" / f"{name}.py").score for marker in markers) == 100
    starter = markers[0].mark(COURSE / name / "starter.py")
    assert (starter.score, starter.failed) == (0, False)
    assert "Your regret grows as fast" in starter.feedback


def test_a_class_with_every_kind_of_trouble_is_graded_to_the_end(tmp_path):
    submissions = {
        "loops": (acting("while True: pass"), "time limit of 8 s"),
        "hoards": (acting("self.kept = [np.ones(10**6) for _ in range(300)]"), "memory limit of 600 MB"),
        "exits": (acting("exit()"), "called exit in act, in round 0"),
        "vanishes": (acting("__import__('os')._exit(0)"), "ended without an answer"),
        "prints": (acting("while True: print('x' * 99)"), "printed more than"),
        "typo": (SOLUTION.replace("import math", "import math("), "syntax error"),
        "raises": (SOLUTION.replace("+= reward", "+= {}[state]"), 'in update, in round 0:\n  File "raises.py"'),
        "floats": (acting("return 0.5"), "must be an integer"),
        "empty": ("", "must define a class StudentAgent"),
        "agents": (SOLUTION, None),
        "Zoë van Dijk": (acting("print('7')"), None),
        "=1+1": (SOLUTION, None),
    }
    (tmp_path / "class").mkdir()
    for name, (code, _) in submissions.items():
        (tmp_path / "class" / f"{name}.py").write_text(code, "utf-8")
    (tmp_path / "mine.toml").write_text(ASSIGNMENT)
    assert command("grade", "mine.toml", "class", cwd=tmp_path).returncode == 0
    grades = pd.read_csv(tmp_path / "grades" / "grades.csv", index_col="student")
    assert "'=only" in grades.columns
    for name, (_, message) in submissions.items():
        row = grades.loc["'" + name if name[0] == "=" else name]
        assert (row.score == 0 and message in row.problem) if message else row.score == 10, row.problem

    assert command("grade", "mine.toml", "class/agents.py", "--out", "one", cwd=tmp_path).returncode == 0
    alone, in_class = (json.loads((tmp_path / f / "results.json").read_text()) for f in ("one", "grades/agents"))
    assert alone == in_class
    assert (alone["score"], alone["tests"][0]["max_score"]) == (10, 10)


def test_the_right_file_is_found_in_each_students_folder(tmp_path):
    wanted = ["ann/submission.py", "bo/agent.py", "cy/submission.py"]
    for name in [*wanted, "ann/old/submission.py", "bo/.ipynb_checkpoints/a.py", "cy/grades.csv", "out/grades.csv"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    assert list(find_submissions(tmp_path).values()) == [tmp_path / name for name in wanted]


def test_no_env_exists_in_a_submissions_process(tmp_path):
    search = "assert not any(type(o).__name__ in ('BanditEnv', 'Tabular') for o in __import__('gc').get_objects())"
    (tmp_path / "spy.py").write_text(
        SOLUTION.replace("        self.active = [list", f"        {search}\n        self.active = [list")
    )
    (tmp_path / "mine.toml").write_text(ASSIGNMENT)
    assert "spy: 10 of 10" in command("grade", "mine.toml", "spy.py", cwd=tmp_path).stdout


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("seconds", "secnds", "did you mean 'seconds'"),
        ('reference = "alg3"', "", "'reference' is missing"),
        ("alg3", "alg1", "needs continuous contexts"),
        ("n_states", "states", "did you mean 'n_states'"),
    ],
)
def test_a_faulty_assignment_is_refused(right, wrong, message, tmp_path):
    (tmp_path / "mine.toml").write_text(ASSIGNMENT.replace(right, wrong))
    with pytest.raises(ValueError, match=message):
        load_assignment(str(tmp_path / "mine.toml"))
