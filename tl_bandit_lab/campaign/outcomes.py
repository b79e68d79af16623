"""A table of outcomes, read and joined to the record."""

import contextlib
import hashlib
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tl_bandit_envs.tables import LaterTable, TableLike
from tl_bandit_lab.campaign import joining, unrecorded_decisions
from tl_bandit_lab.campaign.file import CampaignFile
from tl_bandit_lab.campaign.joining import NONE
from tl_bandit_lab.campaign.people import DECISION, PROBABILITY
from tl_bandit_lab.campaign.record import Batch

USUAL_ARM_COLUMN = "arm"
_SAME_PEOPLE = 0.9  # the share of rows that must have their decisions' contexts
_COINCIDENCE = 500  # rows; a longer table whose rewards come again is surely the same table


class Outcomes(NamedTuple):
    """One entry for each row of the table that belongs to a decision."""

    rows: np.ndarray  # of the record
    arms: np.ndarray  # that were given; NaN where the table does not say
    rewards: np.ndarray  # costs are negated; NaN where there is none yet
    table: LaterTable | None
    notes: list[str]
    cells: str = ""  # a digest of the whole table, where it may be needed

    @classmethod
    def none(cls) -> "Outcomes":
        return cls(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), None, [])


class Columns(NamedTuple):
    reward: str
    key: str | None
    arm: str | None  # None for the one that `decide` wrote


class OutcomeReader:
    """Rows that belong to no decision on record are entered there, if the table has their contexts."""

    def __init__(
        self,
        file: CampaignFile,
        data: TableLike,
        columns: Columns,
        batch: Batch | None,
        sign: int,
        reading: dict[str, Any],
    ) -> None:
        self._file, self._record, self._data, self._reading = file, file.record, data, reading
        self._columns, self._batch, self._sign, self._notes = columns, batch, sign, list[str]()
        batches = list(self._record.batches.values())[::-1]
        self._arm_columns = [columns.arm] if columns.arm else [*(each.arm_column for each in batches), USUAL_ARM_COLUMN]
        self._key_columns = [columns.key] if columns.key else [each.key_column for each in batches if each.key_column]

    def read(self, add: bool) -> Outcomes:
        table = self._table(contexts=False)
        ids = table.labels(DECISION) if DECISION in table else np.full(len(table), "", object)
        key = next((name for name in self._key_columns if name in table), None)
        rows = self._by_key(table, key) if key and not ids.any() else None
        if rows is None:
            rows = self._by_id_or_content(table, ids)
        table, rows = table.only(rows != NONE), rows[rows != NONE]
        if key and ids.any():
            joining.refuse_other_keys(self._record, table, key, rows)
        if self._batch and (others := self._record.rows["batch"][rows] != self._batch.number).any():
            raise ValueError(
                f"{table.name} has decisions that are not of batch {self._batch.number}: {table.where(others)}"
            )
        rewards = self._sign * table.rewards(self._columns.reward) + 0.0
        if key and not ids.any() and (blank := np.isnan(rewards)).any():
            self._notes.append(f"Rows with a key but no reward: {blank.sum():,}, at {table.where(blank)}.")
        # An order's total that is merged over the rows of its items counts once.
        rewards[table.continues_a_merge(self._columns.reward) & (np.diff(rows, prepend=NONE) == 0)] = np.nan
        cells = self._cells_digest() if add or len(rows) <= _COINCIDENCE else ""
        return Outcomes(rows, self._given_arms(table, rows), rewards, table, self._notes, cells)

    def _cells_digest(self) -> str:
        """Of the whole table, in any order. An order's number or date tells a second order from the first again."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it has been read once
            options: dict[str, Any] = self._reading | {"contexts": False, "every_row": True, "verbatim": True}
            table = LaterTable.read(self._file.encoder, self._data, [self._columns.reward], **options)
        return hashlib.sha256("\n".join(sorted(table.rows_as_text())).encode(errors="replace")).hexdigest()

    def _by_key(self, table: LaterTable, key: str) -> np.ndarray | None:
        """None if nobody asked for the key, and the table's own contexts show that these are other decisions."""
        contexts = None
        if not (self._columns.key or self._batch) and self._arm_column_in(table):
            with contextlib.suppress(ValueError):
                contexts = self._table(contexts=True).contexts()
        try:
            rows, notes = joining.by_key(self._record, table, key, self._batch)
        except ValueError:
            if contexts is None:
                raise
            return None
        if contexts is not None:
            same = (rows != NONE) & np.isclose(contexts, self._record.contexts[rows]).all(axis=1)
            if same.mean() < _SAME_PEOPLE:
                return None
        self._notes += notes
        return rows

    def _table(self, contexts: bool) -> LaterTable:
        reward, key, arm = self._columns
        required = [name for name in (key, arm) if name]
        names = {name.casefold(): name for name in (DECISION, *self._key_columns, *self._arm_columns, *required)}
        taken = [reward, *(self._file.encoder.columns if contexts else ())]
        optional = [name for name in names.values() if name not in (*required, *taken)]
        numbers = [reward, PROBABILITY] if contexts and PROBABILITY not in taken else [reward]
        options: dict[str, Any] = self._reading | {
            "contexts": contexts,
            "optional": [*optional, *numbers[1:]],
            "every_row": True,
        }
        return LaterTable.read(self._file.encoder, self._data, numbers, [*required, *optional], **options)

    def _by_id_or_content(self, table: LaterTable, ids: np.ndarray) -> np.ndarray:
        rows = joining.by_id(self._record, ids)
        footer = table.in_footer & (rows == NONE)
        if not ids.any() and footer.any():  # with no ids, a last row that names an arm is an outcome
            arm_column = self._arm_column_in(table)
            footer[footer] = table.only(footer).labels(arm_column) == "" if arm_column else True
        if footer.any():
            self._notes.append(f"Left out, as totals or remarks: {table.where(footer)}.")
        unknown = (rows == NONE) & ~footer
        if ids.any():
            blank = unknown & (ids == "")
            if blank.any() and (lost := blank & (table.labels(self._columns.reward) != "")).any():
                raise ValueError(f"{table.name} has a reward but no {DECISION!r} at {table.where(lost)}")
            unknown &= ~blank
            self._refuse_altered_ids(table, ids, unknown)
        if unknown.any():
            rows[unknown] = self._unrecorded(table, ids, unknown)
        return rows

    def _refuse_altered_ids(self, table: LaterTable, ids: np.ndarray, unknown: np.ndarray) -> None:
        """An id that stands among ours, but is not on record, is no new decision."""
        ours = {batch.prefix for batch in self._record.batches.values() if batch.decided_here}
        prefixes = np.array([unrecorded_decisions.prefix_and_place(each)[0] for each in ids[unknown]], object)
        recorded = joining.by_id(self._record, ids[~unknown]) if unknown.any() else np.zeros(0, int)
        beside_ours = not np.isnan(self._record.rows["probability"][recorded[recorded != NONE]]).all()
        altered = unknown.copy()
        altered[unknown] = [prefix in ours or (beside_ours and not prefix) for prefix in prefixes]
        if altered.any():
            found = f"{ids[altered.argmax()]!r} at {table.where(altered)} of {table.name}"
            raise ValueError(f"{found} is not the id of a decision. Was it altered?")

    def _unrecorded(self, table: LaterTable, ids: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        """The record's row for each of the table's unknown ones."""
        cause = f"{table.name} has no {DECISION!r}, and no key= is given"
        if ids.any():
            cause = f"the decision {ids[unknown][0]!r} of {table.name} is not on record"
        try:
            whole = self._table(contexts=True).only(unknown)
        except ValueError as error:
            raise ValueError(f"{cause}, so the contexts and the arms are needed. But {error}") from None
        if (arm_column := self._arm_column_in(whole)) is None:
            raise ValueError(f"{cause}, so the arms are needed. Name their column in arm=")
        usable, outcomes = self._as_numbers(whole, arm_column)
        rows, ids = np.full(len(whole), NONE), ids[unknown]
        old = unrecorded_decisions.learnt_before(self._file.learnt_before, outcomes, ids[usable])
        if old.any():
            self._notes.append(f"{old.sum():,} rows had been learnt already, before there was a record.")
        if np.isnan(outcomes[~old, -1]).all():
            self._notes.append("No other row has a reward.")
            return rows
        known = joining.by_content(self._record, outcomes, self._batch)
        if known is not None and not (ids.any() and any(self._record.ids[row] for row in known)):
            rows[usable] = known
            return rows
        labels = Path(table.name).name, len(self._file.arm_names), arm_column
        rows[usable] = unrecorded_decisions.enter(
            self._record, outcomes, _probabilities(whole.only(usable)), ids[usable], labels
        )
        self._file.replay.settle(rows[usable][old])
        self._notes.append(f"{len(outcomes):,} rows were not on record, so their contexts and arms are the table's.")
        if not ids.any():
            self._notes.append(f"With no {DECISION}, rows that you give again in another table may count twice.")
        return rows

    def _as_numbers(self, table: LaterTable, arm_column: str) -> tuple[np.ndarray, np.ndarray]:
        """Which rows can go on record, and their (context..., arm, reward)."""
        arms, rewards = table.arms(arm_column, self._file.arm_names), table.rewards(self._columns.reward)
        if (armless := np.isnan(arms) & ~np.isnan(rewards)).any():
            raise ValueError(f"{table.name} has a reward but no {arm_column!r} at {table.where(armless)}")
        usable = ~np.isnan(arms)
        try:
            contexts = table.only(usable).contexts()
        except ValueError:  # a row that has no reward yet must not keep the others out
            usable = ~np.isnan(rewards)
            contexts = table.only(usable).contexts()
        return usable, np.column_stack([contexts, arms[usable], self._sign * rewards[usable] + 0.0])

    def _arm_column_in(self, table: LaterTable) -> str | None:
        return next((name for name in self._arm_columns if name in table), None)

    def _given_arms(self, table: LaterTable, rows: np.ndarray) -> np.ndarray:
        """Each batch has the column that `decide` wrote, since the user's table may have its own "arm"."""
        arms, numbers = np.full(len(rows), np.nan), self._record.rows["batch"][rows]
        columns = {number: self._columns.arm or batch.arm_column for number, batch in self._record.batches.items()}
        for column in set(columns.values()):
            own = np.isin(numbers, [number for number, name in columns.items() if name == column])
            if column in table and own.any():
                arms[own] = table.only(own).arms(column, self._file.arm_names)
        return arms


def _probabilities(table: LaterTable) -> np.ndarray:
    """Those that `decide` wrote, if the table still has them."""
    if PROBABILITY in table and DECISION in table:
        with contextlib.suppress(ValueError):
            values = table.numbers(PROBABILITY)
            return np.where((values > 0) & (values <= 1), values, np.nan)
    return np.full(len(table), np.nan)
