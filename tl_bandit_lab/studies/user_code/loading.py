"""Users' classes and functions: loading them by name, and sending them to workers."""

import hashlib
import importlib
import io
import marshal
import os
import sys
import traceback
import types
from pathlib import Path
from typing import Any

import cloudpickle

from tl_bandit_envs import checks
from tl_bandit_lab.studies.keys.fingerprints import reached
from tl_bandit_lab.studies.user_code.origins import home, is_users

_FILE_PREFIX = "tl_bandit_plugin_"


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
        if is_users(frame.f_globals.get("__name__", ""))
    ]
    return f"{type(error).__name__}: {error}" + "".join(own[-1:])


def pack(thing: Any) -> bytes:
    """Pickle with users' code by value, so that a worker needs none of their files."""
    names = {home(item) for item in reached(thing)} - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules and is_users(name)]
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
