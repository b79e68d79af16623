"""Tables as CSV, workbooks or Parquet, in which text stays text."""

import csv
import datetime
import decimal
import io
import json
import math
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tl_bandit_envs.extras import require
from tl_bandit_envs.files import replacing

if TYPE_CHECKING:
    import pandas as pd

_FORMATS = {".xlsx": "xlsx", ".parquet": "parquet", ".pq": "parquet", ".tsv": "tsv", ".tab": "tsv"}
_NOT_WRITTEN = re.compile(r"\.(xls[bm]?|ods|(nd)?jsonl?|feather|arrow|dta|sav|xpt|pdf|html?|xml|gz|bz2|xz|zip|zst)")
_PLAIN_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?%?")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH, _SHEET_DIGITS = 1_048_576, 16_384, 32_767, 15  # Excel's limits


def write_csv(table: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    content = table_bytes(table, "csv")[0]
    with replacing(path) as file:
        file.write(content)


def table_format(path: Path) -> str:
    """By the file's name. One that names no format gets CSV."""
    suffix = path.suffix.lower()
    if _NOT_WRITTEN.fullmatch(suffix):
        raise ValueError(f"{path} cannot be written as {suffix}; name a .csv, .tsv, .xlsx or .parquet file")
    if _FORMATS.get(suffix) == "parquet":
        require("pyarrow.parquet", "tables")
    return _FORMATS.get(suffix, "csv")


def table_bytes(table: "pd.DataFrame", kind: str, raw: bool = False) -> tuple[bytes, int]:
    """The file's content, and the number of cells that got an apostrophe."""
    if kind == "xlsx":
        return _workbook(table), 0
    if kind == "parquet":
        return _parquet(table), 0
    columns, guarded = [], 0
    for name, column in table.items():
        cells = [name, *_cells(column)]
        texts = [cell if type(cell) is str else _text(cell) for cell in cells]
        risky = [] if raw else [i for i, cell in enumerate(cells) if isinstance(cell, str) and _would_run(cell)]
        for i in risky:
            texts[i] = f"'{texts[i]}"
        columns.append(texts)
        guarded += len(risky)
    text = io.StringIO()
    # The writer quotes a cell only for the characters of its own line end.
    ending = "\r\n" if any("\r" in "".join(texts) for texts in columns) else os.linesep
    csv.writer(text, delimiter="\t" if kind == "tsv" else ",", lineterminator=ending).writerows(
        zip(*columns, strict=True)
    )
    # Without a byte-order mark, Excel garbles accents.
    return text.getvalue().encode("utf-8-sig", errors="backslashreplace"), guarded


def _would_run(cell: str) -> bool:
    """A leading apostrophe stops a spreadsheet from running such a cell as a formula."""
    risky = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    return risky and not _PLAIN_NUMBER.fullmatch(cell)


def _cells(column: "pd.Series") -> list[object]:
    """Plain values, and None where there is none."""
    cells = column.tolist()
    if getattr(column.dtype, "numpy_dtype", column.dtype) == np.float32:  # 0.1, and not 0.10000000149
        cells = [float(str(np.float32(cell))) if isinstance(cell, float) else cell for cell in cells]
    for i in np.flatnonzero(column.isna().to_numpy()):
        cells[i] = None
    return cells


def _text(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, bytes):
        return cell.hex()
    if isinstance(cell, list | dict | np.ndarray):
        return json.dumps(cell.tolist() if isinstance(cell, np.ndarray) else cell, default=str, ensure_ascii=False)
    return str(cell)


def _workbook(table: "pd.DataFrame") -> bytes:
    import xlsxwriter

    if len(table) >= _SHEET_ROWS or table.shape[1] > _SHEET_COLUMNS:
        raise ValueError(
            f"a sheet holds {_SHEET_ROWS - 1:,} rows of {_SHEET_COLUMNS:,} columns; write .csv or .parquet"
        )
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        shown: dict[type, str] = {
            datetime.datetime: "yyyy-mm-dd hh:mm:ss",
            datetime.date: "yyyy-mm-dd",
            datetime.time: "hh:mm:ss",
        }
        shown[datetime.timedelta] = "[h]:mm:ss"
        formats = {kind: book.add_format({"num_format": form}) for kind, form in shown.items()}
        for place, (name, column) in enumerate(table.items()):
            cells = _cells(column)
            if table.attrs.get("untyped") and not (table.attrs.get("points_may_group") and _may_be_grouped(cells)):
                cells = _numbers_if_all_are(cells)
            for row, cell in enumerate([name, *cells]):
                _write_cell(sheet, row, place, cell, formats)
        sheet.autofit()
    return content.getvalue()


def _numbers_if_all_are(cells: list[Any]) -> list[object]:
    """A CSV file has only text. A column of it becomes numbers only if a spreadsheet would show each just so."""
    try:
        if all(cell in (None, "") or (type(cell) is str and _is_shown_as(float(cell), cell)) for cell in cells):
            return [float(cell) if cell else None for cell in cells]
    except ValueError:
        pass
    return cells


def _may_be_grouped(cells: list[object]) -> bool:
    pointed = [cell for cell in cells if type(cell) is str and "." in cell]
    return bool(pointed) and all(map(_GROUPED.fullmatch, pointed))


def _is_shown_as(number: float, text: str) -> bool:
    return math.isfinite(number) and "e" not in text and f"{number:.10g}" == text


def _write_cell(sheet: Any, row: int, place: int, cell: Any, formats: dict[Any, Any]) -> None:
    """What a workbook would round or shift, such as a long id or a time with a zone, is written as text."""
    cell = cell.item() if isinstance(cell, np.number | np.bool_) else cell
    kind = next((kind for kind in formats if isinstance(cell, kind)), None)
    if isinstance(cell, bool):
        sheet.write_boolean(row, place, cell)
    elif isinstance(cell, float) and math.isfinite(cell):
        sheet.write_number(row, place, cell)
    elif isinstance(cell, int | decimal.Decimal) and len(decimal.Decimal(cell).as_tuple().digits) <= _SHEET_DIGITS:
        sheet.write_number(row, place, float(cell))
    elif kind and getattr(cell, "tzinfo", None) is None and getattr(cell, "year", 1901) > 1900:
        sheet.write_datetime(row, place, cell, formats[kind])
    elif text := _text(cell):
        if len(text) > _CELL_LENGTH:
            raise ValueError(f"row {row + 1} has a cell of over {_CELL_LENGTH:,} characters; write .csv or .parquet")
        # The library takes text in these tags for its own markup, unless it is given as pieces.
        if text.startswith("<r>") and text.endswith("</r>"):
            sheet.write_rich_string(row, place, text[0], text[1], text[2:])
        else:
            sheet.write_string(row, place, text)


def _parquet(table: "pd.DataFrame") -> bytes:
    arrow, parquet = require("pyarrow", "tables"), require("pyarrow.parquet", "tables")
    columns: dict[str, Any] = {}
    for place, (name, column) in enumerate(table.items(), start=1):
        unique = f"{name} ({place})" if str(name) in columns else str(name)
        try:
            columns[unique] = arrow.array(column, from_pandas=True)
        except (arrow.ArrowException, OverflowError):  # a column has one type
            columns[unique] = arrow.array([None if cell is None else _text(cell) for cell in _cells(column)])
    content = io.BytesIO()
    parquet.write_table(arrow.table(columns), content)
    return content.getvalue()
