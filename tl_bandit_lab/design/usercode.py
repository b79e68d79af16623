"""Users' classes and functions: loading them by name, telling when they change, and sending them to workers."""

import functools
import hashlib
import importlib
import io
import marshal
import os
import sys
import sysconfig
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from tl_bandit_envs import checks

_OUR_PACKAGES = ("agents", "tl_bandit_envs", "tl_bandit_lab")
_FILE_PREFIX = "tl_bandit_plugin_"
_BOOKKEEPING = {"__dict__", "__weakref__", "_abc_impl", "__firstlineno__", "__slotnames__", "__module__"}
# Fingerprints hold the modules of the names that a user's code refers to. Those that moved count by their first.
_RELEASED_HOMES = {
    "agents.baselines.doubling.Doubling": "agents.doubling",
    "agents.saving.storage.load": "agents.storage",
    "tl_bandit_envs.log.Log": "tl_bandit_envs.data.log",
    "tl_bandit_envs.log.read_log": "tl_bandit_envs.data.log",
    "tl_bandit_envs.minari.from_minari": "tl_bandit_envs.data.minari",
    "tl_bandit_lab.running.study.compare": "tl_bandit_lab.comparison",
}


def load(reference: str, folder: Path | None = None) -> Any:
    """The object named by "path/to/file.py:Name" or "module:Name", looked for from `folder`."""
    where, _, name = reference.rpartition(":")
    if not where or not name.isidentifier():
        raise ValueError(f"write path/to/file.py:Name or module:Name, not {reference!r}")
    folder = folder or Path.cwd()
    is_file = where.endswith(".py")
    if is_file and not (folder / where).is_file():
        raise FileNotFoundError(f"no such file: {folder / where}")
    try:
        if is_file:
            module = import_file(folder / where)
        else:
            _search_last(folder)
            module = importlib.import_module(where)
    except (Exception, SystemExit) as error:
        raise ImportError(f"could not load {where}: {type(error).__name__}: {error}") from error
    if not hasattr(module, name):
        defined = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        raise ImportError(f"{where} has no {name!r}; {checks.hint(name, defined)}")
    return getattr(module, name)


def import_file(path: Path) -> types.ModuleType:
    """Run the file under a name made from its text, so that it can be called agents.py, and edits show."""
    path = path.resolve()
    text = path.read_bytes()
    module = types.ModuleType(_FILE_PREFIX + hashlib.sha256(text).hexdigest()[:16])
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    _search_last(path.parent)
    exec(compile(text, path, "exec"), vars(module))
    return module


def _search_last(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def describe_error(error: BaseException) -> str:
    """One line, which ends with the last place in the user's own code."""
    own = [
        f" ({os.path.basename(frame.f_code.co_filename)}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if _is_users(frame.f_globals.get("__name__", ""))
    ]
    return f"{type(error).__name__}: {error}" + "".join(own[-1:])


def fingerprint(thing: Any) -> str:
    """A hash that changes when the thing's code does, or the user's code and data that it refers to."""
    return hashlib.sha256("\0".join(_describe(thing, {})).encode(errors="replace")).hexdigest()[:16]


def mentions(thing: Any) -> set[str]:
    """The names and the text in the thing, and in the user's code that it refers to."""
    return {part[1:-1] for part in _describe(thing, {}) if part.startswith("'")}


def reached(thing: Any) -> list[Any]:
    """The objects in the thing, and in the user's code that it refers to."""
    seen: dict[int, Any] = {}
    for _ in _describe(thing, seen):
        pass
    return list(seen.values())


def pack(thing: Any) -> bytes:
    """Pickle with users' code by value, so that a worker needs none of their files."""
    names = {_home(item) for item in reached(thing)} - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules and _is_users(name)]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return _dumps(thing)
    except Exception:
        pass  # by name may still work, where the workers can import the module
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        if any(name.startswith(_FILE_PREFIX) for name in names):
            raise TypeError("its file keeps a global that cannot be pickled")
        return _dumps(thing)
    except Exception as error:
        raise ValueError(f"an agent or problem cannot be sent to workers ({error}); use one worker") from error


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        # cloudpickle drops file names from code, and a worker's traceback needs them.
        if isinstance(thing, types.CodeType):
            return marshal.loads, (marshal.dumps(thing),)
        return super().reducer_override(thing)


def _dumps(thing: Any) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(thing)
    return buffer.getvalue()


def _home(thing: Any) -> str:
    return thing.__name__ if isinstance(thing, types.ModuleType) else str(getattr(thing, "__module__", ""))


@functools.cache
def _is_users(module_name: str) -> bool:
    if module_name.partition(".")[0] in (*_OUR_PACKAGES, *sys.stdlib_module_names):
        return False
    path = getattr(sys.modules.get(module_name), "__file__", None) or ""
    installed = tuple(sysconfig.get_path(name) + os.sep for name in ("purelib", "platlib"))
    return not (path.startswith(installed) or "site-packages" in path)


def _describe(thing: Any, seen: dict[int, Any]) -> Iterator[str]:
    if thing is None or isinstance(thing, str | bytes | int | float | np.generic | os.PathLike):
        yield repr(thing)
    elif isinstance(thing, np.ndarray) and thing.dtype != object:
        yield f"{thing.dtype}{thing.shape}{hashlib.sha256(thing.tobytes()).hexdigest()}"
    elif id(thing) not in seen:
        seen[id(thing)] = thing
        yield type(thing).__name__
        for part in _parts(thing):
            yield from _describe(part, seen)


def _parts(thing: Any) -> list[Any]:
    """What determines the thing's behaviour. Installed libraries count by name alone."""
    if isinstance(thing, dict):
        return [part for item in thing.items() for part in item]
    if isinstance(thing, set | frozenset):
        return sorted(thing, key=repr)
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, types.CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, property):
        return [thing.fget, thing.fset]
    if isinstance(thing, type | types.FunctionType | types.ModuleType | types.BuiltinFunctionType):
        name = [_RELEASED_HOMES.get(f"{_home(thing)}.{thing.__name__}", _home(thing)), thing.__name__]
        return name + _users_parts(thing) if _is_users(_home(thing)) else name
    if hasattr(thing, "__wrapped__"):  # static and class methods, caches, compiled functions
        return [thing.__wrapped__]
    if hasattr(thing, "to_csv"):
        return [thing.to_csv()]
    inspectable = (
        _is_users(_home(type(thing))) or hasattr(thing, "get_params") or hasattr(thing, "__dataclass_fields__")
    )
    return [type(thing), getattr(thing, "__dict__", None) if inspectable else None]


def _users_parts(thing: Any) -> list[Any]:
    if isinstance(thing, types.ModuleType):
        return [{name: value for name, value in vars(thing).items() if not name.startswith("__")}]
    if isinstance(thing, type):
        return [thing.__bases__, {name: value for name, value in vars(thing).items() if name not in _BOOKKEEPING}]
    if not isinstance(thing, types.FunctionType):
        return []
    used = [thing.__globals__[name] for name in _names(thing.__code__) if name in thing.__globals__]
    enclosed = [cell.cell_contents for cell in thing.__closure__ or () if cell != types.CellType()]
    return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, used, enclosed]


def _names(code: types.CodeType) -> list[str]:
    nested = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return [*code.co_names, *(name for inner in nested for name in _names(inner))]
