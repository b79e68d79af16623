"""A user's own log, from a spreadsheet to a SourceData."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tl_bandit_envs import checks
from tl_bandit_envs.data.encoder import Encoder, column_list, refuse_missing
from tl_bandit_envs.task import SourceData, Task


@dataclass(frozen=True, eq=False)
class Log:
    """What `read_log` returns. Arm k is `arm_names[k]`, and `dropped` counts the rows left out as incomplete."""

    source: SourceData
    arm_names: list[str]
    encoder: Encoder
    dropped: int

    def encode(self, rows: Any, *, decimal: str | None = None, encoding: str | None = None) -> np.ndarray:
        """Raw rows as an (n, dim) array of contexts."""
        return self.encoder.encode(rows, decimal=decimal, encoding=encoding)

    def task(self, horizon: int) -> Task:
        """A Task for about that many new decisions. An agent saves its encoder and arm names with it."""
        return Task(
            n_arms=len(self.arm_names),
            horizon=horizon,
            dim=len(self.encoder.columns),
            source=self.source,
            reward_scale=reward_scale(self.source.rewards),
            arm_names=self.arm_names,
            encoder=self.encoder,
        )


def read_log(
    data: Any,
    context: Sequence[str] | str,
    arm: str,
    reward: str,
    *,
    propensity: str | None = None,
    cost: bool = False,
    missing: str = "refuse",
    categorical: Sequence[str] | None = None,
    arm_names: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Log:
    """Read a log from a CSV, TSV, Parquet or Excel file, or from a DataFrame.

    Args:
        context, arm, reward, propensity: the names of those columns.
        cost: the reward column holds costs. They are negated, so give `update` negated costs too.
        missing: "refuse" rows with missing values, "drop" them, or "fill" contexts with the median or the commonest
            category. An arm or a reward is never made up: "fill" drops those rows.
        categorical: context columns to read as categories whatever they hold.
        arm_names: all the arms in order, including any that the log never pulled.
        columns: names for all the columns of a file with no header.
        decimal, encoding, sheet: for files that leave these in doubt.
    """
    from tl_bandit_envs.data.records import Schema

    if arm is None or reward is None:
        raise TypeError("arm and reward must name columns")
    options = {"columns": columns, "decimal": decimal, "encoding": encoding, "sheet": sheet}
    schema = Schema(context, arm, reward, propensity, cost, missing, categorical, arm_names, file_options=options)
    table = schema.read(data)
    encoder, names, (records,) = schema.convert([table])
    _warn_of_extremes(records.rewards, reward)
    # The contexts and arms are new and checked. The other columns may still be the caller's own arrays.
    copies = {
        name: np.array(column) for name in ("rewards", "propensities") if (column := getattr(records, name)) is not None
    }
    checks.integer("source rows × dim", records.contexts.size, 0, checks.MAX_SOURCE_CELLS)
    source = SourceData.__new__(SourceData)._adopt(**records._asdict() | copies)
    return Log(source, names, encoder, len(table) - len(records.arms))


def _warn_of_extremes(rewards: np.ndarray, column: str) -> None:
    low, high = np.quantile(rewards[:: 1 + len(rewards) // 20_000], [0.01, 0.99])
    for extreme in (rewards.min(), rewards.max()):
        if high > low and not low - 20 * (high - low) <= extreme <= high + 20 * (high - low):
            found = f"column {column!r} has a value of size {abs(extreme):g}, far beyond the rest"
            warnings.warn(f"{found}. If it is a code or a slip, remove it: agents go by means", stacklevel=3)


def reward_scale(rewards: np.ndarray) -> float:
    """The range of the rewards, less their extremes."""
    return float(np.ptp(np.quantile(rewards, [0.01, 0.99])) or np.ptp(rewards) or 1)


def read_population(encoder: Encoder, data: Any, *, missing: str, columns: Any = None, **reading: Any) -> np.ndarray:
    """The contexts of another population's complete rows."""
    from tl_bandit_envs.data.sources import read_table

    table = read_table(
        data, encoder.columns, encoder._text_columns, columns=column_list("columns", columns) or None, **reading
    )
    target = encoder._read(table)
    if missing == "refuse":
        refuse_missing(table, dict(zip(encoder.columns, target.T, strict=True)), 'pass missing="drop" or "fill"')
    target = target[~np.isnan(target).any(axis=1)]
    if not len(target):
        raise ValueError(f"{table.name} has no complete row")
    return target
