"""`tl-bandit train`, `decide`, `update` and `add-arm`: a saved agent at work."""

import argparse
import contextlib
import hashlib
import secrets
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import agents
from tl_bandit_envs import checks
from tl_bandit_envs.for_lab import Outcomes, read_outcomes, read_people
from tl_bandit_lab.cli.common import add_command
from tl_bandit_lab.cli.logs import add_file_options, add_log_options, file_options, log_from, with_flags_in_errors
from tl_bandit_lab.results.spreadsheets import write_csv
from tl_bandit_lab.results.tables import aligned, printable

PROBABILITY, DECISION = "probability", "decision_id"


def add_parser(commands: Any) -> None:
    example = "past.csv --context age,site --arm offer --reward bought --out offers.agent"
    parser = add_command(commands, "train", "make a saved agent from a log", example)
    add_log_options(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="AGENT", help="a file that does not exist yet")
    parser.add_argument("--agent", default="auto", metavar="ID", help="default: %(default)s")
    parser.add_argument(
        "--horizon", type=int, default=100_000, metavar="N", help="decisions to come (default: 100,000)"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    parser.set_defaults(run=with_flags_in_errors(_train))

    parser = _agent_command(commands, "decide", "choose an arm for each row of a table", "people.csv --out week1.csv")
    parser.add_argument("people", type=Path, metavar="TABLE", help="it needs the agent's context columns")
    parser.add_argument("--out", type=Path, required=True, metavar="CSV", help="a file that does not exist yet")
    parser.add_argument("--arm", default="arm", metavar="COLUMN", help="the name for the arms' column (default: arm)")
    parser.add_argument("--floor", type=float, default=0.0, metavar="P", help="the least chance of an arm (default: 0)")
    parser.add_argument("--without", action="append", default=[], metavar="ARM", help="rule an arm out; may repeat")
    parser.add_argument("--seed", type=int, metavar="N", help="repeat the same draws (default: new ones)")
    add_file_options(parser)
    parser.set_defaults(run=with_flags_in_errors(_decide))

    parser = _agent_command(
        commands, "update", "teach an agent the outcomes of its decisions", "week1.csv --reward bought"
    )
    parser.add_argument("outcomes", type=Path, metavar="TABLE", help="what `decide` wrote, with a column of rewards")
    parser.add_argument(
        "--reward", default="reward", metavar="COLUMN", help="empty where not known yet (default: reward)"
    )
    parser.add_argument("--arm", default="arm", metavar="COLUMN", help="default: arm")
    parser.add_argument(
        "--cost", action=argparse.BooleanOptionalAction, help="whether less is better (default: as in the log)"
    )
    parser.add_argument("--new-scale", action="store_true", help="accept rewards far beyond those learnt so far")
    add_file_options(parser)
    parser.set_defaults(run=with_flags_in_errors(_update))

    parser = _agent_command(commands, "add-arm", "give a saved agent one more arm", '"Free delivery"')
    parser.add_argument("name", metavar="NAME")
    parser.set_defaults(run=_add_arm)


def _agent_command(commands: Any, name: str, summary: str, example: str) -> argparse.ArgumentParser:
    parser = add_command(commands, name, summary, f"offers.agent {example}")
    parser.add_argument("saved", type=Path, metavar="AGENT", help="a saved agent that was made from a table")
    return parser


def _train(options: argparse.Namespace) -> int:
    _refuse_to_replace(options.out)
    log = log_from(options)
    agents.make(options.agent, log.task(options.horizon), options.seed).save(options.out)
    rows = f"{len(log.source):,} rows"
    if log.site_names and len(log.site_names) > 1:
        rows += f" of {len(log.site_names):,} sites"
    print(printable(f"Learnt from {rows}, with the arms {', '.join(log.arm_names)}. Agent: {options.out}"))
    return 0


def _decide(options: argparse.Namespace) -> int:
    _refuse_to_replace(options.out)
    agent = _load(options.saved)
    names = agent.task.arm_names
    people, contexts = read_people(agent.task.encoder, options.people, **file_options(options))
    if taken := [name for name in people if name.casefold() in (options.arm.casefold(), PROBABILITY, DECISION)]:
        raise ValueError(
            f"{options.people} already has a column {taken[0]!r}, which this would write; rename or remove it"
        )
    ruled_out = [checks.choice("arm", name, names) for name in options.without]
    decision = agent.decide(contexts, ~np.isin(names, ruled_out), floor=options.floor, seed=options.seed)
    batch = secrets.token_hex(5)
    added = {
        options.arm: decision.names,
        PROBABILITY: decision.propensities,
        DECISION: [f"d{batch}_{i}" for i in range(len(people))],
    }
    write_csv(people.assign(**added), options.out)
    counts = np.bincount(decision.arms, minlength=len(names))
    print(aligned([["arm", "rows"], *([name, f"{count:,}"] for name, count in zip(names, counts, strict=True))]))
    print(f"\nDecisions: {options.out}")
    return 0


def _update(options: argparse.Namespace) -> int:
    with _changing(options.saved) as agent:
        roles = options.arm, options.reward, DECISION, options.cost
        found = read_outcomes(
            agent.task.encoder, agent.task.arm_names, options.outcomes, *roles, **file_options(options)
        )
        learnt = np.empty(0, np.uint64) if agent._learnt is None else agent._learnt
        marks, new = _unlearnt(found, learnt)
        if not new.any():
            raise ValueError(
                f"the agent has already learnt every outcome in {options.outcomes}, so it is left as it was. "
                "A reward that you have corrected since is not learnt again"
            )
        if not options.new_scale:
            _refuse_another_scale(found.rewards[new], agent._known_rows()[:, -1])
        known = len(getattr(agent, "changes", ()))
        with warnings.catch_warnings(record=True) as held_back:
            warnings.simplefilter("always")
            agent.update_many(found.contexts[new], found.arms[new], found.rewards[new])
        agent._learnt = np.union1d(learnt, marks)
    print(f"{'Took in' if held_back else 'Learnt from'} {new.sum():,} rows.")
    for warning in held_back:
        warnings.warn(warning.message, stacklevel=1)
    for rows, fate in (
        (np.sum(~new), "had been learnt already, and are left out"),
        (found.waiting, "have no reward yet"),
    ):
        print(f"{rows:,} rows {fate}.\n" * bool(rows), end="")
    if found.ids is None:
        print(f"The table has no {DECISION}, so rows that you give again in another table will count twice.")
    for change in getattr(agent, "changes", [])[known:]:
        print(f"The rewards seem to have changed after {change:,} outcomes. Older rows may now count less.")
    return 0


def _refuse_another_scale(rewards: np.ndarray, known: np.ndarray) -> None:
    """Per cent in place of a share, say, would spoil the agent, and an update cannot be undone."""
    if len(known) < 30 or not (width := np.ptp(known)):
        return
    far = np.sum((rewards < known.min() - 5 * width) | (rewards > known.max() + 5 * width))
    if far >= 5 and far > np.count_nonzero(rewards) / 2:
        raise ValueError(
            f"these rewards run from {rewards.min():g} to {rewards.max():g}, but those that the agent knows from "
            f"{known.min():g} to {known.max():g}. Are they in the same unit? If so, pass --new-scale"
        )


def _unlearnt(found: Outcomes, learnt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Hashes to remember these rows by, and which are new.

    Rows go by their ids. So does the table as a whole by its content, in any order, in case the ids are lost.
    """

    def mark(content: bytes) -> int:
        return int.from_bytes(hashlib.blake2b(content, digest_size=8).digest())

    table = np.column_stack([found.contexts, found.arms, found.rewards]).astype(np.float32) + 0.0
    whole = np.array([mark(table[np.lexsort(table.T)].tobytes())], np.uint64)
    if found.ids is None:
        return whole, np.full(len(table), whole[0] not in learnt)
    marks, first = np.array([mark(each.encode()) for each in found.ids], np.uint64), np.zeros(len(table), bool)
    first[np.unique(marks, return_index=True)[1]] = True
    return np.append(marks, whole), first & ~np.isin(marks, learnt)


def _add_arm(options: argparse.Namespace) -> int:
    with _changing(options.saved) as agent:
        agent.add_arm(options.name)
    print(printable(f"The arms are now: {', '.join(agent.task.arm_names)}"))
    return 0


def _load(path: Path) -> Any:
    agent = agents.load(path)
    if agent.task.encoder is None or agent.task.arm_names is None:
        raise ValueError(
            f"the agent in {path} was not made from a table, so it knows no columns; see `tl-bandit train`"
        )
    return agent


@contextlib.contextmanager
def _changing(path: Path) -> Iterator[Any]:
    before = path.stat().st_mtime_ns
    yield (agent := _load(path))
    if path.stat().st_mtime_ns != before:
        raise OSError(f"another program changed {path} meanwhile, so this change is not saved; run it again")
    agent.save(path)


def _refuse_to_replace(path: Path) -> None:
    """It may hold outcomes, or all that an agent has learnt."""
    if path.exists():
        raise FileExistsError(f"{path} exists already; choose another name, or remove it")
