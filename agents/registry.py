"""Agents by id."""

import inspect
import pkgutil
from typing import Any

from agents.base import Agent
from agents.keywords import one_of
from tl_bandit_envs import Task

AGENTS = {
    "alg1": "agents.elimination.minimax:MinimaxTransfer",
    "alg2": "agents.elimination.adaptive:AdaptiveTransfer",
    "abse": "agents.elimination.abse:ABSE",
    "uniform": "agents.baselines.uniform:Uniform",
}


def agent_class(agent_id: str) -> type[Agent]:
    return pkgutil.resolve_name(AGENTS[one_of("agent", agent_id, AGENTS)])


def make(id: str, task: Task, seed: int | None = None, **keywords: Any) -> Agent:
    """Build the agent with this id. `tl-bandit list` shows the ids and their keywords."""
    cls = agent_class(id)
    known = [name for name in inspect.signature(cls).parameters if name != "task"]
    for name in keywords:
        one_of(f"{id} keyword", name, known, TypeError)
    return cls(task, seed=seed, **keywords)
