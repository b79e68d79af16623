"""Replay is unbiased only if a rejected row leaves the agent as it was. Many agents' `act` moves a turn or a clock."""

import io
import pickle
import random
import types
import warnings
from collections import Counter, OrderedDict, defaultdict, deque
from typing import Any, TypeGuard

import numpy as np

from agents import Agent
from agents.protocols import Context, Policy
from agents.registry import id_of
from tl_bandit_envs import SourceData, Task
from tl_bandit_lab.studies.trials.global_state import GlobalState

_WATCHED_ROWS = 100  # after this many that changed nothing, only a sample of the rows is watched
_SAMPLED_EVERY = 50
_SHARED = (Task, SourceData, np.random.Generator, np.random.RandomState, random.Random, io.IOBase)
_CODE = (type, types.FunctionType, types.ModuleType)
_PLAIN = {int, float, str, bytes, bool, tuple, type(None)}
_CONTAINERS = {list, dict, set, deque, defaultdict, Counter, OrderedDict}
_HEAP_TYPE = 1 << 9


class Proposer:
    """Asks an agent for an arm, and then lets the decision stand or takes it back."""

    def __init__(self, agent: Policy) -> None:
        self._agent = agent

    def propose(self, context: Context) -> int:
        return self._agent.act(context)

    def settle(self, context: Context, accepted: bool) -> None:
        """Random draws are never taken back: the next ones are as good."""


class _Peeking(Proposer):
    """For our agents that take turns, whose `predict` gives the arm that `act` would."""

    _agent: Agent

    def propose(self, context: Context) -> int:
        return int(self._agent.predict(context)[0])

    def settle(self, context: Context, accepted: bool) -> None:
        if accepted:
            self._agent.act(context)


class _Restoring(Proposer):
    """For anyone else's agent: if `act` changed its attributes or other variables, put the earlier ones back."""

    _before: "_Snapshot | None" = None
    _quiet_rows = 0
    _changes, _possible = False, True

    def __init__(self, agent: Policy) -> None:
        super().__init__(agent)
        self._outside = GlobalState(agent)

    def propose(self, context: Context) -> int:
        watched = self._changes or self._quiet_rows < _WATCHED_ROWS or self._quiet_rows % _SAMPLED_EVERY == 0
        self._before = self._snapshot() if watched and self._possible else None
        return self._agent.act(context)

    def settle(self, context: Context, accepted: bool) -> None:
        if accepted:
            return
        self._quiet_rows += 1
        if self._before and (after := self._snapshot()) and after.pickled != self._before.pickled:
            self._changes = True
            _Reader(self._before).put_back()
            self._outside.write(self._before.outside)

    def _snapshot(self) -> "_Snapshot | None":
        try:
            return _Snapshot(self._agent, self._outside.read())
        except Exception as error:
            self._possible = False
            found = f"{type(self._agent).__name__} cannot be copied ({error}), so replay cannot take back its `act`"
            warnings.warn(f"{found} on a rejected row. If `act` changes the agent, the result is biased", stacklevel=2)
            return None


class _Snapshot(pickle.Pickler):
    """What an agent holds, pickled so that it can be put back in place.

    Arrays, containers and plain objects must stay the same objects, since views and closures may point at them. So each
    is pickled as a number, and its contents follow. Only what cannot be refilled is copied.
    """

    def __init__(self, agent: Policy, outside: dict[Any, Any]) -> None:
        super().__init__(buffer := io.BytesIO(), 4)
        self._agent, self.outside, self._numbers = agent, outside, dict[int, int]()
        self.shared, self.refilled = list[object](), list[Any]([vars(agent), outside])
        for thing in self.refilled:  # which grows meanwhile
            self.dump(_contents(thing))
        self.pickled = buffer.getvalue()

    def persistent_id(self, thing: object) -> int | None:
        if type(thing) in _PLAIN:
            return None
        if id(thing) not in self._numbers:
            if not (thing is self._agent or _never_changes(thing)):
                if (holder := _holder(thing)) is None:
                    return None
                self.refilled.append(holder)
            self._numbers[id(thing)] = len(self.shared)
            self.shared.append(thing)
        return self._numbers[id(thing)]


class _Reader(pickle.Unpickler):
    def __init__(self, snapshot: _Snapshot) -> None:
        super().__init__(io.BufferedReader(io.BytesIO(snapshot.pickled)))
        self._snapshot = snapshot

    def persistent_load(self, number: int) -> object:
        return self._snapshot.shared[number]

    def put_back(self) -> None:
        for thing in self._snapshot.refilled:
            contents = self.load()
            if isinstance(thing, np.ndarray):
                thing[...] = np.frombuffer(contents, thing.dtype).reshape(thing.shape)
                continue
            thing.clear()
            if isinstance(thing, dict):
                for key, value in contents:
                    thing[key] = value
            else:
                (thing.update if isinstance(thing, set) else thing.extend)(contents)


def _never_changes(thing: Any) -> bool:
    """As far as `act` goes. A generator does, but its draws need no taking back."""
    if isinstance(thing, np.ndarray):
        return not thing.flags.writeable or not thing.size
    return isinstance(thing, _SHARED + _CODE) or (_is_ours(thing) and not thing.act_changes_state)


def _holder(thing: Any) -> object:
    """The array or container that holds all of the thing's state, if there is one."""
    cls: Any = type(thing)
    if cls in _CONTAINERS or (cls is np.ndarray and not thing.dtype.hasobject):
        return thing
    usual = all(getattr(cls, name) is getattr(object, name) for name in ("__reduce_ex__", "__reduce__", "__getstate__"))
    in_python = all(base is object or base.__flags__ & _HEAP_TYPE for base in cls.__mro__)
    return getattr(thing, "__dict__", None) if usual and in_python and not getattr(cls, "__slots__", ()) else None


def _contents(thing: Any) -> object:
    if isinstance(thing, np.ndarray):
        return thing.tobytes()
    return tuple(thing.items() if isinstance(thing, dict) else thing)


def _is_ours(agent: object) -> TypeGuard[Agent]:
    return isinstance(agent, Agent) and bool(id_of(type(agent))) and "act" not in vars(agent)


def proposer_for(agent: Policy) -> Proposer:
    if not _is_ours(agent):
        return _Restoring(agent)
    return _Peeking(agent) if agent.act_changes_state else Proposer(agent)
