"""The agent learns from the record: one lesson a batch, in the order of the decisions.

So what it knows depends on the record alone, and not on how the rewards arrived. When a batch changes, the agent goes
back to a checkpoint from before it, and takes the later lessons again.
"""

import copy
import hashlib
from typing import Any, NamedTuple

import numpy as np

from agents import AutoTransfer
from agents.saving import storage
from agents.saving.attachments import digest_of
from tl_bandit_lab.campaign import checkpoints
from tl_bandit_lab.campaign.checkpoints import Checkpoint
from tl_bandit_lab.campaign.record import Record
from tl_bandit_lab.campaign.row_matching import matching_rows

CHECKPOINTS = 12  # after the latest lessons; a change further back is learnt from the start


class Lesson(NamedTuple):
    n_arms: int  # the agent must have as many first
    contexts: np.ndarray
    arms: np.ndarray
    rewards: np.ndarray


class Teacher:
    """Keeps `content`, the agent's part of the file, in step with the record.

    A user may also load the agent, change it and save it. What it learnt so must not be lost when it goes back.
    AutoTransfer keeps its rows, so those that no lesson explains become an aside: one more lesson. Any other agent
    becomes the new start as it is, and the rows that it has learnt by then are settled.
    """

    def __init__(self, content: dict[str, Any], stored: dict[str, Any] | None) -> None:
        self.content = content
        self._state: dict[str, Any] = stored or {
            "digest": None,  # of the agent, when it was last taught
            "start": None,
            "checkpoints": {},  # by the mark of the lessons that led there
            "asides": [],  # each is the batch that it follows, and a table of (context..., arm, reward)
            "settled": np.zeros(0, np.int64),
        }

    def exported(self) -> dict[str, Any]:
        return self._state

    @property
    def settled(self) -> np.ndarray:
        """The rows of the record that the agent cannot learn anew."""
        return self._state["settled"]

    def catch_up(self, record: Record, taught: dict[int, np.ndarray]) -> None:
        """Allow for what was done to the agent since its last lesson. `taught` has each batch's learnt rows."""
        state = self._state
        if state["digest"] == digest_of(self.content):
            return
        state["checkpoints"], lessons = {}, self._lessons(record, taught)
        if state["start"] is None or len(lessons) == 1:
            state["start"] = checkpoints.checkpoint_of(self.content)
        elif self.content["id"] == "auto":
            if len(table := self._unexplained(lessons)):
                state["asides"].append([max(taught, default=0), table])
        elif digest_of(self._after(lessons)[0]) != digest_of(self.content):
            state["start"] = checkpoints.checkpoint_of(self.content)
            self.settle(np.concatenate([np.zeros(0, np.int64), *taught.values()]))

    def settle(self, rows: np.ndarray) -> None:
        """The agent's start holds these rows of the record already."""
        self._state["settled"] = np.union1d(self.settled, rows)

    def forget_rows(self, start: int, stop: int) -> None:
        """That stretch has left the record."""
        settled = self.settled
        self._state["settled"] = np.append(settled[settled < start], settled[settled >= stop] - (stop - start))

    def teach(self, record: Record, wanted: dict[int, np.ndarray], arm_names: list[str]) -> None:
        """Bring the agent to know those rows of each batch, and those arms."""
        lessons, today = self._lessons(record, wanted, len(arm_names)), self.content["state"]
        known = {mark: checkpoints.expanded(each, today) for mark, each in self._state["checkpoints"].items()}
        self.content = self.content | {"task": self.content["task"] | {"arm_names": arm_names}}
        self.content, reached = self._after(lessons, known)
        small = {mark: checkpoints.shrunk(each, self.content["state"]) for mark, each in reached.items()}
        self._state["checkpoints"] = {mark: each for mark, each in small.items() if each}
        self._state["digest"] = digest_of(self.content)

    def _lessons(self, record: Record, wanted: dict[int, np.ndarray], n_arms: int = 0) -> list[Lesson]:
        """The last has no rows. It only brings the arms that were added since."""
        ordered = []
        for number, rows in wanted.items():
            rows = rows[~np.isin(rows, self.settled)]
            if len(rows):
                arms, rewards = record.rows["given"][rows], record.rows["reward"][rows]
                needed = max(record.batches[number].n_arms, int(arms.max()) + 1)
                ordered.append((number, Lesson(needed, record.contexts[rows], arms, rewards)))
        for number, table in self._state["asides"]:
            arms = table[:, -2].astype(np.int64)
            ordered.append((number, Lesson(int(arms.max()) + 1, table[:, :-2], arms, table[:, -1])))
        last = Lesson(n_arms or self.content["task"]["n_arms"], record.contexts[:0], np.zeros(0, int), np.zeros(0))
        return [lesson for _, lesson in sorted(ordered, key=lambda each: each[0])] + [last]

    def _after(
        self, lessons: list[Lesson], known: dict[str, Checkpoint] | None = None
    ) -> tuple[dict[str, Any], dict[str, Checkpoint]]:
        """The agent after the lessons, and checkpoints on the way. It begins at the latest that is `known`."""
        marks, known = _marks(lessons), known or {}
        done = max((i + 1 for i, mark in enumerate(marks) if mark in known), default=0)
        reached = {mark: known[mark] for mark in marks[-CHECKPOINTS:] if mark in known}
        content = checkpoints.content_at(known[marks[done - 1]] if done else self._state["start"], self.content)
        if done == len(lessons):
            return content, reached
        agent = storage.rebuild(content | {"state": copy.deepcopy(content["state"])})
        for i, lesson in list(enumerate(lessons))[done:]:
            _take(agent, lesson, self.content["task"]["arm_names"])
            if i >= len(lessons) - CHECKPOINTS:
                reached[marks[i]] = copy.deepcopy(checkpoints.checkpoint_of(storage.describe(agent)))
        return checkpoints.content_at(reached[marks[-1]], self.content), reached

    def _unexplained(self, lessons: list[Lesson]) -> np.ndarray:
        start: AutoTransfer = storage.rebuild(checkpoints.content_at(self._state["start"], self.content))
        tables = [np.column_stack([each.contexts, each.arms, each.rewards]) for each in lessons]
        rows = storage.rebuild(self.content)._known_rows()
        return rows[matching_rows(rows, np.vstack([start._known_rows(), *tables])) < 0]


def _take(agent: Any, lesson: Lesson, arm_names: list[str]) -> None:
    while agent.task.n_arms < lesson.n_arms:
        agent.add_arm(arm_names[agent.task.n_arms])
    if not len(lesson.arms):
        return
    if isinstance(agent, AutoTransfer):  # the record has shown that the batch need not wait
        agent._learn_whole(lesson.contexts, lesson.arms, lesson.rewards)
    else:
        agent.update_many(lesson.contexts, lesson.arms, lesson.rewards)


def _marks(lessons: list[Lesson]) -> list[str]:
    """For each lesson, a hash of it and all before it."""
    digest, marks = hashlib.sha256(), []
    for lesson in lessons:
        digest.update(f"{lesson.n_arms} {len(lesson.arms)}".encode())
        digest.update(np.column_stack([lesson.contexts, lesson.arms, lesson.rewards]).tobytes())
        marks.append(digest.hexdigest())
    return marks
