"""From contexts back to the user's own values."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from tl_bandit_envs.tables import cells
from tl_bandit_envs.tables.columns.categories import GAP, Categories
from tl_bandit_envs.tables.columns.encoder import Encoder, Numbers, YesNoWithGap
from tl_bandit_envs.tables.columns.profiles import NumberProfile
from tl_bandit_envs.tables.columns.user_column import UserColumn

if TYPE_CHECKING:
    import pandas as pd

_MOST_NAMES = 8


def recode(contexts: np.ndarray, old: Encoder, new: Encoder) -> np.ndarray:
    """The contexts that the new encoder would have made of the same rows."""
    convert = recoder(old, new)
    return convert(contexts) if convert else contexts


def recoder(old: Encoder, new: Encoder) -> Callable[[np.ndarray], np.ndarray] | None:
    """`recode` as a function of the contexts, or None if the two encode alike."""
    return None if old.describe()["parts"] == new.describe()["parts"] else functools.partial(_recoded, old, new)


def _recoded(old: Encoder, new: Encoder, contexts: np.ndarray) -> np.ndarray:
    axes, columns = {cells.loose_key(name): axis for axis, name in enumerate(old.columns)}, []
    for part in new._parts:
        if (axis := axes.get(cells.loose_key(part.column))) is None:
            raise ValueError(f"the agent needs the column {part.column!r}, which is not in the log's context")
        before = old._parts[axis]
        if isinstance(before, Numbers) and isinstance(part, Numbers) and before.timed == part.timed:
            places = part.place(before.value_at(contexts[:, axis]))
            if isinstance(before, YesNoWithGap):
                places[np.isclose(contexts[:, axis], before.usual)] = part.usual
            columns.append(places)
        elif isinstance(before, Categories) and isinstance(part, Categories):
            numbers = {cells.loose_key(name): i for i, name in enumerate(part.categories)}
            numbers |= {name: i for i, name in enumerate(part.categories)}
            numbers.setdefault(GAP, part.commonest)
            unseen = part.count - 1
            codes = [numbers.get(name, numbers.get(cells.loose_key(name), unseen)) for name in before.categories]
            columns.append(part.place(np.array([*codes, unseen]))[(contexts[:, axis] * before.count).astype(int)])
        else:
            raise ValueError(
                f"the column {part.column!r} was read as another type for the agent than for the log; "
                "read the log with categorical= or numeric= to match"
            )
    return np.column_stack(columns)


def decoded(encoder: Encoder, contexts: np.ndarray, gaps: Mapping[int, np.ndarray]) -> "pd.DataFrame":
    """The user's own values. `gaps` has, by axis, the rows whose number was filled in."""
    import pandas as pd

    columns = {}
    for axis, column in enumerate(user_columns(encoder)):
        values = column.values(contexts[:, axis])
        values[gaps.get(axis, slice(0))] = np.nan
        columns[column.name] = column.as_written(values)
    return pd.DataFrame(columns)


def filled_rows(encoder: Encoder, columns: Sequence[np.ndarray], kept: np.ndarray | None) -> dict[int, np.ndarray]:
    """By axis, the kept rows whose number is missing. Their contexts do not show it."""
    numbers = {axis: columns[axis] for axis, part in enumerate(encoder._parts) if isinstance(part, Numbers)}
    gaps = {axis: np.isnan(values if kept is None else values[kept]) for axis, values in numbers.items()}
    return {axis: np.flatnonzero(gap) for axis, gap in gaps.items() if gap.any()}


def user_columns(encoder: Encoder) -> list[UserColumn]:
    columns = []
    for part in encoder._parts:
        name, profile = part.column, encoder._profiles.get(part.column)
        unit = profile.unit if isinstance(profile, NumberProfile) else ""
        spelt, header = encoder._spellings.get(name, []), encoder._headers.get(name, name)
        columns.append(UserColumn(part, spelt, header, encoder._fills, unit))
    return columns


def ticks(encoder: Encoder, axis: int, shown: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Places along an axis of the contexts, and what the user calls them."""
    part = encoder._parts[axis]
    if isinstance(part, Categories):
        codes, counts = np.unique((shown * part.count).astype(int), return_counts=True)
        codes = np.sort(codes[np.argsort(-counts, kind="stable")[:_MOST_NAMES]])
        names = ["(missing)" if name == GAP else name for name in part.categories] + ["(new)"]
        return part.place(codes), [names[code][:12] for code in codes]
    if isinstance(part, YesNoWithGap):
        return part.place(np.array([0, part.gap, 1])), ["0", "(missing)", "1"]
    values = part.value_at(np.quantile(shown, [0.01, 0.2, 0.5, 0.8, 0.99], method="nearest"))
    digits = 0 if part.timed else 1 - int(np.floor(np.log10(part.spread)))
    values = np.unique(values.round(digits))
    values = values[np.diff(part.place(values), prepend=-1) > 0.1]
    labels = [str(np.datetime64(int(each), "D")) if part.timed else f"{each + 0.0:.10g}" for each in values]
    return part.place(values), labels
