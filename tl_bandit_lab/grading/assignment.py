"""An assignment as a file: its parts, their reference agents, and the limits on a submission."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tl_bandit_envs import checks
from tl_bandit_envs.for_lab import BANDIT_ENV
from tl_bandit_lab.design.entrants import Entrant, entrant
from tl_bandit_lab.design.envs import DEFAULT_ENV, Setting, setting
from tl_bandit_lab.design.toml_files import reading_toml
from tl_bandit_lab.grading.checks import CHECKS

_HERE = Path(__file__).parent
_DEFAULTS = {"title": None, "parts": None, "trials": 3, "seconds": 30, "megabytes": 1000}
_PART_DEFAULTS = {
    **dict.fromkeys(("name", "env", "reference")),
    **{"points": 10, "baseline": "uniform", "zero_at": 0.3, "full_at": 0.85, "advice": ""},
}


@dataclass(frozen=True)
class Part:
    """Marks follow the share of the way from the baseline's regret to the reference's, from `zero_at` to `full_at`."""

    name: str
    points: float
    setting: Setting
    reference: Entrant
    baseline: Entrant
    zero_at: float
    full_at: float
    advice: str


@dataclass(frozen=True)
class Check:
    """A part that is passed whole or not at all."""

    name: str
    points: float
    check: str  # its name in CHECKS


@dataclass(frozen=True)
class Assignment:
    title: str
    parts: list[Part | Check]
    trials: int
    seconds: float  # for each part
    megabytes: float


def built_in() -> list[str]:
    return sorted(path.stem for path in _HERE.glob("*.toml"))


def load_assignment(name: str) -> Assignment:
    """From a TOML file, or the name of one of ours. The path of its folder in examples/course also names it."""
    path = Path(name)
    if path.suffix != ".toml":
        numbered = {known.partition("-")[part]: known for known in built_in() for part in (0, 2)}
        path = _HERE / f"{checks.choice('assignment', numbered.get(path.name, path.name), built_in())}.toml"
    with reading_toml(path) as given:
        keys = _with_defaults({"title": path.stem} | given, _DEFAULTS)
        if not (isinstance(keys["parts"], list) and keys["parts"]):
            raise ValueError("write each part as a [[parts]] table")
        parts = [_part(part, path.parent) for part in keys["parts"]]
        if len({part.name for part in parts}) < len(parts):
            raise ValueError("two parts have the same name")
        limits = (checks.number(key, keys[key], 0, 1e6, above=True) for key in ("seconds", "megabytes"))
        return Assignment(str(keys["title"]), parts, checks.integer("trials", keys["trials"], 1, 1000), *limits)


def _part(given: dict[str, Any], folder: Path) -> Part | Check:
    if "check" in given:
        keys = _with_defaults(given, {"name": None, "points": 10, "check": None})
        points = checks.number("points", keys["points"], above=True)
        return Check(str(keys["name"]), points, checks.choice("check", keys["check"], CHECKS))
    keys = _with_defaults(given, _PART_DEFAULTS)
    env = dict(keys["env"]) if isinstance(keys["env"], dict) else {"id": keys["env"]}
    chosen = setting(env.pop("id", DEFAULT_ENV), env, folder)
    if chosen.problem.entry_point != BANDIT_ENV:
        raise ValueError(f"marks come from regret, which {chosen.name} does not have")
    reference, baseline = entrant(keys["reference"], folder), entrant(keys["baseline"], folder)
    for agent in (reference, baseline):
        agent.check(chosen.outline().task)
    zero_at = checks.number("zero_at", keys["zero_at"])
    full_at = checks.number("full_at", keys["full_at"], zero_at, above=True)
    points = checks.number("points", keys["points"], above=True)
    return Part(str(keys["name"]), points, chosen, reference, baseline, zero_at, full_at, str(keys["advice"]).strip())


def _with_defaults(given: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    for key in given:
        checks.choice("key", key, defaults)
    keys = defaults | given
    if absent := [key for key, value in keys.items() if value is None]:
        raise ValueError(f"the key {absent[0]!r} is missing")
    return keys
