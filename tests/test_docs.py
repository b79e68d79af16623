"""Each page's code blocks run in order, in one folder. A comment above a block names it as a file, or skips it."""

import re
import shlex
import shutil

import pytest

from tests.support import ROOT, command, python

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("examples/course/**/*.md")])
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_code_blocks_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script, commands = "", []
    for note, language, code in BLOCK.findall(page.read_text("utf-8")):
        if note.startswith("file: "):
            (tmp_path / note.removeprefix("file: ")).write_text(code, "utf-8")
        elif note != "not run" and language == "python":
            script += code
        elif note != "not run" and "venv" not in code and "starter.py" not in code:  # CI and test_grading run those
            commands += map(shlex.split, code.splitlines())
    if "stable_baselines3" in script:
        pytest.importorskip("stable_baselines3")
    (tmp_path / "page.py").write_text(script, "utf-8")
    for run in [python("page.py", cwd=tmp_path), *(command(*words[1:], cwd=tmp_path) for words in commands)]:
        assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
