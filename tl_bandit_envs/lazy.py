"""Public names that are imported on first use, so that a program loads only the parts that it needs."""

import importlib
import sys
import time
from collections.abc import Callable, Mapping

IMPORTED_AT = time.time()  # of the first of our files; one that was edited later may differ from the code that runs


def exports(package: str, homes: Mapping[str, str]) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`. `homes` has the module of each name."""
    namespace = vars(sys.modules[package])

    def load(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        namespace[name] = getattr(importlib.import_module(homes[name]), name)
        return namespace[name]

    return load, lambda: sorted({*namespace, *homes})
