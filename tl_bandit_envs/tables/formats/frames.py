"""Rows that are already in memory: a DataFrame, a dict, or a list."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from tl_bandit_envs import checks
from tl_bandit_envs.tables.formats.header import Request, field_called, loose, positions
from tl_bandit_envs.tables.table import Column, Table

if TYPE_CHECKING:
    import pyarrow as pa


def from_frame(name: str, frame: pd.DataFrame, request: Request, unit: str = "row") -> Table:
    checks.integer(f"the number of rows in {name}", len(frame), 0, checks.MAX_SOURCE_ROWS)
    if indexed := [level for level in frame.index.names if level is not None and level not in frame]:
        frame = frame.reset_index(indexed)
    header = [next((part for part in each[::-1] if part), "") if isinstance(each, tuple) else each for each in frame]
    nested = _nested_fields(name, frame, header, request)
    places = positions([*header, *nested], request, name)
    found = {column: nested[column] if column in nested else frame.iloc[:, i] for column, i in places.items()}
    columns = {column: Column.of(series, column in request.names) for column, series in found.items()}
    verbatim = frame.set_axis(header, axis=1) if request.verbatim else None
    headers = {column: str(header[i]) for column, i in places.items() if column not in nested}
    return Table(name, columns, frame.index, unit, decimal=request.decimal, headers=headers, verbatim=verbatim)


def _nested_fields(name: str, frame: pd.DataFrame, header: list[object], request: Request) -> dict[str, pd.Series]:
    """The wanted columns that are fields inside another, whose cells are dicts."""
    known = set(map(loose, header))
    if not (absent := [column for column in request.wanted if loose(column) not in known]):
        return {}
    fields: dict[str, pd.Series] = {}
    for outer, (_, series) in zip(header, frame.items(), strict=True):
        if series.dtype == object and isinstance(next(iter(series.dropna()), None), dict):
            inner = pd.json_normalize([cell if isinstance(cell, dict) else {} for cell in series])
            fields |= {f"{outer}.{path}": values for path, values in inner.items()}
    return {column: fields[path] for column in absent if (path := field_called(column, fields, name))}


def as_frame(rows: Any, columns: Sequence[str]) -> pd.DataFrame:
    """`columns` name the values of rows that have no names of their own."""
    if isinstance(rows, pd.DataFrame):
        return rows
    if type(rows).__module__.startswith("polars"):  # its own conversion needs pyarrow
        whole = rows.collect() if hasattr(rows, "collect") else rows
        return pd.DataFrame({each.name: _from_polars(each) for each in whole.get_columns()})
    if hasattr(rows, "to_pandas"):
        return from_arrow(rows) if type(rows).__module__.startswith("pyarrow") else rows.to_pandas()
    if getattr(getattr(rows, "dtype", None), "names", None):
        return pd.DataFrame(rows.reshape(-1))
    rows = _named(rows)
    if isinstance(rows, Mapping | pd.Series):
        one_row = not any(pd.api.types.is_list_like(value) for _, value in rows.items())
        return pd.DataFrame([dict(rows)] if one_row else dict(rows))
    if not pd.api.types.is_list_like(rows) or hasattr(rows, "read"):
        raise TypeError(f"expected a path, a DataFrame, a dict or a list of rows; got {type(rows).__name__}")
    rows = list(map(_named, rows))
    if rows and isinstance(rows[0], Mapping):
        return pd.DataFrame(rows)
    if rows and not pd.api.types.is_list_like(rows[0]):
        rows = [rows]
    if any(len(row) != len(columns) for row in rows):
        raise ValueError(f"each row must have {len(columns)} values: {', '.join(columns)}")
    return pd.DataFrame(rows, columns=list(columns))


def from_arrow(table: "pa.Table", **options: Any) -> pd.DataFrame:
    """Long whole numbers stay whole beside an empty cell."""
    whole = {"int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()}
    gappy = {str(column.type) for column in table.columns if column.null_count} & whole.keys()
    return table.to_pandas(types_mapper=lambda kind: whole[str(kind)] if str(kind) in gappy else None, **options)


def _from_polars(column: Any) -> Any:
    return pd.array(column.to_list()) if column.dtype.is_integer() and column.null_count() else column.to_numpy()


def _named(row: Any) -> object:
    """A row that knows its columns' names, as a dict."""
    if hasattr(row, "_asdict"):
        return row._asdict()
    if hasattr(row, "__dataclass_fields__"):
        return {name: getattr(row, name) for name in row.__dataclass_fields__}
    return dict(row) if hasattr(row, "keys") else row
