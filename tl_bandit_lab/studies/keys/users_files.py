"""What decides how an agent plays, and yet is no object that its code refers to: files, and code imported late."""

import ast
import dis
import hashlib
import importlib.util
import os
import re
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import agents
import tl_bandit_envs
from tl_bandit_lab.studies.keys import fingerprints
from tl_bandit_lab.studies.keys.configuration import digest
from tl_bandit_lab.studies.user_code.origins import home, is_foreign, is_installed, is_ours, is_users, is_users_function

_READER = re.compile(r"read(lines?|_\w+)?|(safe_)?load(txt|_\w+)?|genfromtxt|fromfile|(Dict)?[rR]eader")
# What these give cannot be told from the code.
_OPAQUE_BUILTINS = {"eval", "exec", "globals", "__import__"}
_OPAQUE_NAMES = {"environ", "getenv", "import_module", "spec_from_file_location", "run_path"}
_WRITING_MODE = re.compile(r"[bt]?[wax][bt+]{0,2}")
_END_OF_A_NAME = re.compile(r"([-_]\w*)?\.(json|txt|csv|tsv|toml|ya?ml|np[yz]|pkl|pickle|parquet|pth?|zip)")
_LONGEST_PATH = 1_000
_imported_as: dict[str, list[str]] = {}  # the hashes that each late import had when this process last played it


def file_hash(path: Path) -> str:
    """A file counts by its contents, so that an edited table is run anew and a moved one is not."""
    if path.is_dir():
        return digest(
            [(file.relative_to(path).as_posix(), file_hash(file)) for file in sorted(path.rglob("*")) if file.is_file()]
        )
    with path.open("rb") as file:
        return f"{path.name}@{hashlib.file_digest(file, 'sha256').hexdigest()[:16]}"


class Dependencies:
    """Of a class or factory with its keywords."""

    def __init__(self, maker: Any, keywords: dict[str, Any]) -> None:
        self._maker, self._whole = getattr(maker, "func", maker), (maker, keywords)
        self._reached = fingerprints.reached(self._whole)
        self._functions = [each for each in self._reached if is_users_function(each)]
        self._steps = [step for function in self._functions for step in _instructions(function.__code__)]
        self._names = {step.argval for step in self._steps if step.opcode in dis.hasname}

    def file_hashes(self) -> list[str]:
        """One for each file that it reads by name, module that it imports in a function, and package that it is in."""
        imported = [file for _, file in self._late_imports()]
        return sorted(map(file_hash, {*self._data_files(), *imported, *self._installed_sources()}))

    def late_import_hashes(self) -> dict[str, list[str]]:
        """By name, those of the user's modules that it imports in a function."""
        file_hashes: dict[str, list[str]] = {}
        for name, file in self._late_imports():
            file_hashes.setdefault(name, []).append(file_hash(file))
        return file_hashes

    def our_modules(self) -> set[str]:
        """Those that define what it refers to, whether as an object, as `agents.Name` or by a late import."""
        modules = {home(each) for each in self._reached} | {home(type(each)) for each in self._reached}
        modules |= {step.argval for step in self._steps if step.opname == "IMPORT_NAME"}
        modules |= {
            module
            for package in (agents, tl_bandit_envs)
            for name, module in package.HOMES.items()
            if name in self._names
        }
        return set(filter(is_ours, modules))

    def blind_spots(self) -> list[str]:
        """The names through which it may get something that no file's hash or fingerprint holds."""
        found = self._names & _OPAQUE_NAMES
        found |= {step.argval for step in self._steps if step.opname == "LOAD_GLOBAL"} & _OPAQUE_BUILTINS
        readers = self._readers() - {each.__name__ for each in self._functions}
        if readers and (not self._data_files() or any(map(_END_OF_A_NAME.fullmatch, fingerprints.texts(self._whole)))):
            found |= readers
        return sorted(found)

    def _late_imports(self) -> Iterator[tuple[str, Path]]:
        return _users_sources({step.argval for step in self._steps if step.opname == "IMPORT_NAME"})

    def _readers(self) -> set[str]:
        """The names of the functions that read files. `open` is one, unless it may be writing a diary."""
        readers = set(filter(_READER.fullmatch, self._names))
        if readers or "open" not in self._names:
            return readers
        texts = [step.argval for step in self._steps if step.opname == "LOAD_CONST" and isinstance(step.argval, str)]
        return set() if any(map(_WRITING_MODE.fullmatch, texts)) else {"open"}

    def _data_files(self) -> set[Path]:
        if not self._readers():
            return set()
        scripts = {Path(each.__code__.co_filename) for each in self._functions}
        folders = {Path(), *(script.parent for script in scripts)}
        names = [name for name in fingerprints.texts(self._whole) if len(name) < _LONGEST_PATH]
        found = {(folder / name).resolve() for folder in folders for name in names if os.path.isfile(folder / name)}
        return found - {script.resolve() for script in scripts}  # which `__file__` names

    def _installed_sources(self) -> Iterator[Path]:
        """An agent that was installed with pip may be edited and installed again under the same version."""
        agents = [each for each in self._reached if isinstance(each, type) and hasattr(each, "act")]
        for thing in (self._maker, *agents):
            module = home(thing)
            if module in sys.modules and is_foreign(module) and not is_users(module):
                yield from _sources(module)


def forget_if_edited(file_hashes: dict[str, list[str]]) -> None:
    """Python keeps a module once imported, so a notebook or a reused worker would play old code under the new key."""
    if any(_imported_as.get(name, own) != own for name, own in file_hashes.items()):
        for loaded in [name for name in sys.modules if name.partition(".")[0] in file_hashes]:
            del sys.modules[loaded]
        importlib.invalidate_caches()
    _imported_as.update(file_hashes)


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _sources(module: str) -> list[Path]:
    """The Python files of the module's whole package. Nothing is imported."""
    try:
        spec = importlib.util.find_spec(module.partition(".")[0])
    except (ImportError, ValueError):
        return []
    if spec and spec.submodule_search_locations:
        return [file for folder in spec.submodule_search_locations for file in Path(folder).rglob("*.py")]
    return [Path(spec.origin)] if spec and spec.has_location and spec.origin else []


def _users_sources(modules: set[str]) -> Iterator[tuple[str, Path]]:
    """The names and files of those that are the user's, and of the user's modules that they import in turn."""
    waiting, seen = [name.partition(".")[0] for name in modules], set()
    while waiting:
        if (name := waiting.pop()) in seen or not is_foreign(name):
            continue
        seen.add(name)
        for file in _sources(name):
            if is_installed(str(file)):
                break
            yield name, file
            waiting += _imports(file)


def _imports(file: Path) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (SyntaxError, ValueError):  # the trial will say so
        return []
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    return [name.partition(".")[0] for name in names]
