"""The base of every agent whose state lies in arrays that compiled code writes."""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.saving.archive import SavedState


class CompiledAgent(Agent):
    def __setstate__(self, state: SavedState) -> None:
        """joblib and Dask may unpickle arrays into read-only or shared memory, where a kernel's write would crash."""
        # A subclass's public attributes are its author's, and stay as they come.
        seen: set[int] = set()
        vars(self).update(
            {name: _with_own_arrays(item, seen) if name[0] == "_" else item for name, item in state.items()}
        )


def _with_own_arrays(value: Any, seen: set[int]) -> Any:
    if isinstance(value, np.ndarray):
        return value if value.flags.owndata and value.flags.writeable else np.array(value)
    if type(value) is dict:
        return {name: _with_own_arrays(item, seen) for name, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)([_with_own_arrays(item, seen) for item in value])
    if type(value).__module__.startswith("agents.") and not isinstance(value, Agent):
        if isinstance(value, tuple):
            return type(value)(*[_with_own_arrays(item, seen) for item in value])
        if id(value) not in seen:
            seen.add(id(value))
            vars(value).update(_with_own_arrays(vars(value), seen))
    return value
