"""Several files' tables as one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tl_bandit_envs import checks
from tl_bandit_envs.tables.table import Column, Table

_MOST_NAMED = 3  # files in a message


@dataclass(frozen=True, eq=False)
class JoinedTable(Table):
    """`places` has each row's number among the `parts`. They are kept, since each spells numbers and dates its way."""

    parts: tuple[Table, ...] = ()
    part_names: tuple[str, ...] = ()  # as sites

    @classmethod
    def of(cls, parts: Sequence[Table], part_names: Sequence[str]) -> "JoinedTable":
        lengths = list(map(len, parts))
        checks.integer("the number of rows in all the files", sum(lengths), 0, checks.MAX_SOURCE_ROWS)
        marks = {part.shown_decimal for part in parts} - {None}
        return cls(
            "the log",
            {name: _joined([part.columns[name] for part in parts], lengths) for name in parts[0].columns},
            np.repeat(np.arange(len(parts), dtype=np.int32), lengths),
            decimal=parts[0].decimal,
            shown_decimal=marks.pop() if len(marks) == 1 else None,
            notes=tuple(f"{part.name}: {note}" for part in parts for note in part.notes),
            parts=tuple(parts),
            part_names=tuple(part_names),
        )

    def only(self, rows: np.ndarray) -> Table:
        columns = {name: column.only(rows) for name, column in self.columns.items()}
        parts = tuple(part.only(own) for part, own in self._shared_out(rows))
        return replace(self, columns=columns, places=self.places[rows], parts=parts)

    def where(self, rows: np.ndarray, limit: int = 5) -> str:
        places = [f"{part.where(own, limit)} in {part.name}" for part, own in self._shared_out(rows) if own.any()]
        if limit == 1:
            return places[0]
        if len(places) > _MOST_NAMED:
            places[_MOST_NAMED:] = ["..."]
        return "; ".join(places)

    def _shared_out(self, rows: np.ndarray) -> Iterator[tuple[Table, np.ndarray]]:
        """Each part, with its segment of a mask."""
        ends = np.cumsum([len(part) for part in self.parts])
        return zip(self.parts, np.split(rows, ends[:-1]), strict=True)


def _joined(columns: list[Column], lengths: list[int]) -> Column:
    if all(column.timed for column in columns):
        return replace(Column.joined(columns, lengths), timed=True)
    if all(column.ordered and column.others == columns[0].others for column in columns):
        return replace(Column.joined(columns, lengths), ordered=True)
    return Column.joined([_spelt(column) if column.timed else column for column in columns], lengths)


def _spelt(times: Column) -> Column:
    """Beside another file's text, a date must not pass for a number of days."""
    codes, found = times.distinct
    return Column(None, codes, found)
