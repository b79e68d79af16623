"""The public interface is a promise. `python -m tests.test_interface` rewrites the fixture after an addition."""

import inspect
import json

import gymnasium as gym
import numpy as np
import pytest

import agents
import tl_bandit_envs
import tl_bandit_lab
from agents.registry import AGENTS
from tests.envs.problems.test_table_envs import ROLES, SPLIT, table
from tests.support import FIXTURES, ROOT
from tl_bandit_envs.data.encoder import Encoder
from tl_bandit_lab.cli import build_parser
from tl_bandit_lab.design.envs import setting

PINNED = FIXTURES / "interface.json"
PACKAGES = (tl_bandit_envs, agents, tl_bandit_lab)
IDS = [name for name in gym.registry if name.startswith("TL")]


def signature(function):
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def names():
    found = {f"agent {agent_id}": place.rpartition(":")[2] for agent_id, place in AGENTS.items()}
    public = {f"{package.__name__}.{name}": getattr(package, name) for package in PACKAGES for name in package.__all__}
    for name, thing in (public | {"encoder": Encoder}).items():
        found[name] = signature(thing.__init__ if isinstance(thing, type) else thing)
        for cls in reversed(getattr(thing, "__mro__", ())):
            inherited = cls is agents.Agent and thing is not cls
            if cls.__module__.startswith(("agents", "tl_bandit")) and not inherited:
                for member in (member for member in vars(cls) if not member.startswith("_")):
                    value = getattr(thing, member)
                    found[f"{name}.{member}"] = signature(value) if callable(value) else "attribute"
    for env_id in IDS:
        found[env_id] = json.dumps(setting(env_id, {}).configuration["keywords"], sort_keys=True)
    for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
        found[f"tl-bandit {name}"] = " ".join(
            (action.option_strings or [action.dest])[-1] for action in parser._actions
        )
    return found


def first_rounds(env_id):
    keywords = {"data": table(), **SPLIT, **ROLES[env_id]} if env_id in ROLES else {"n_source": 50}
    env = gym.make(env_id, **keywords)
    source = env.task.source
    numbers = [source.contexts[:3], source.arms[:3], source.rewards[:3], env.reset(seed=0)[0]]
    for t in range(12):
        context, reward, _, _, info = env.step(t % 2)
        numbers += [context, reward, info.get("regret", info.get("accepted"))]
    return np.concatenate([np.ravel(each) for each in numbers]).astype(float).round(7).tolist()


def test_names_and_signatures_are_as_released():
    assert names() == json.loads(PINNED.read_text())["names"]


@pytest.mark.parametrize("env_id", IDS)
def test_first_rounds_are_as_released(env_id):
    if env_id == "TLDiamonds-v0":
        pytest.importorskip("plotnine")
    assert first_rounds(env_id) == pytest.approx(json.loads(PINNED.read_text())["rounds"][env_id], abs=1e-6)


def test_the_reference_lists_every_public_name():
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [name for package in PACKAGES for name in package.__all__ if f"`{name}" not in page] == []


if __name__ == "__main__":
    lines = ",\n".join(f" {json.dumps(env_id)}: {json.dumps(first_rounds(env_id))}" for env_id in IDS)
    PINNED.write_text(f'{{"names": {json.dumps(names(), indent=1)},\n"rounds": {{\n{lines}\n}}}}\n')
