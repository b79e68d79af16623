"""Tables as checked arrays: the step that `read_log` and the table envs share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tl_bandit_envs import checks
from tl_bandit_envs.data import cells
from tl_bandit_envs.data.arms import arm_numbers, checked_arm_names, find_arm_names
from tl_bandit_envs.data.encoder import MISSING_POLICIES, Encoder, column_list, refuse_missing
from tl_bandit_envs.data.sources import read_table
from tl_bandit_envs.data.table import Table


class Records(NamedTuple):
    """Complete rows. For a labelled table `arms` are the labels, and there are no rewards."""

    contexts: np.ndarray
    arms: np.ndarray
    rewards: Any = None
    propensities: Any = None


@dataclass
class Schema:
    """Which columns mean what, and how to read them. The fields are `read_log`'s keywords."""

    context: Any
    arm: Any
    reward: Any = None
    propensity: Any = None
    cost: bool = False
    missing: str = "refuse"
    categorical: Any = None
    arm_names: Any = None
    cuts: Sequence[float] | None = None  # turn a numeric `arm` column into classes
    file_options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.context = column_list("context", self.context, at_least=1)
        self.categorical = column_list("categorical", self.categorical)
        for column in self.categorical:
            checks.choice("categorical column", column, self.context)
        self.arm, self.reward, self.propensity = (
            None if name is None else cells.tidy(name) for name in (self.arm, self.reward, self.propensity)
        )
        checks.choice("missing", self.missing, MISSING_POLICIES)
        if not isinstance(self.cost, bool):
            raise TypeError(
                f"cost must be True or False: it says that the reward column holds costs. Got {self.cost!r}"
            )
        self.file_options["columns"] = column_list("columns", self.file_options.get("columns")) or None

    def read(self, data: Any, also: str | None = None) -> Table:
        wanted = [*self.context, *(name for name in (self.arm, self.reward, self.propensity) if name is not None)]
        wanted += [also] if also is not None and also not in wanted else []
        table = read_table(data, wanted, self.categorical + [self.arm] * (self.cuts is None), **self.file_options)
        if not len(table):
            raise ValueError(f"{table.name} has no rows")
        return table

    def convert(self, tables: Sequence[Table]) -> tuple[Encoder, list[str], list[Records]]:
        """The encoder, fitted on the first table alone; the arms' names; and each table's records."""
        names = self._names(tables)
        encoder = self._fit(tables[0])
        complete, first = self._records(tables[0], encoder, names)
        if not complete.all():  # rows that were dropped must leave no trace
            encoder = self._fit(tables[0].only(complete))
            first = self._records(tables[0].only(complete), encoder, names)[1]
        return encoder, names, [first, *(self._records(table, encoder, names)[1] for table in tables[1:])]

    def _fit(self, table: Table) -> Encoder:
        return Encoder._fit(table, self.context, self.categorical, fills=self.missing == "fill")

    def _names(self, tables: Sequence[Table]) -> list[str]:
        if self.cuts is not None:
            cuts = [cells.tidy(cut) for cut in self.cuts]
            names = [f"below {cuts[0]}", *(f"from {cut}" for cut in cuts)]
        elif self.arm_names is not None:
            names = checked_arm_names(self.arm_names)
        else:
            names = find_arm_names(tables, self.arm)
        if len(names) < 2:
            raise ValueError(f"column {self.arm!r} has only the arms {names}; list all arms in arm_names=")
        checks.integer("the number of arms", len(names), 2, checks.MAX_ARMS)
        return names

    def _records(self, table: Table, encoder: Encoder, names: list[str]) -> tuple[np.ndarray, Records]:
        """Which rows are complete, and those rows."""
        contexts = encoder._read(table)
        outcomes = {self.arm: self._arms(table, names)}
        outcomes |= {name: table.numbers(name) for name in (self.reward, self.propensity) if name is not None}
        if self.propensity and (wrong := (outcomes[self.propensity] <= 0) | (outcomes[self.propensity] > 1)).any():
            raise ValueError(
                f"propensities must lie in (0, 1], but those of {table.name} do not at {table.where(wrong)}"
            )

        columns = dict(zip(self.context, contexts.T, strict=True)) | outcomes
        complete = np.ones(len(table), bool)
        for values in (contexts, *outcomes.values()):
            if np.isnan(values.sum()):  # a quick test that spares most files the search
                complete &= ~np.isnan(values).reshape(len(table), -1).any(axis=1)
        if not complete.all():
            if self.missing == "refuse":
                refuse_missing(table, columns, 'pass missing="drop" or "fill"')
            if not complete.any():
                raise ValueError(f"every row of {table.name} has missing values")
            contexts, outcomes = contexts[complete], {name: values[complete] for name, values in outcomes.items()}
        rewards = outcomes.get(self.reward)
        if self.cost and rewards is not None:
            rewards = -rewards
        return complete, Records(contexts, outcomes[self.arm].astype(np.int64), rewards, outcomes.get(self.propensity))

    def _arms(self, table: Table, names: list[str]) -> np.ndarray:
        if self.cuts is None:
            return arm_numbers(table, self.arm, names)
        values = table.numbers(self.arm)
        return np.where(np.isnan(values), np.nan, np.searchsorted(self.cuts, values, side="right"))
