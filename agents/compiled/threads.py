"""Linear algebra rounds differently on several threads, so whatever must repeat exactly runs on one."""

import functools
import sys
from contextlib import AbstractContextManager

from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[object]:
    return _thread_pools(len(sys.modules)).limit(limits=1)


@functools.lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Looking for them takes milliseconds, so look again only after an import."""
    return ThreadpoolController()
