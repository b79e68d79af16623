"""Less time in Python's garbage collector, for the processes that are ours: the command, and its workers."""

import atexit
import gc


def collect_seldom() -> None:
    """Each search goes through the libraries' objects, which slows importing, compiling and the exit."""
    gc.set_threshold(100_000)
    gc.freeze()
    atexit.register(gc.freeze)  # for the libraries that are loaded later
