"""A hash of our own code that a trial uses. It is stored beside the trial's key, so that an edit is noticed.

It covers the given modules and all of ours that they import. Comments, docstrings, annotations and the file that a
definition stands in do not count.
"""

import ast
import functools
import importlib
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from agents.registry import AGENTS
from tl_bandit_envs.lazy import IMPORTED_AT
from tl_bandit_lab.studies.keys.configuration import digest
from tl_bandit_lab.studies.user_code.origins import is_ours

_ROOT = Path(__file__).parents[3]
_IN_EVERY_TRIAL = ("trials/*.py", "plans/*.py", "running/jobs.py")  # of `studies`, without what they import
# Agents and problems import these, and yet no trial's result depends on them.
_NOT_PLAYED = ("agents.registry", "agents.saving.", "tl_bandit_envs.registry", "tl_bandit_envs.rendering")
_UNKNOWN = "edited after it was loaded"


class _Source(NamedTuple):
    statements: frozenset[str]  # a digest of each
    modules: frozenset[str]  # of ours, that it uses


def on_disk(modules: frozenset[str]) -> str:
    return digest(sorted({statement for path in _files(modules) for statement in _read(path).statements}))


@functools.cache
def as_loaded(modules: frozenset[str]) -> str:
    """For the code that this process runs. Python does not read a file again when it is edited."""
    if any(IMPORTED_AT < path.stat().st_mtime <= time.time() for path in _files(modules)):
        return _UNKNOWN
    return on_disk(modules)


def _files(modules: frozenset[str]) -> set[Path]:
    found, waiting = set[Path](), list(modules)
    while waiting:
        module = waiting.pop()
        path = _path_of(module)
        if path not in found and path.is_file() and not module.startswith(_NOT_PLAYED):
            found.add(path)
            waiting += _read(path).modules
    return found | {path for pattern in _IN_EVERY_TRIAL for path in _ROOT.glob(f"tl_bandit_lab/studies/{pattern}")}


def _path_of(module: str) -> Path:
    return _ROOT / f"{module.replace('.', '/')}.py"


def _read(path: Path) -> _Source:
    return _parsed(path.read_bytes())


@functools.lru_cache(maxsize=512)
def _parsed(text: bytes) -> _Source:
    tree = ast.parse(text)
    nodes = list(ast.walk(tree))
    imports = [name for node in nodes for name in _imported(node)]
    modules = {_module_of(name) for name in imports if is_ours(name)}
    if "agents.registry.make" in imports:  # it builds other agents by their ids
        ids = {node.value for node in nodes if isinstance(node, ast.Constant)} & AGENTS.keys()
        modules |= {AGENTS[str(each)].partition(":")[0] for each in ids}
    statements = {digest(_outline(node)) for node in tree.body if _counts(node)}
    return _Source(frozenset(statements | {name for name in imports if not is_ours(name)}), frozenset(modules))


def _imported(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)


def _module_of(imported: str) -> str:
    """From a module's dotted name, or that of something in a module or among a package's exports."""
    parent, _, name = imported.rpartition(".")
    if not parent or _path_of(imported).is_file():
        return imported
    if _path_of(parent).is_file():
        return parent
    return getattr(importlib.import_module(parent), "HOMES", {}).get(name, imported)


def _counts(node: object) -> bool:
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return not (is_docstring or isinstance(node, ast.Import | ast.ImportFrom))


def _outline(node: object) -> object:
    """Like `ast.dump`, but the same on every version of Python."""
    if isinstance(node, list):
        return [_outline(each) for each in node if _counts(each)]
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = {name: value for name, value in ast.iter_fields(node) if name not in ("annotation", "returns")}
    return [type(node).__name__, {name: _outline(value) for name, value in fields.items() if value not in (None, [])}]
