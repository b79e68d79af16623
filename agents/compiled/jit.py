"""Numba compilation, cached on disk where a folder can be written."""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

from agents.compiled.notice import Notice

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing and return no array, so they can do without Numba's reference counting. No C code calls them.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

event.register("numba:compile", Notice())


def compiled(function: F, **options: Any) -> F:
    """Compile on first use. Under NUMBA_DISABLE_JIT=1 the function stays plain Python."""
    # Numba notices edits to the function's own file only, but kernels call into the files beside and below it.
    function.__qualname__ += "_" + _fingerprint(Path(function.__code__.co_filename).parent)
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return numba.njit(**_OPTIONS, **options)(function)


def compiled_for_threads(function: F) -> F:
    """For a long loop that writes only to arrays of its own, so that other threads may run beside it."""
    return compiled(function, nogil=True)


def inlined(function: F) -> F:
    """For a short kernel with one or two callers. Copying it into them is quicker than compiling it apart."""
    return compiled(function, inline="always")


class Direct:
    """A kernel as a class attribute, called without Numba's look-up of argument types, which triples a call's cost.

    The first call fixes the types, so pass only checked values and the agent's own arrays.
    """

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def __set_name__(self, owner: type, name: str) -> None:
        self._owner, self._name = owner, name

    def __call__(self, *arguments: Any) -> Any:
        entry = self._kernel
        if hasattr(entry, "compile"):
            entry = entry.compile(tuple(map(numba.typeof, arguments)))
        setattr(self._owner, self._name, staticmethod(entry))
        return entry(*arguments)


@functools.cache
def _fingerprint(folder: Path) -> str:
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sorted(folder.rglob('*.py')))):08x}"
