"""The two tables of a campaign: the people to decide on, and the same rows with their outcomes."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tl_bandit_envs.data import cells
from tl_bandit_envs.data.columns.encoder import Encoder

if TYPE_CHECKING:
    import pandas as pd


class Outcomes(NamedTuple):
    """The rows that have an arm and a reward."""

    contexts: np.ndarray
    arms: np.ndarray
    rewards: np.ndarray
    ids: list[str] | None
    waiting: int  # the rows that have no reward yet


def read_people(encoder: Encoder, data: Any, **reading: Any) -> tuple["pd.DataFrame", np.ndarray]:
    """Every column as it is written, and the contexts."""
    import pandas as pd

    table = encoder._table(data, everything=True, **reading)
    found = {name: column.distinct for name, column in table.columns.items()}
    return pd.DataFrame(
        {name: np.array(each, object)[codes] for name, (codes, each) in found.items()}
    ), encoder._encode(table)


def read_outcomes(
    encoder: Encoder,
    arm_names: list[str],
    data: Any,
    arm: str,
    reward: str,
    id_column: str,
    cost: bool | None,
    **reading: Any,
) -> Outcomes:
    """Costs are negated, by default if the log's were."""
    from tl_bandit_envs.data.columns import kinds
    from tl_bandit_envs.data.columns.arms import arm_numbers

    table = encoder._table(data, [reward], [arm, id_column], optional=[id_column], **reading)
    arms, rewards = arm_numbers(table, arm, arm_names), kinds.outcome(table, reward).values
    known = ~np.isnan(rewards)
    if (armless := known & np.isnan(arms)).any():
        raise ValueError(f"{table.name} has a reward but no {arm!r} at {table.where(armless)}")
    if not known.any():
        raise ValueError(f"column {reward!r} of {table.name} has no values")
    kinds.warn_of_extremes(rewards[known], reward)
    table, ids = table.only(known), None
    if id_column in table.columns:
        codes, found = table.columns[id_column].distinct
        if (blank := codes == len(found) - 1).any():
            raise ValueError(f"{table.name} has no {id_column!r} at {table.where(blank)}")
        ids = [cells.tidy(found[code]) for code in codes]
    sign = -1 if (encoder._cost if cost is None else cost) else 1
    return Outcomes(
        encoder._encode(table), arms[known].astype(np.int64), sign * rewards[known], ids, int((~known).sum())
    )
