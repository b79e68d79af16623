"""Saying that code is being compiled, so that a first run does not look stuck. Importing this turns it on."""

import sys

from numba.core import event

_PARTS = {"auto": "AutoTransfer (up to 15 s)", "elimination": "the paper's algorithms (about 5 s)"}


class Notice(event.Listener):
    """It speaks once for each part, and only on a terminal. Code that is in the cache is not compiled."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def on_start(self, started: event.Event) -> None:
        package, _, module = started.data["dispatcher"].py_func.__module__.partition(".")
        part = _PARTS.get(module.partition(".")[0], "an agent (a few seconds)")
        if package == "agents" and part not in self._said and sys.stderr is not None and sys.stderr.isatty():
            self._said.add(part)
            print(f"\rCompiling {part}. That is needed only once.", file=sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", Notice())
