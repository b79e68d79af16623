"""Optional libraries, imported when used."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'this needs the extra "{extra}" ({error}). In the clone, run: pip install ".[{extra}]"'
        ) from error
