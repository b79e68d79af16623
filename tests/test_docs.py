"""Each page's code blocks run in order, in one folder. A comment above a block names it as a file, or skips it."""

import re
import shlex
import shutil
from itertools import starmap

import pytest

from tests.support import ROOT, output_of
from tl_bandit_lab.cli import build_parser, main

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("examples/course/**/*.md")])
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks_of(page):
    return BLOCK.findall(page.read_text("utf-8"))


def is_run(note, language, code):
    # CI runs the installs, and test_grading the starters.
    return not note and (language == "python" or (language == "sh" and "venv" not in code and "starter.py" not in code))


def commands_in(code):
    lines = (shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines())
    return [words[1:] for words in lines if words[:1] == ["tl-bandit"]]


@pytest.mark.parametrize("page", [page for page in PAGES if any(starmap(is_run, blocks_of(page)))], ids=name_of)
@pytest.mark.slow
def test_code_blocks_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script, commands = "", []
    for note, language, code in blocks_of(page):
        if note.startswith("file: "):
            (tmp_path / note.removeprefix("file: ")).write_text(code, "utf-8")
        elif is_run(note, language, code) and language == "python":
            script += code
        elif is_run(note, language, code):
            commands += commands_in(code)
    assert script or commands
    if "stable_baselines3" in script:
        pytest.importorskip("stable_baselines3")
    if script:
        (tmp_path / "page.py").write_text(script, "utf-8")
        output_of("page.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    assert [words for words in commands if main(words) != 0] == []


def test_the_blocks_that_are_not_run_are_still_valid():
    left = [block for page in PAGES for block in blocks_of(page) if not is_run(*block)]
    shell = [code for _, language, code in left if language == "sh"]
    parsed = [build_parser().parse_args(words) for code in shell for words in commands_in(code)]
    compiled = [compile(code, "page", "exec") for _, language, code in left if language == "python"]
    scripts = re.findall(r"^python (benchmarks/\S+)", "\n".join(shell), re.MULTILINE)
    assert parsed and compiled and scripts and all((ROOT / script).is_file() for script in scripts)


def test_links_lead_somewhere():
    links = [(page, each) for page in PAGES for each in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))]
    assert links and [(name_of(page), target) for page, target in links if not (page.parent / target).exists()] == []
