"""Bad input gets one line, and a slip gets its traceback and is laid at the right door."""

import pytest

from agents.baselines import uniform
from tl_bandit_envs.problems import bumps
from tl_bandit_lab.cli import main
from tl_bandit_lab.studies.results import results

COMPARE = ["compare", "--agent", "uniform", "--trials", "1", "--workers", "1", "--env", "n_source=0", "horizon=9"]
PROBLEM = """
from tl_bandit_envs import Problem
class Mine(Problem):
    dim = 1
    def setup(self, rng): {}
    def mean_rewards(self, contexts): return contexts.repeat(2, axis=1)
"""


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("slip", ["len(None)", "int('x')", "{}['key']", "__import__('agents.nowhere')"])
@pytest.mark.parametrize(
    ("module", "cls", "method"),
    [
        (results, "Results", "plot"),
        (uniform, "Uniform", "__init__"),
        (bumps, "Bumps", "open_stream"),
        (bumps, "Bumps", "_draw_source"),
    ],
)
def test_a_slip_of_ours_is_called_a_bug(slip, module, cls, method, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(getattr(module, cls), method, eval(f"lambda *_, **__: {slip}", vars(module)))
    (tmp_path / "s.toml").write_text('trials = 1\nagents = ["uniform"]\n[[envs]]\nhorizon = 9\nn_source = 0')
    assert main(COMPARE if method == "plot" else ["run", "s.toml", "--workers", "1"]) == 70
    said = capsys.readouterr().err
    assert "Traceback" in said and "a bug in tl-bandit" in said


@pytest.mark.parametrize(
    ("code", "status", "message"),
    [("raise ValueError('too steep')", 2, "error: too steep"), ("len(None)", 1, "your code failed")],
)
def test_a_users_refusal_is_one_line_and_their_slip_is_theirs(code, status, message, capsys, tmp_path):
    (tmp_path / "mine.py").write_text(PROBLEM.format(code))
    assert main([*COMPARE, "mine.py:Mine"]) == status
    said = capsys.readouterr().err
    assert message in said and ("Traceback" in said) == (status == 1)


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("--agent uniform zzz=1", "no keyword 'zzz'"),
        ("--agent ucb task=abc", "takes no task"),
        ("--agent mine.py:Mine", "must define act and update"),
        ("--wrapper gymnasium.wrappers:TransformReward", "TransformReward is called with (env)"),
        ("--env tl_bandit_envs:Problem", "must define mean_rewards"),
        ("--env mine.py:Mine", "source_contexts is called with (rng, n)"),
        ("--env TLDatasetBandit-v0 data=~nobody-at-all/t.csv target=t.csv label=y context=x", "t.csv"),
        ("--agent agents:ABSE zzz=1", "zzz"),
        ("--agent sklearn parameters={'zzz':1}", "unknown parameter 'zzz'"),
        ("--env TLDatasetBandit-v0 data=t.csv target=t.csv label=y context=1.5", "context must be a list"),
        ("--env TLDatasetBandit-v0 data=t.csv target=t.csv label=y context=x encoding=8", "not a known encoding"),
    ],
)
def test_bad_input_is_not_called_a_bug(words, named, capsys, tmp_path):
    (tmp_path / "t.csv").write_text("x,y\n1,a\n2,b\n")
    (tmp_path / "mine.py").write_text(PROBLEM.format("pass") + "    def source_contexts(self, n): ...")
    assert main(["compare", *words.split()]) == 2
    assert named in capsys.readouterr().err
