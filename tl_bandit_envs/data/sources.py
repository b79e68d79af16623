"""A Table from a file of any supported kind, a DataFrame, or rows in memory."""

import bz2
import gzip
import lzma
import os
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tl_bandit_envs import checks
from tl_bandit_envs.data.delimited import read_delimited
from tl_bandit_envs.data.header import SEARCHED_ROWS, best_header, positions
from tl_bandit_envs.data.table import Table
from tl_bandit_envs.extras import require

MAX_FILE_BYTES = 4 * 10**9
_UNPACKERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


def read_table(
    data: Any,
    wanted: Sequence[str],
    names: Sequence[str] = (),
    *,
    columns: Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """The `wanted` columns. Those in `names` stay text, so that "NA" or "007" is not read as something else."""
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    if not isinstance(data, str | os.PathLike):
        table = _from_frame("the table", _as_frame(data, columns or wanted), wanted, decimal)
    else:
        path = Path(data).expanduser()
        checks.integer(f"the size of {path} in bytes", path.stat().st_size, 0, MAX_FILE_BYTES)
        with path.open("rb") as file:
            magic = file.read(4)
        if magic == b"PAR1":
            require("pyarrow", "tables")
            frame = pd.read_parquet(path)
            table = _from_frame(path.name, _with_named_index(frame), wanted, decimal)
        elif magic == b"PK\x03\x04":
            table = _from_workbook(path, wanted, columns, decimal, sheet)
        elif magic == b"\xd0\xcf\x11\xe0":
            raise ValueError(f"{path} is an old or password-protected Excel file; save it as .xlsx or CSV")
        else:
            table = read_delimited(
                path, _unpacked(path), wanted, names, columns=columns, decimal=decimal, encoding=encoding
            )
    checks.integer(f"the number of rows in {table.name}", len(table), 0, checks.MAX_SOURCE_ROWS)
    return table


def _unpacked(path: Path) -> bytes:
    if path.suffix not in _UNPACKERS:
        return path.read_bytes()
    try:
        with _UNPACKERS[path.suffix](path) as file:
            raw: bytes = file.read(MAX_FILE_BYTES + 1)
    except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
        raise ValueError(f"{path} could not be unpacked: {error}") from None
    checks.integer(f"the unpacked size of {path} in bytes", len(raw), 0, MAX_FILE_BYTES)
    return raw


def _with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.reset_index([name for name in frame.index.names if name is not None and name not in frame])


def _as_frame(rows: Any, columns: Sequence[str]) -> pd.DataFrame:
    if isinstance(rows, pd.DataFrame):
        return _with_named_index(rows)
    if isinstance(rows, Mapping | pd.Series):
        one_row = not any(pd.api.types.is_list_like(value) for _, value in rows.items())
        return pd.DataFrame([dict(rows)] if one_row else dict(rows))
    if not pd.api.types.is_list_like(rows) or hasattr(rows, "read"):
        raise TypeError(f"expected a path, a DataFrame, a dict or a list of rows; got {type(rows).__name__}")
    rows = list(rows)
    if rows and isinstance(rows[0], Mapping):
        return pd.DataFrame(rows)
    if rows and not pd.api.types.is_list_like(rows[0]):
        rows = [rows]
    if any(len(row) != len(columns) for row in rows):
        raise ValueError(f"each row must have {len(columns)} values: {', '.join(columns)}")
    return pd.DataFrame(rows, columns=list(columns))


def _from_frame(name: str, frame: pd.DataFrame, wanted: Sequence[str], decimal: str | None) -> Table:
    places = positions(list(frame.columns), wanted, name)
    chosen = frame.iloc[:, list(places.values())].set_axis(list(places), axis=1).reset_index(drop=True)
    return Table(name, chosen, frame.index.__getitem__, "row", decimal)


def _from_workbook(
    path: Path, wanted: Sequence[str], columns: Sequence[str] | None, decimal: str | None, sheet: str | None
) -> Table:
    require("openpyxl", "tables")
    try:
        with path.open("rb") as file:
            sheets = pd.read_excel(
                file, None, header=None, dtype=object, keep_default_na=False, na_values=[""], engine="openpyxl"
            )
    except (zipfile.BadZipFile, KeyError, SyntaxError, OSError) as error:
        raise ValueError(f"{path} is not an Excel workbook that can be read: {error}") from None
    if sheet is not None:
        sheets = {sheet: sheets[checks.choice("sheet", str(sheet), sheets)]}
    headers = {name: best_header(grid[:SEARCHED_ROWS].to_numpy().tolist(), wanted) for name, grid in sheets.items()}
    fitting = [name for name, (score, _) in headers.items() if score == len(wanted)]
    if len(fitting) > 1:
        raise ValueError(f"several sheets of {path.name} have those columns; choose one with sheet=: {fitting}")
    best = max(headers, key=lambda name: headers[name][0])
    grid = sheets[best].dropna(how="all")
    if grid.empty:
        raise ValueError(f"{path.name} is empty")
    if columns is None:
        grid = grid.loc[headers[best][1] + 1 :].set_axis(sheets[best].iloc[headers[best][1]].tolist(), axis=1)
    elif len(columns) == grid.shape[1]:
        grid = grid.set_axis(list(columns), axis=1)
    else:
        raise ValueError(f"columns= has {len(columns)} names, but {path.name} has {grid.shape[1]} columns")
    return _from_frame(path.name, grid.set_axis(grid.index + 1).infer_objects(), wanted, decimal)
