"""Numba compilation, cached on disk where a folder can be written."""

import functools
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing and return no array, so they can do without Numba's reference counting. No C code calls them.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def compiled(function: F, **options: Any) -> F:
    """Compile on first use. Under NUMBA_DISABLE_JIT=1 the function stays plain Python."""
    if os.environ.get("NUMBA_DISABLE_JIT") == "1":
        return function
    # Numba notices edits to the function's own file only, but kernels call into the files beside and below it.
    function.__qualname__ += "_" + _fingerprint(Path(function.__code__.co_filename).parent)
    return cast(F, _Kernel(function, options))


class _Kernel:
    """Stands for `numba.njit(function)`, so that importing an agent does not wait for Numba, which is slow to load."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self._function, self._options = function, _OPTIONS | options

    @functools.cached_property
    def _dispatcher(self) -> Any:
        import numba

        try:
            return numba.njit(cache=True, **self._options)(self._function)
        except RuntimeError:  # neither the install nor the user's cache folder is writable
            return numba.njit(**self._options)(self._function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._dispatcher(*arguments, **keywords)

    def __getattr__(self, name: str) -> object:
        """When one kernel calls another, Numba finds its type and its options here."""
        if name.startswith("__") or name in ("_dispatcher", "_function", "_options"):
            raise AttributeError(name)
        return getattr(self._dispatcher, name)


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

    def __init__(self, kernel: Callable[..., object]) -> None:
        self._kernel = kernel

    def __set_name__(self, owner: type, name: str) -> None:
        self._owner, self._name = owner, name

    def __call__(self, *arguments: Any) -> Any:
        entry = self._kernel
        if hasattr(entry, "compile"):
            import numba

            entry = entry.compile(tuple(map(numba.typeof, arguments)))
        setattr(self._owner, self._name, staticmethod(entry))
        return entry(*arguments)


@functools.cache
def _fingerprint(folder: Path) -> str:
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sorted(folder.rglob('*.py')))):08x}"
