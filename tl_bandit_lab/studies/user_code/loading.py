"""Loading a user's class or function from "file.py:Name" or "module:Name"."""

import hashlib
import importlib
import sys
import types
from pathlib import Path
from typing import Any

from tl_bandit_envs import checks

FILE_PREFIX = "tl_bandit_plugin_"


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
    module = types.ModuleType(FILE_PREFIX + hashlib.sha256(text).hexdigest()[:16])
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    _search_last(path.parent)
    exec(compile(text, path, "exec"), vars(module))
    return module


def _search_last(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
