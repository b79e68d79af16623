"""Each page's code blocks run in order, in one folder. A comment above a block names it as a file, or skips it."""

import re
import shlex
import shutil

import pytest

from tests.support import ROOT, python
from tl_bandit_lab.cli import main

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("examples/course/**/*.md")])
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
@pytest.mark.slow
def test_code_blocks_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script, commands = "", []
    for note, language, code in BLOCK.findall(page.read_text("utf-8")):
        if note.startswith("file: "):
            (tmp_path / note.removeprefix("file: ")).write_text(code, "utf-8")
        elif note != "not run" and language == "python":
            script += code
        elif (
            note != "not run" and language == "sh" and "venv" not in code and "starter.py" not in code
        ):  # CI and test_grading run those
            commands += map(shlex.split, code.splitlines())
    if "stable_baselines3" in script:
        pytest.importorskip("stable_baselines3")
    if script:
        (tmp_path / "page.py").write_text(script, "utf-8")
        run = python("page.py", cwd=tmp_path)
        assert run.returncode == 0, run.stderr
    monkeypatch.chdir(tmp_path)
    assert [words for words in commands if main(words[1:]) != 0] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
