"""`Campaign`: decide, update, undo and status on one file."""

import contextlib
import os
import secrets
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from agents import Decision
from tl_bandit_envs import Log, checks
from tl_bandit_envs.files import refuse_to_replace, replacing
from tl_bandit_envs.tables import table_bytes, table_format
from tl_bandit_lab.campaign.expected_rewards import expectations
from tl_bandit_lab.campaign.file import CampaignFile, changing, is_read_only
from tl_bandit_lab.campaign.held_batches import held_batches
from tl_bandit_lab.campaign.outcomes import USUAL_ARM_COLUMN, Columns, OutcomeReader, Outcomes
from tl_bandit_lab.campaign.people import People
from tl_bandit_lab.campaign.record import new_prefix, new_rows
from tl_bandit_lab.campaign.record_log import log_of
from tl_bandit_lab.campaign.rewards import WAYS_TO_COMBINE, entry_for
from tl_bandit_lab.campaign.status import status_of
from tl_bandit_lab.campaign.the_rest import with_the_rest
from tl_bandit_lab.campaign.updating import Updated, Updating

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Decided:
    """What `Campaign.decide` returns.

    Attributes:
        table: the user's table as it came, with the arm, its probability and the decision's id.
        decision: the arms, and every arm's chance, for the rows that were decided on.
        batch: its number on record, or None if the file is read-only.
        notes: sentences about what was written.
    """

    table: "pd.DataFrame"
    decision: Decision
    batch: int | None
    notes: list[str]


class Campaign:
    """A saved agent that was made from a table, with a record of its decisions in the same file.

    Every call reads the file anew, and changes it whole or not at all. Several programs may share it: they take
    turns by a lock, which is an empty hidden file beside it. A `decide` that is killed at the last moment may leave a
    batch on record whose table never appeared.

    Saving a new agent over the file replaces the record too. Saving a loaded one is refused if an update came since.
    If you teach a loaded agent more, only AutoTransfer can still unlearn the record's earlier rewards.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(os.path.expanduser(path))
        self._built: dict[str, Any] = {}
        if not self.path.is_file():
            raise FileNotFoundError(f"there is no saved agent at {path}; see `tl-bandit train`")

    def decide(
        self,
        people: Any,
        out: str | os.PathLike[str] | None = None,
        *,
        key: str | None = None,
        arm: str = USUAL_ARM_COLUMN,
        floor: float | Mapping[str, float] = 0.0,
        available: Any = None,
        without: Sequence[str] = (),
        seed: int | np.random.Generator | None = None,
        costs: Mapping[str, float] | None = None,
        limits: Mapping[str, int] | None = None,
        expected: bool = False,
        raw: bool = False,
        **reading: Any,
    ) -> Decided:
        """Draw an arm for each row, and record the decisions as one batch.

        Args:
            people: a file, a DataFrame or dicts, with the agent's context columns.
            out: a new .csv, .tsv, .xlsx or .parquet file for the table with our columns added.
            key: the column that tells people apart. Rewards can then find their decisions by it.
            arm: the name for the arms' column.
            floor, seed, costs, limits: as for `Agent.decide`.
            available: as for `Agent.decide`; or the name of a column that lists each row's arms, as in "A; B".
            expected: also write the drawn arm's expected reward, and its gain over the best other arm after costs.
            without: the names of arms to rule out.
            raw: in a CSV file, leave out the apostrophe before text that a spreadsheet would run as a formula.
            reading: `decimal`, `encoding`, `sheet`, `dayfirst` and `columns`, as for `read_log`.
        """
        _check_reading("decide", reading)
        recording, notes, guarded = not is_read_only(self.path), [], 0
        draws = secrets.randbits(63) if seed is None else seed  # forked workers would share the generator of the agent
        with changing(self.path) if recording else contextlib.nullcontext(CampaignFile(self.path)) as file:
            kind = None if out is None else _format_of_new(Path(out))
            rows, names = People(file.encoder, people, key, arm, available, **reading), file.arm_names
            ruled_out = [
                checks.choice("arm", name, names) for name in ([without] if isinstance(without, str) else without)
            ]
            agent, available = file.agent(self._built), rows.available(file.task) & ~np.isin(names, ruled_out)
            decision = agent.decide(rows.contexts, available, floor=floor, seed=draws, costs=costs, limits=limits)
            more = expectations(agent, rows.contexts, decision.arms, available, costs) if expected else {}
            prefix, places = new_prefix(), np.arange(len(decision.arms))
            ids = [f"{prefix}_{place}" for place in places.tolist()]
            table = rows.with_decisions(decision, ids, more)
            batch = file.record.begin_batch(prefix, Path(out or "").name, len(names), (arm, key or ""), True)
            drawn = new_rows(batch.number, decision.arms, decision.propensities, places)
            added = file.record.add(drawn, rows.contexts, ids, rows.keys, decision.probabilities)
            if out is not None and kind is not None:
                content, guarded = table_bytes(table, kind, raw)
                _save_with_table(file if recording else None, Path(out), content, int(added[0]))
            elif recording:
                file.save()
        if guarded:
            notes.append(
                f"An apostrophe was put before {guarded:,} cells that a spreadsheet would run as formulas. "
                "For a program to read, pass raw=True, or write .xlsx or .parquet."
            )
        if not recording:
            warnings.warn(f"{self.path} is read-only, so nothing was recorded", stacklevel=2)
        return Decided(table, decision, batch.number if recording else None, notes)

    def update(
        self,
        outcomes: Any = None,
        *,
        reward: str = "reward",
        key: str | None = None,
        arm: str | None = None,
        batch: int | str | None = None,
        combine: str | None = None,
        otherwise: float | None = None,
        add: bool = False,
        cost: bool | None = None,
        new_scale: bool = False,
        **reading: Any,
    ) -> Updated:
        """Join rewards to their decisions, and let the agent learn from the record. A later reward replaces an earlier.

        Args:
            outcomes: a file, a DataFrame or dicts. Its rows find their decisions by `decision_id`, by the key, or
                else by their contexts and arms. With `batch` and `otherwise`, it may be left out.
            reward: its column of rewards, which is empty where none is known yet.
            key: its column of people's keys.
            arm: its column of the arms that were really given. By default, the one that `decide` wrote, if it is there.
            batch: a batch's number, the name of its file, or "last". It is needed if a key is in several. "all" gives
                `otherwise` to every batch.
            combine: "sum", "max" or "last", for several rewards of one decision in this table.
            otherwise: the reward of every decision that still waits, in the batches that the table speaks of, and in
                earlier ones that are small enough to have had no row in it by chance.
            add: add to earlier rewards, and do not replace them.
            cost: whether less is better. By default, as in the log.
            new_scale: accept rewards that seem to be in another unit or coding than the known ones.
            reading: as for `decide`.

        Keys match whatever their case or leading zeros, unless two differ only so. A table with nothing new is refused.
        With `add`, over 500 rows that only repeat the rewards of an update without it count as the same table.
        """
        _check_reading("update", reading)
        if combine is not None:
            checks.choice("way to combine", combine, WAYS_TO_COMBINE)
        if otherwise is not None:
            otherwise = checks.number("otherwise", otherwise, -checks.MAX_REWARD)
        if outcomes is None and (batch is None or otherwise is None):
            raise ValueError("give a table of outcomes, or both batch= and otherwise=")
        with changing(self.path) as file:
            updating, everywhere = Updating(file), batch == "all" and not file.record.batches_called("all")
            chosen = None if batch is None or everywhere else file.record.batch_called(batch)
            sign = file.encoder.reward_sign
            if cost is not None:
                sign = -1 if checks.flag("cost", cost) else 1
            found = Outcomes.none()
            if outcomes is not None:
                reader = OutcomeReader(file, outcomes, Columns(reward, key, arm), chosen, sign, reading)
                found = reader.read(add)
            entry = entry_for(file.record, found, combine=combine, add=add, sign=sign)
            if otherwise is not None:
                named = [number for number in file.record.batches if everywhere or (chosen and number == chosen.number)]
                entry = with_the_rest(entry, file, found, named, sign * otherwise + 0.0)
            done = updating.enter(entry, found, new_scale)
            file.save()
        return done

    def undo(self) -> Updated:
        """Take back the last update. Called again, it takes back the one before."""
        with changing(self.path) as file:
            done = Updating(file).undo()
            file.save()
        return done

    def add_arm(self, name: str) -> list[str]:
        """Give the agent one more arm. Returns the names of all."""
        with changing(self.path) as file:
            names = Updating(file).add_arm(name)
            file.save()
        return names

    def status(self, plot: str | os.PathLike[str] | None = None) -> dict[str, Any]:
        """The counts, and each arm's share and mean, overall and under "batches". `plot` is a file for a picture.

        "values" has each arm's value, and "differences" each later arm's less the first's. Their intervals hold
        however often you look. Read "warnings" first.
        """
        file = CampaignFile(self.path)
        status = status_of(file)
        if plot is not None:
            from tl_bandit_lab.campaign.status_plot import plot_status
            from tl_bandit_lab.output.figures import save_figure

            save_figure(plot_status(status, "reward" if file.encoder.reward_sign > 0 else "cost"), plot)
        return status

    def log(self) -> Log:
        """The decisions that have a reward, in the order made, less held batches. Its arms are the drawn ones.

        It has propensities if every decision's is known, and its units are the keys. Its notes say what it leaves out.
        It also carries the batches, every arm's chance and the decisions that still wait, which `evaluate` allows for.
        """
        file = CampaignFile(self.path)
        return log_of(file, held_batches(file.record, file.task.source.rewards))


def _check_reading(method: str, reading: dict[str, Any]) -> None:
    checks.known_keywords(method, reading, ("decimal", "encoding", "sheet", "dayfirst", "columns"))


def _format_of_new(out: Path) -> str:
    refuse_to_replace(out)
    return table_format(out)


def _save_with_table(file: CampaignFile | None, out: Path, table: bytes, first_row: int) -> None:
    """The table is on disk before the record is saved, and takes its name just after. So none goes out unrecorded."""
    try:
        with replacing(out, new=True) as draft:
            draft.write(table)
            draft.flush()
            os.fsync(draft.fileno())
            if file:
                file.save()
    except FileExistsError:  # another program took the name meanwhile
        if file:
            file.record.remove(slice(first_row, None))
            file.save()
        raise
