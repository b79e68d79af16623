"""Replay is unbiased only if a rejected row leaves the agent as it was. Many agents' `act` moves a turn or a clock."""

import io
import pickle
import random
import types
import warnings
from typing import Any

import numpy as np

from agents.registry import id_of
from tl_bandit_envs import SourceData, Task

_WATCHED_ROWS = 100  # after this many that changed nothing, only a sample of the rows is watched
_SAMPLED_EVERY = 50
_SHARED = (Task, SourceData, np.random.Generator, np.random.RandomState, random.Random, io.IOBase)
_CODE = (type, types.FunctionType, types.ModuleType)


class Proposer:
    """Asks an agent for an arm, and then lets the decision stand or takes it back."""

    def __init__(self, agent: Any) -> None:
        self._agent = agent

    def propose(self, context: Any) -> Any:
        return self._agent.act(context)

    def settle(self, context: Any, accepted: bool) -> None:
        """Random draws are never taken back: the next ones are as good."""


class _Peeking(Proposer):
    """For our agents that take turns, whose `predict` gives the arm that `act` would."""

    def propose(self, context: Any) -> Any:
        return self._agent.predict(context)[0]

    def settle(self, context: Any, accepted: bool) -> None:
        if accepted:
            self._agent.act(context)


class _Restoring(Proposer):
    """For anyone else's agent: if `act` changed its attributes, put the earlier ones back."""

    _before: "_Snapshot | None" = None
    _quiet_rows = 0
    _changes, _possible = False, True

    def propose(self, context: Any) -> Any:
        watched = self._changes or self._quiet_rows < _WATCHED_ROWS or self._quiet_rows % _SAMPLED_EVERY == 0
        self._before = self._snapshot() if watched and self._possible else None
        return self._agent.act(context)

    def settle(self, context: Any, accepted: bool) -> None:
        if accepted:
            return
        self._quiet_rows += 1
        if self._before and (after := self._snapshot()) and after.pickled != self._before.pickled:
            self._changes = True
            vars(self._agent).clear()
            vars(self._agent).update(_Reader(self._before).load())

    def _snapshot(self) -> "_Snapshot | None":
        try:
            return _Snapshot(self._agent)
        except Exception as error:
            self._possible = False
            found = f"{type(self._agent).__name__} cannot be copied ({error}), so replay cannot take back its `act`"
            warnings.warn(f"{found} on a rejected row. If `act` changes the agent, the result is biased", stacklevel=2)
            return None


class _Snapshot(pickle.Pickler):
    """An agent's attributes, pickled. What is not the agent's to change is shared, and not copied."""

    def __init__(self, agent: Any) -> None:
        super().__init__(buffer := io.BytesIO(), 4)
        self._agent, self.shared = agent, dict[int, Any]()
        self.dump(vars(agent))
        self.pickled = buffer.getvalue()

    def persistent_id(self, thing: Any) -> int | None:
        read_only = isinstance(thing, np.ndarray) and not thing.flags.writeable
        if thing is self._agent or read_only or isinstance(thing, _SHARED + _CODE):
            self.shared[id(thing)] = thing
            return id(thing)
        return None


class _Reader(pickle.Unpickler):
    def __init__(self, snapshot: _Snapshot) -> None:
        super().__init__(io.BytesIO(snapshot.pickled))
        self._shared = snapshot.shared

    def persistent_load(self, key: int) -> Any:
        return self._shared[key]


def proposer_for(agent: Any) -> Proposer:
    if not id_of(type(agent)) or "act" in vars(agent):
        return _Restoring(agent)
    return _Peeking(agent) if agent._takes_turns else Proposer(agent)
