"""A user's own log, from a spreadsheet to a SourceData."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from tl_bandit_envs.tables import TableLike
from tl_bandit_envs.tables.columns.encoder import Encoder
from tl_bandit_envs.task import SourceData, Task

if TYPE_CHECKING:
    import pandas as pd

    from tl_bandit_envs.tables.columns.schema import Schema
    from tl_bandit_envs.tables.table import Table


@dataclass(frozen=True, eq=False)
class Decisions:
    """Internal: every decision behind a log, in order, with or without a reward, and all that is known of them."""

    rows: SourceData  # a reward that has not come is 0 here
    rewarded: np.ndarray  # which of them are the log's rows
    batches: np.ndarray | None = None  # the number of each one's batch
    chances: np.ndarray | None = None  # (rows, K) where a campaign drew the arms, so that they are beyond doubt
    warnings: Sequence[str] = ()
    learners: Sequence[str] = ()  # the digests of saved agents that have learnt from them

    def lie_behind(self, source: SourceData) -> bool:
        """They do not, if the log has since been given other rows."""
        own = (getattr(self.rows, name)[self.rewarded] for name in ("contexts", "arms", "rewards"))
        return all(map(np.array_equal, own, (source.contexts, source.arms, source.rewards)))


@dataclass(frozen=True, eq=False)
class Log:
    """What `read_log` returns. Arm k is `arm_names[k]`, and `dropped` counts the rows left out as incomplete.

    `types` gives each column's "type" and the reader's "guess", and `notes` what it guessed about the file.
    Site s of `source.sites` is `site_names[s]`. Both are None for a log with no sites.
    `decisions` is for `evaluate`: the rows that had no reward, and what a campaign's record knows.
    """

    source: SourceData
    arm_names: list[str]
    encoder: Encoder
    dropped: int
    types: dict[str, dict[str, str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    site_names: list[str] | None = None
    decisions: Decisions | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in ("site_names", "decisions"):
            if getattr(self, name) is None:
                del vars(self)[name]  # held only if there are any, as a source's sites are

    def encode(
        self, rows: TableLike, *, decimal: str | None = None, encoding: str | None = None, dayfirst: bool | None = None
    ) -> np.ndarray:
        """Raw rows as an (n, dim) array of contexts."""
        return self.encoder.encode(rows, decimal=decimal, encoding=encoding, dayfirst=dayfirst)

    def table(self) -> "pd.DataFrame":
        """The context columns of its rows, in the user's own names, units and spellings."""
        return self.encoder.decode(self.source.contexts, vars(self).get("_gaps", {}))

    def task(self, horizon: int) -> Task:
        """A Task for about that many new decisions. An agent saves its encoder and arm names with it."""
        return Task(
            n_arms=len(self.arm_names),
            horizon=horizon,
            dim=self.encoder.dim,
            source=self.source,
            reward_scale=reward_scale(self.source.rewards),
            arm_names=self.arm_names,
            encoder=self.encoder,
            site_names=self.site_names,
        )


def read_log(
    data: TableLike,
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
    numeric: Sequence[str] | None = None,
    dayfirst: bool | None = None,
    site: str | None = None,
    unit: str | None = None,
) -> Log:
    """Read a log from a file, a list of files or a DataFrame. docs/reading.md lists the formats, and what is guessed.

    Args:
        context, arm, reward, propensity: the names of those columns. For a plain A/B test, `context` is [].
        cost: the reward column holds costs. They are negated, so give `update` negated costs too.
        missing: "refuse" rows with missing values, "drop" them, or "fill" contexts: a number gets the median, and a
            missing category or yes/no is a value of its own. An arm, a reward or a site is never made up: "fill"
            drops those rows. `evaluate` allows for the rows that lacked only their reward.
        categorical, numeric: context columns to read as categories, or as numbers, whatever they look like.
        arm_names: all the arms in order, including any that the log never pulled.
        columns: names for all the columns of a file with no header.
        decimal, encoding, sheet: for files that leave these in doubt.
        dayfirst: whether 01/02/2024 is the first of February, where no other date shows it.
        site: the column that says where each row came from. Without it, each file of a list is a site.
        unit: the column that names the person or household, if one may have several rows. Blanks stand alone.

    Several files may differ in format and in the order of their columns, but must use the same units. Times with a zone
    are converted to UTC. A year of two digits is from 1969 to 2068, but not in the future if its column reaches back
    before 2000. In Stata and SPSS, a column in which only a few numbers have a label stays numbers, and a label such
    as "Refused" is missing. In a .dsjson file, events marked `_skipLearn` are left out, and where `pdrop` differs the
    others are thinned at random to match.
    """
    from tl_bandit_envs.tables.columns.schema import Schema

    if arm is None or reward is None:
        raise TypeError("arm and reward must name columns")
    options = {"columns": columns, "decimal": decimal, "encoding": encoding, "sheet": sheet}
    roles = context, arm, reward, propensity, cost, missing, categorical, arm_names
    schema = Schema(*roles, numeric=numeric, dayfirst=dayfirst, site=site, unit=unit, file_options=options)
    return _log_of(schema, schema.read(data))


def read_log_with_arms(data: TableLike, column: str, **keywords: Any) -> tuple[Log, np.ndarray]:
    """`read_log`, and for each of its rows the arm in one more column, such as those that a rule proposes."""
    from tl_bandit_envs.tables.columns.arms import required_arms
    from tl_bandit_envs.tables.columns.schema import Schema

    options = {name: keywords.pop(name) for name in ("columns", "decimal", "encoding", "sheet")}
    schema = Schema(**keywords, file_options=options)
    table = schema.read(data, also=column)
    log = _log_of(schema, table)
    return log, required_arms(table if schema.kept is None else table.only(schema.kept), column, log.arm_names)


def _log_of(schema: "Schema", table: "Table") -> Log:
    encoder, names, (records,) = schema.convert([table])
    source = SourceData.of_checked(**records._asdict())
    dropped = len(table) - len(records.arms)
    decisions = None
    if dropped and (found := schema.with_unrewarded(table, encoder)):
        decisions = Decisions(SourceData.of_checked(**found[0]._asdict()), found[1])
    log = Log(source, names, encoder, dropped, schema.types, list(table.notes), schema.site_names, decisions)
    if schema.gaps:
        vars(log)["_gaps"] = schema.gaps
    return log


def reward_scale(rewards: np.ndarray) -> float:
    """The range of the rewards, less their extremes."""
    return float(np.ptp(np.quantile(rewards, [0.01, 0.99])) or np.ptp(rewards) or 1)
