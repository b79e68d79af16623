"""Loading agents. One is built by its own constructor, and then given its checked state.

`Agent` uses this file, so it is known here only as a protocol.
"""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from typing import Any, Protocol, Self

import numpy as np

from agents.registry import agent_class, id_of
from agents.saving import archive
from agents.saving.attachments import Origin, attachments_of
from tl_bandit_envs import SourceData, Task


class Saveable(Protocol):
    """What loading needs of a class. Every `Agent` has it."""

    @classmethod
    def from_saved_form(cls, task: Task, form: dict[str, Any], origin: Origin | None = None) -> Self: ...


def load(path: str | os.PathLike[str], cls: type[Saveable] | None = None) -> Any:
    """The agent that `agent.save(path)` stored. A file holds no code, so for your own class, pass it as `cls`."""
    with reading(path):
        content = archive.read(path)
        attachable = content["task"].get("encoder") or attachments_of(content)
        return rebuild(content, cls, Origin.of(path, content) if attachable else None)


@contextlib.contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[None]:
    """A malformed file can trip any step. Whatever it raises becomes a ValueError that names the file."""
    try:
        yield
    except (OSError, ImportError, MemoryError):
        raise
    except Exception as error:
        cause = (
            error if type(error) is ValueError else f"it is damaged, or this is a bug ({type(error).__name__}: {error})"
        )
        raise ValueError(f"cannot load {path}: {cause}") from error


def task_of(content: dict[str, Any]) -> Task:
    return Task(**content["task"] | {"source": SourceData(**content["task"]["source"])})


def rebuild(content: dict[str, Any], cls: type[Saveable] | None = None, origin: Origin | None = None) -> Any:
    if "id" in content:
        saved = agent_class(content["id"])
        if cls is not None and not issubclass(saved, cls):
            raise ValueError(f"it holds a {saved.__name__}, not a {cls.__name__}")
        return saved.from_saved_form(task_of(content), content, origin)
    if cls is None or cls.__name__ != content["class"] or id_of(cls):
        raise ValueError(f"it holds an agent of the user's class {content['class']}; pass that class as cls=")
    return cls.from_saved_form(task_of(content), content, origin)


def refuse_aliases(attributes: dict[str, Any]) -> None:
    """A file would make separate copies of what is one thing under two names."""
    waiting, seen, arrays = list(attributes.items()), dict[int, str](), dict[int, list[tuple[str, np.ndarray]]]()
    while waiting:
        name, value = waiting.pop()
        twin = seen.get(id(value)) if isinstance(value, list | dict | set) else None
        seen[id(value)] = name
        if isinstance(value, np.ndarray) and value.flags.writeable:
            relatives = arrays.setdefault(id(value if value.base is None else value.base), [])
            twin = next((other for other, array in relatives if np.shares_memory(array, value)), None)
            relatives.append((name, value))
        if twin:
            raise TypeError(f"{name} and {twin} share their data, which a file cannot keep; only pickle can store this")
        if isinstance(value, list | tuple | dict):
            waiting += [(name, item) for item in (value.values() if isinstance(value, dict) else value)]


def described_task(task: Task) -> dict[str, Any]:
    described = {field.name: getattr(task, field.name) for field in dataclasses.fields(task)}
    return described | {"source": vars(task.source), "encoder": task.encoder and task.encoder.describe()}
