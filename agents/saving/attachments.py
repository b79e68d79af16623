"""What another program keeps in an agent's file, such as a campaign's record. It is carried along, unread."""

import os
from dataclasses import dataclass
from typing import Any

from agents.saving import archive
from tl_bandit_envs.files import locked

_AGENTS_OWN = ("task", "seed", "generators", "id", "keywords", "state", "class", "attributes")


@dataclass(frozen=True, eq=False)
class Origin:
    """The files that an agent was loaded from or saved to."""

    digests: dict[str, str]  # by path, of the agent that was there
    attachments: dict[str, Any]  # of the last

    @classmethod
    def of(cls, path: str | os.PathLike[str], content: dict[str, Any], earlier: "Origin | None" = None) -> "Origin":
        digests = {**(earlier.digests if earlier else {}), os.path.realpath(path): digest_of(content)}
        return cls(digests, attachments_of(content))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # a pickle goes to workers, which have no use for people's keys

    def __deepcopy__(self, memo: dict[int, object]) -> "Origin":
        return self


def attachments_of(content: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in content.items() if name not in _AGENTS_OWN}


def digest_of(content: dict[str, Any]) -> str:
    """It changes when the agent in a file learns, gets an arm, or is replaced."""
    task = content["task"]
    learnt = content.get("state", content.get("attributes"))
    return archive.digest([content["seed"], task["n_arms"], task.get("encoder"), learnt])


def write_beside(path: str | os.PathLike[str], own: dict[str, Any], origin: Origin | None) -> Origin:
    """Write the agent with its attachments. Over a file that it came from, those are the ones that are there now."""
    if origin is None or os.path.realpath(path) not in origin.digests:
        content = own | (origin.attachments if origin else {})
        archive.write(path, content)
    else:
        with locked(path):
            content = own | _current_attachments(os.path.realpath(path), origin)
            archive.write(path, content)
    return Origin.of(path, content, origin)


def _current_attachments(path: str, origin: Origin) -> dict[str, Any]:
    try:
        there = archive.read(path)
    except (FileNotFoundError, ValueError):
        return origin.attachments
    if not attachments_of(there):
        return origin.attachments
    if digest_of(there) != origin.digests[path]:
        raise OSError(
            f"another program has changed the agent in {path} since it was loaded, and saving would undo that. "
            "Load it again and repeat your change, or save under another name"
        )
    return attachments_of(there)
