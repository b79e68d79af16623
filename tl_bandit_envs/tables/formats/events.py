"""From events, whose fields go by name, to a table."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from tl_bandit_envs import checks
from tl_bandit_envs.tables.formats.frames import from_frame
from tl_bandit_envs.tables.formats.header import MAX_COLUMNS, Request, field_called, last_name, loose
from tl_bandit_envs.tables.formats.text_encoding import Decoder
from tl_bandit_envs.tables.formats.unpacking import Source
from tl_bandit_envs.tables.formats.vowpal_actions import ChosenActions
from tl_bandit_envs.tables.table import Column, Table


class Event(NamedTuple):
    """The name of a nested field has dots. All but `fields` are Vowpal Wabbit's."""

    line: int
    fields: Mapping[str, Any]
    features: Mapping[str, Any] = {}  # a number that an event leaves out of these is 0
    action: Mapping[str, str] = {}  # what tells the chosen action from the others on offer


def lines_of(source: Source, request: Request) -> Iterator[tuple[int, str]]:
    blocks = Decoder(source.name, request.encoding, ", or pass encoding=").lines(source.pieces())
    return enumerate((line for block in blocks for line in block.decode().split("\n")[:-1]), start=1)


def from_events(name: str, events: Iterable[Event], request: Request, action: str, cost: str) -> Table:
    """`action` and `cost` are the fields that hold those parts of Vowpal Wabbit's label."""
    fields, actions, lines = _Fields(name, request), ChosenActions(), list[int]()
    for event in events:
        fields.add(event)
        if event.fields.get(action) is not None:
            actions.add(event.line, event.fields[action], event.action)
        lines.append(event.line)
        if len(lines) > checks.MAX_SOURCE_ROWS:
            raise ValueError(f"{name} is past the limit of {checks.MAX_SOURCE_ROWS:,} rows")
    columns, costs, action_names = {}, [], {}
    for column in request.wanted:
        if (named := actions.called(column)) is not None:
            columns[column] = _series(named, lines, None, object)
        elif (path := fields.path_of(column)) is not None:
            columns[column] = fields.series(path, lines, object if column in request.names else None)
            if loose(last_name(path)) == loose(cost) and path not in fields.features:
                costs.append(column)
            if path == action and (named := actions.names(name)):
                action_names[column] = Column.of(_series(named, lines, None, object))
        elif fields.is_sparse(column):
            columns[column] = pd.Series(0.0, lines)
    table = from_frame(name, pd.DataFrame(columns, index=lines), request, "line")
    if request.verbatim:
        every = {path: _series(values, lines, None, object) for path, values in fields.kept.items()}
        table = replace(table, verbatim=pd.DataFrame(every, index=lines))
    return replace(table, delimiter=",", costs=tuple(costs), action_names=action_names)


class _Fields:
    """Only those that could be a wanted column are kept."""

    def __init__(self, name: str, request: Request) -> None:
        self._name, self._request, self._wanted = name, request, set(map(loose, request.wanted))
        self._is_kept: dict[str, bool] = {}
        self.kept: dict[str, dict[int, object]] = {}  # by field, and then by line
        self.features: set[str] = set()

    def add(self, event: Event) -> None:
        if len(event.fields) + len(event.features) > MAX_COLUMNS:
            raise ValueError(f"record {event.line} of {self._name} is past the limit of {MAX_COLUMNS:,} fields")
        self.features.update(event.features)
        for path, value in (*event.fields.items(), *event.features.items()):
            if path not in self._is_kept:
                if len(self._is_kept) > 100 * MAX_COLUMNS:
                    raise ValueError(f"{self._name} has too many different fields: the limit is {100 * MAX_COLUMNS:,}")
                self._is_kept[path] = self._request.verbatim or bool(
                    self._wanted & {loose(path), loose(last_name(path))}
                )
            if self._is_kept[path]:
                self.kept.setdefault(path, {})[event.line] = value

    def path_of(self, column: str) -> str | None:
        """A context is looked for among the features first, since one may have the name of a part of the label."""
        features: Collection[str] = self.features if column in self._request.contexts else ()
        path = field_called(column, [path for path in self.kept if path in features], self._name)
        path = path or field_called(column, self.kept, self._name)
        if path is None and column not in self._request.optional and not self.is_sparse(column):
            raise ValueError(f"{self._name} has no column {column!r}; {checks.hint(column, list(self._is_kept)[:40])}")
        return path

    def is_sparse(self, column: str) -> bool:
        return bool(self.features) and column in self._request.sparse

    def series(self, path: str, lines: list[int], kind: object) -> pd.Series:
        values, absent = self.kept[path], None
        if path in self.features and not any(isinstance(value, str) for value in values.values()):
            absent = False if all(isinstance(value, bool | None) for value in values.values()) else 0.0
        return _series(values, lines, absent, kind)


def _series(by_line: Mapping[int, object], lines: list[int], absent: object, kind: object) -> pd.Series:
    return pd.Series([by_line.get(line, absent) for line in lines], lines, kind)
