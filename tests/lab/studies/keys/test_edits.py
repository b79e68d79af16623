"""A resumed study never shows an earlier version of the user's code."""

import sys

import pytest

from tl_bandit_lab import Study

AGENT = """
import argparse, collections, functools, itertools, os, typing
import numpy as np
{}
class Mine:
    def __init__(self, task): pass
    {}
    def act(self, context): return {}
    def update(self, context, arm, reward): pass
"""
EDITS = {
    "cached property": ("", "@functools.cached_property\n    def arm(self): return ARM", "self.arm"),
    "partial method": ("", "arm = functools.partialmethod(lambda self, k: k, ARM)", "self.arm()"),
    "dispatch": ("", "@functools.singledispatchmethod\n    def arm(self, x): return ARM", "self.arm(0)"),
    "namespace": ("options = argparse.Namespace(arm=ARM)", "", "options.arm"),
    "default": ("table = collections.defaultdict(lambda: ARM)", "", "table.default_factory()"),
    "function attribute": ("def f(): pass\nf.arm = ARM", "", "f.arm"),
    "iterator": ("arms = itertools.repeat(ARM)", "", "next(arms)"),
    "list's method": ("class L(list):\n    def arm(self): return ARM\nmine = L()", "", "mine.arm()"),
    "tuple's method": ("class T(typing.NamedTuple):\n    def arm(self): return ARM\nmine = T()", "", "mine.arm()"),
    "late import": ("", "def arm(self):\n        import late_helper\n        return late_helper.arm", "self.arm()"),
    "a choice among known things": ("rules = [min, max]\nrule = rules[ARM]", "", "len(rules) - rule(1, 2)"),
    "constants that others have": ("", "def a(self): return 0\n    def b(self): return 1", "ARM"),
    "generator": ("rng = np.random.default_rng(ARM)", "", "rng.integers(2)"),
    "lines of a file": ("", "", "[int(line) for line in open('arm.txt')][0]"),
    "data file": ("", "", "int(np.loadtxt('arm.txt'))"),
}


def regret(folder, out):
    return (
        Study({"horizon": 99, "n_source": 0}, "mine.py:Mine", trials=1, folder=folder).run(out, workers=1).trials.regret
    )


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_changes_the_key_and_nothing_else_does(edit, tmp_path):
    def key(arm):
        # As in a script, whose module has the same name whatever its text.
        exec(AGENT.format(*EDITS[edit]).replace("ARM", str(arm)), space := {"__name__": "__main__"})
        (tmp_path / "late_helper.py").write_text("from later_helper import arm")
        (tmp_path / "later_helper.py").write_text(f"arm = {arm}")
        (tmp_path / "arm.txt").write_text(str(arm))
        return Study({"horizon": 9, "n_source": 0}, space["Mine"]).plan.layout()

    sys.path.append(str(tmp_path))
    assert key(0) == key(0) != key(1)


def test_an_installed_agent_counts_by_its_files(tmp_path):
    (folder := tmp_path / "site-packages").mkdir()
    sys.path.append(str(folder))
    layouts = []
    for arm in (0, 0, 1):
        (folder / "installed_agent.py").write_text(AGENT.format("", "", arm))
        layouts.append(Study({"horizon": 9, "n_source": 0}, "installed_agent:Mine").plan.layout())
    assert layouts[0] == layouts[1] != layouts[2]


def test_what_cannot_be_followed_is_named_on_resuming(tmp_path):
    (tmp_path / "mine.py").write_text(AGENT.format("", "", "int(os.environ.get('AN_ARM', 0))"))
    regret(tmp_path, "out")
    with pytest.warns(UserWarning, match="stored trials of Mine are used again, but its code uses environ"):
        regret(tmp_path, "out")


def test_a_late_import_that_was_edited_is_imported_anew(tmp_path):
    (tmp_path / "mine.py").write_text(
        AGENT.format("", EDITS["late import"][1], "self.arm()").replace("late_", "edited_")
    )
    found = []
    for arm in (0, 1):
        (tmp_path / "edited_helper.py").write_text(f"arm = {arm}")
        found.append(regret(tmp_path, "out")[0])
    del sys.modules["edited_helper"]
    assert found[0] != found[1] == regret(tmp_path, "fresh")[0]
