"""When to use one thread, and when several."""

import functools
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager

import numpy as np
from threadpoolctl import ThreadpoolController

_PART = 4_096


def one_thread() -> AbstractContextManager[object]:
    """Linear algebra rounds differently on several threads, so whatever must repeat exactly runs on one."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


@functools.lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Looking for them takes milliseconds, so look again only after an import."""
    return ThreadpoolController()


def in_parts(function: Callable[..., np.ndarray], *tables: np.ndarray) -> np.ndarray:
    """A function of each row alone, run on all cores where the rows are many."""
    starts = range(0, len(tables[0]), _PART)
    if len(starts) <= 1:
        return function(*tables)
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        parts = pool.map(lambda start: function(*(table[start : start + _PART] for table in tables)), starts)
        return np.concatenate(list(parts))
