"""From one encoder's contexts to those that another would have made of the same rows."""

from collections.abc import Sequence

import numpy as np

from tl_bandit_envs.tables import cells
from tl_bandit_envs.tables.columns.categories import GAP, Categories
from tl_bandit_envs.tables.columns.scaling import Numbers, YesNoWithGap


def recoded(
    old: Sequence[Numbers | Categories], new: Sequence[Numbers | Categories], contexts: np.ndarray
) -> np.ndarray:
    axes, columns = {cells.loose_key(part.column): axis for axis, part in enumerate(old)}, []
    for part in new:
        if (axis := axes.get(cells.loose_key(part.column))) is None:
            raise ValueError(f"the agent needs the column {part.column!r}, which is not in the log's context")
        before = old[axis]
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
