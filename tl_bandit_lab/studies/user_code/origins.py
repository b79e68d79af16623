"""Telling a user's own code from ours, the standard library's and installed packages'."""

import functools
import os
import sys
import sysconfig
import types

_OUR_PACKAGES = ("agents", "tl_bandit_envs", "tl_bandit_lab")


def home(thing: object) -> str:
    return thing.__name__ if isinstance(thing, types.ModuleType) else str(getattr(thing, "__module__", ""))


def is_ours(module_name: str) -> bool:
    return module_name.partition(".")[0] in _OUR_PACKAGES


def is_foreign(module_name: str) -> bool:
    """Neither ours nor the standard library's."""
    return not is_ours(module_name) and module_name.partition(".")[0] not in sys.stdlib_module_names


def is_installed(path: str) -> bool:
    folders = tuple(sysconfig.get_path(name) + os.sep for name in ("purelib", "platlib"))
    return path.startswith(folders) or "site-packages" in path


@functools.cache
def is_users(module_name: str) -> bool:
    return is_foreign(module_name) and not is_installed(getattr(sys.modules.get(module_name), "__file__", None) or "")


def is_users_function(thing: object) -> bool:
    """By where its code was written: a library's decorator gives its wrapper the user's `__module__`."""
    return isinstance(thing, types.FunctionType) and is_users(thing.__globals__.get("__name__", ""))


def names_in(code: types.CodeType) -> list[str]:
    """The globals and attributes that the code uses."""
    nested = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return [*code.co_names, *(name for inner in nested for name in names_in(inner))]
