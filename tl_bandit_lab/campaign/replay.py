"""Replaying the record to the agent: batch by batch, in the order of the decisions.

So what it knows depends on the record alone, and not on how the rewards arrived. When a batch changes, the agent goes
back to a checkpoint from before it, and learns the later batches again.
"""

import copy
import hashlib
from typing import Any, NamedTuple

import numpy as np

import agents
from agents import Agent
from agents.saving import storage
from agents.saving.attachments import digest_of
from tl_bandit_lab.campaign import checkpoints
from tl_bandit_lab.campaign.checkpoints import Checkpoint
from tl_bandit_lab.campaign.record import Record
from tl_bandit_lab.row_hashes import matching_rows

CHECKPOINTS = 12  # after the latest batches; a change further back is learnt from the start


class ReplayedBatch(NamedTuple):
    n_arms: int  # the agent must have as many first
    contexts: np.ndarray
    arms: np.ndarray
    rewards: np.ndarray


class Replay:
    """Keeps `content`, the agent's part of the file, in step with the record.

    A user may also load the agent, change it and save it. What it learnt so must not be lost when it goes back.
    AutoTransfer keeps its rows, so those that no batch explains are kept as unrecorded decisions, and replayed too.
    Any other agent becomes the new start as it is, and the rows that it has learnt by then are settled.
    """

    def __init__(self, content: dict[str, Any], stored: dict[str, Any] | None) -> None:
        self.content = content
        self._state: dict[str, Any] = stored or {
            "digest": None,  # of the agent, after the last replay
            "start": None,
            "checkpoints": {},  # by the mark of the batches that led there
            "asides": [],  # unrecorded decisions: the batch that they follow, and a table of (context..., arm, reward)
            "settled": np.zeros(0, np.int64),
        }

    def exported(self) -> dict[str, Any]:
        return self._state

    @property
    def settled(self) -> np.ndarray:
        """The rows of the record that the agent cannot learn anew."""
        return self._state["settled"]

    def catch_up(self, record: Record, learnt: dict[int, np.ndarray]) -> None:
        """Allow for what was done to the agent since its last batch. `learnt` has each batch's learnt rows."""
        state = self._state
        if state["digest"] == digest_of(self.content):
            return
        state["checkpoints"], batches = {}, self._batches(record, learnt)
        if state["start"] is None or len(batches) == 1:
            state["start"] = checkpoints.checkpoint_of(self.content)
        elif self.content["id"] == "auto":
            if len(table := self._unexplained(batches)):
                state["asides"].append([max(learnt, default=0), table])
        elif digest_of(self._after(batches)[0]) != digest_of(self.content):
            state["start"] = checkpoints.checkpoint_of(self.content)
            self.settle(np.concatenate([np.zeros(0, np.int64), *learnt.values()]))

    def settle(self, rows: np.ndarray) -> None:
        """The agent's start holds these rows of the record already."""
        self._state["settled"] = np.union1d(self.settled, rows)

    def forget_rows(self, start: int, stop: int) -> None:
        """That segment has left the record."""
        settled = self.settled
        self._state["settled"] = np.append(settled[settled < start], settled[settled >= stop] - (stop - start))

    def run(self, record: Record, wanted: dict[int, np.ndarray], arm_names: list[str]) -> None:
        """Bring the agent to know those rows of each batch, and those arms."""
        batches, today = self._batches(record, wanted, len(arm_names)), self.content["state"]
        known = {mark: checkpoints.expanded(each, today) for mark, each in self._state["checkpoints"].items()}
        self.content = self.content | {"task": self.content["task"] | {"arm_names": arm_names}}
        self.content, reached = self._after(batches, known)
        small = {mark: checkpoints.shrunk(each, self.content["state"]) for mark, each in reached.items()}
        self._state["checkpoints"] = {mark: each for mark, each in small.items() if each}
        self._state["digest"] = digest_of(self.content)

    def _batches(self, record: Record, wanted: dict[int, np.ndarray], n_arms: int = 0) -> list[ReplayedBatch]:
        """The last has no rows. It only brings the arms that were added since."""
        ordered = []
        for number, rows in wanted.items():
            rows = rows[~np.isin(rows, self.settled)]
            if len(rows):
                arms, rewards = record.rows["given"][rows], record.rows["reward"][rows]
                needed = max(record.batches[number].n_arms, int(arms.max()) + 1)
                ordered.append((number, ReplayedBatch(needed, record.contexts[rows], arms, rewards)))
        for number, table in self._state["asides"]:
            arms = table[:, -2].astype(np.int64)
            ordered.append((number, ReplayedBatch(int(arms.max()) + 1, table[:, :-2], arms, table[:, -1])))
        last = ReplayedBatch(
            n_arms or self.content["task"]["n_arms"], record.contexts[:0], np.zeros(0, int), np.zeros(0)
        )
        return [batch for _, batch in sorted(ordered, key=lambda each: each[0])] + [last]

    def _after(
        self, batches: list[ReplayedBatch], known: dict[str, Checkpoint] | None = None
    ) -> tuple[dict[str, Any], dict[str, Checkpoint]]:
        """The agent after the batches, and checkpoints on the way. It begins at the latest that is `known`."""
        marks, known = _marks(batches), known or {}
        done = max((i + 1 for i, mark in enumerate(marks) if mark in known), default=0)
        reached = {mark: known[mark] for mark in marks[-CHECKPOINTS:] if mark in known}
        content = checkpoints.content_at(known[marks[done - 1]] if done else self._state["start"], self.content)
        if done == len(batches):
            return content, reached
        agent = storage.rebuild(content | {"state": copy.deepcopy(content["state"])})
        for i, batch in list(enumerate(batches))[done:]:
            _learn(agent, batch, self.content["task"]["arm_names"])
            if i >= len(batches) - CHECKPOINTS:
                reached[marks[i]] = copy.deepcopy(checkpoints.checkpoint_of(agent.saved_form()))
        return checkpoints.content_at(reached[marks[-1]], self.content), reached

    def _unexplained(self, batches: list[ReplayedBatch]) -> np.ndarray:
        start = storage.rebuild(checkpoints.content_at(self._state["start"], self.content))
        tables = [np.column_stack([each.contexts, each.arms, each.rewards]) for each in batches]
        rows = storage.rebuild(self.content).known_rows()
        return rows[matching_rows(rows, np.vstack([start.known_rows(), *tables])) < 0]


def _learn(agent: Agent, batch: ReplayedBatch, arm_names: list[str]) -> None:
    while agent.task.n_arms < batch.n_arms:
        agent.add_arm(arm_names[agent.task.n_arms])
    if not len(batch.arms):
        return
    if isinstance(agent, agents.AutoTransfer):  # the record has shown that the batch need not wait
        agent.update_whole_batch(batch.contexts, batch.arms, batch.rewards)
    else:
        agent.update_many(batch.contexts, batch.arms, batch.rewards)


def _marks(batches: list[ReplayedBatch]) -> list[str]:
    """For each batch, a hash of it and all before it."""
    digest, marks = hashlib.sha256(), []
    for batch in batches:
        digest.update(f"{batch.n_arms} {len(batch.arms)}".encode())
        digest.update(np.column_stack([batch.contexts, batch.arms, batch.rewards]).tobytes())
        marks.append(digest.hexdigest())
    return marks
