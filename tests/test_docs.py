"""Each page's code blocks run in order, in one folder. A comment above a block names it as a file, or skips it."""

import re
import shlex
import shutil
from itertools import starmap

import pytest

from tests.support import ROOT, output_of
from tl_bandit_envs.registry import PROBLEMS
from tl_bandit_lab import compare
from tl_bandit_lab.cli import build_parser, main
from tl_bandit_lab.cli.common import agents_from, env_from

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
    scripts = re.findall(r"benchmarks/\w+\.\w+", "".join(page.read_text("utf-8") for page in PAGES))
    assert parsed and compiled and scripts and all((ROOT / script).is_file() for script in scripts)


def test_links_lead_somewhere():
    links = [(page, each) for page in PAGES for each in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))]
    assert links and [(name_of(page), target) for page, target in links if not (page.parent / target).exists()] == []


def test_each_env_has_a_picture():
    pages = "".join(page.read_text("utf-8") for page in PAGES)
    assert [env_id for env_id in PROBLEMS if f"(images/envs/{env_id}.png)" not in pages] == []


@pytest.mark.slow
def test_the_first_command_tells_the_agents_apart_on_linear_axes():
    _, _, code = blocks_of(ROOT / "README.md")[0]
    options = build_parser().parse_args(shlex.split(code.partition("tl-bandit")[2]))
    env_id, keywords = env_from(options, "TLContextualBandit-v0")
    results = compare(agents_from(options.agent), env_id, trials=options.trials, workers=1, **keywords)
    ranked = results.summary().sort_values("regret")
    assert (ranked["regret_high"].to_numpy()[:-1] < ranked["regret_low"].to_numpy()[1:]).all()
    (axes,) = results.plot().axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("linear", "linear")
