"""A zip for Gradescope: its two scripts, the assignment, and this library, which is on no package index."""

import json
import modulefinder
import os
import shlex
import tomllib
import zipfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from tl_bandit_envs.files import replacing
from tl_bandit_envs.tables import to_utf8
from tl_bandit_lab.course.assignment import Check, assignment_file, load_assignment
from tl_bandit_lab.course.checks import NETWORK_CHECKS
from tl_bandit_lab.course.materials import EXAMPLES

_ROOT = Path(__file__).parents[2]
_PACKAGES = ("tl_bandit_envs", "agents", "tl_bandit_lab")
_HEAD = """#!/usr/bin/env bash
set -euo pipefail
cd "${AUTOGRADER_ROOT:-/autograder}"
"""
_SETUP = """
# Gradescope's own Python may be too old. uv finds a newer one, or fetches it.
python3 -m pip --version || (apt-get update && apt-get install -y python3-pip)
python3 -m pip install --upgrade --target tools uv
tools/bin/uv venv --allow-existing --python '>=3.11,<3.14' venv
tools/bin/uv pip install --no-cache --python venv/bin/python {requirements}

# Grading an empty folder compiles the reference agents once, and shows now if anything is missing.
mkdir -p warm-up/submission
{grade} warm-up/submission --out warm-up/results > /dev/null
rm -r warm-up
"""
_RUN = "{grade} submission --out results\n"
_PROJECT = """[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "tl-bandit"
version = "{version}"
dependencies = {dependencies}

[tool.hatch.build.targets.wheel]
packages = {packages}
"""


def write_autograder(name: str, seed: int, out: Path, include: list[Path], require: list[str]) -> list[str]:
    """Gives the names of the assignment's files that it carries."""
    if out.suffix.lower() != ".zip":
        raise ValueError(f"Gradescope takes a .zip file, got {out}")
    assignment, rules = load_assignment(name), Path(os.path.abspath(assignment_file(name)))
    own = _own_files(rules, include)
    if any(isinstance(part, Check) and part.run in NETWORK_CHECKS.values() for part in assignment.parts):
        require = [*_requirements("sb3"), *require]
    grade = f"venv/bin/python -m tl_bandit_lab grade --one-student --seed {seed} "
    grade += shlex.quote(f"source/assignment/{rules.name}")
    project = _PROJECT.format(
        version=metadata.version("tl-bandit"), dependencies=json.dumps(_requirements()), packages=json.dumps(_PACKAGES)
    )
    scripts = {
        "setup.sh": _SETUP.format(requirements=shlex.join(["./source/library", *require]), grade=grade),
        "run_autograder": _RUN.format(grade=grade),
    }
    with replacing(out) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for script, text in scripts.items():
            entry = zipfile.ZipInfo(script)
            entry.create_system, entry.external_attr = 3, 0o100755 << 16  # executable, even if written on Windows
            archive.writestr(entry, _HEAD + text)
        archive.writestr("library/pyproject.toml", project)
        for place, path in _library():
            archive.write(path, f"library/{place}")
        for place in own:
            archive.write(rules.parent / place, f"assignment/{place}")
    return own


def _requirements(extra: str = "") -> list[str]:
    if EXAMPLES.parent == _ROOT:  # in a clone, what pip recorded may be older than the code
        project = tomllib.loads((_ROOT / "pyproject.toml").read_text("utf-8"))["project"]
        return project["optional-dependencies"][extra] if extra else project["dependencies"]
    listed = (line.partition(";") for line in metadata.requires("tl-bandit") or [])
    if extra:
        return [package.strip() for package, _, marker in listed if extra in marker]
    return ["".join(line) for line in listed if "extra" not in line[2]]


def _library() -> Iterator[tuple[str, Path]]:
    """Our own files. Of the course, only the starters go, so that no submission can read a solution."""
    for package in _PACKAGES:
        for path in sorted((_ROOT / package).rglob("*")):
            place = path.relative_to(_ROOT)
            if path.is_file() and "__pycache__" not in place.parts and EXAMPLES not in path.parents:
                yield place.as_posix(), path
    for path in sorted(EXAMPLES.glob("course/*/starter.py")):
        yield f"tl_bandit_lab/examples/{path.relative_to(EXAMPLES).as_posix()}", path


def _own_files(rules: Path, include: list[Path]) -> list[str]:
    """The TOML file, the files that it names, the modules beside it that those import, and `include`."""
    folder, named = rules.parent, []
    parts = tomllib.loads(to_utf8(rules.read_bytes(), rules.name).decode())["parts"]
    for text in _texts([part.get(key) for part in parts for key in ("check", "env", "reference", "baseline")]):
        where = text.rpartition(":")[0]
        for place in filter(None, (text, where, where and f"{where.replace('.', '/')}.py")):
            if os.path.isfile(folder / os.path.expanduser(place)):
                if os.path.isabs(os.path.expanduser(place)):
                    raise ValueError(f"{rules.name} names {place}; for Gradescope, give its path from {folder}")
                named.append(folder / place)
    files = {rules, *named, *include}
    for script in (path for path in named if path.suffix == ".py"):
        finder = modulefinder.ModuleFinder([str(script.parent)])
        finder.run_script(str(script))
        files.update(Path(path) for module in finder.modules.values() if (path := getattr(module, "__file__", None)))
    whole = [Path(os.path.abspath(path)) for path in files]
    for path in whole:
        if not (path.is_file() and path.is_relative_to(folder)):
            raise ValueError(f"{path} must be a file in the assignment's folder, {folder}")
    return sorted({path.relative_to(folder).as_posix() for path in whole})


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _texts(inner)
