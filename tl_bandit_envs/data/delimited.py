"""CSV and its relatives. The first lines settle the dialect, and pandas reads the rest."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tl_bandit_envs import checks
from tl_bandit_envs.data import cells
from tl_bandit_envs.data.header import SEARCHED_ROWS, best_header, positions
from tl_bandit_envs.data.table import Table, ambiguous_number
from tl_bandit_envs.data.text import to_utf8

_DELIMITERS = ",;\t| "
_SAMPLE_ROWS = 1_500
_SAMPLE_BYTES = 1 << 20
_COMMON_MISSING = ["", "NA", "?", "NaN", "nan", "N/A"]  # only a shortcut: `cells` knows them all


class _Text(NamedTuple):
    name: str
    raw: bytes
    delimiter: str

    def records(self, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
        """Each record with its first line's number."""
        lines = io.TextIOWrapper(io.BytesIO(self.raw), "utf-8")
        trimmed = (f"{line.strip()}\n" for line in lines) if self.delimiter == " " else lines
        reader, line = csv.reader(trimmed, delimiter=self.delimiter, skipinitialspace=True, strict=strict), 1
        try:
            for record in reader:
                yield line, record
                line = reader.line_num + 1
        except csv.Error as error:
            raise ValueError(f"{self.name} has a stray or unclosed quote at line {line} ({error})") from None

    def head(self, n: int) -> list[list[str]]:
        return [record for _, record in itertools.islice(self.records(), n)]


def read_delimited(
    path: Path,
    raw: bytes,
    wanted: Sequence[str],
    names: Sequence[str],
    *,
    columns: Sequence[str] | None,
    decimal: str | None,
    encoding: str | None,
) -> Table:
    """`raw` is the file's unpacked content, and `names` are the wanted columns to keep as text."""
    name = path.name
    clean = to_utf8(raw, name, encoding, ", or pass encoding=")
    text, start, header = _find_layout(name, clean, wanted, columns)
    # Given a path, pandas may read on several threads.
    as_on_disk = clean is raw and len(raw) == path.stat().st_size and text.delimiter != " " and start == 1
    places = positions(header, wanted, name)
    sample = [row for row in text.head(start + _SAMPLE_ROWS)[start:] if len(row) >= len(header)]
    for column in names:
        if len({row[places[column]] for row in sample}) > checks.MAX_ARMS + 1:
            raise too_many_values(column, name)
    if decimal is None and text.delimiter != ",":
        decimal = _decimal_mark(text, {row[i] for row in sample for c, i in places.items() if c not in names})

    as_text = {}
    for column, i in places.items():
        seen = {row[i] for row in sample}
        if column in names or _few_words(seen):
            # Categories are much faster to parse, but pandas may turn "007" and "1.10" among them into numbers.
            as_text[i] = (
                "str" if any(re.fullmatch(r" *(0\d.*|[\d+-]*[.,eE][\d+-]+) *", cell) for cell in seen) else "category"
            )
    width = max(len(header), *map(len, sample), 0)
    frame = _parse(text, start, width, as_text, decimal, path if as_on_disk else None)
    empty = _blank_rows(frame)
    chosen = frame[list(places.values())].set_axis(list(places), axis=1)
    if width > len(header) and not _blank_rows(frame.iloc[:, len(header) :]).all():
        raise _too_many_cells(text, start, len(header))
    if (_blank_rows(frame.iloc[:, [len(header) - 1]]) & ~empty).any():
        # A row that lacks a cell may have lost any one of them, so none of its cells can be trusted.
        records = itertools.islice(text.records(), start, start + len(frame))
        chosen = chosen.mask(pd.Series([len(record) < len(header) for _, record in records]), axis=0)

    if b'"' in clean and clean.count(b"\n") > start + len(frame):
        _refuse_swallowed_rows(text, start, len(header))

    def line_of(row: int) -> int:
        return next(itertools.islice(text.records(), start + row, None))[0]

    return Table(name, chosen, line_of, decimal=decimal).only(~empty)


def _few_words(cells_seen: set[str]) -> bool:
    return 0 < len(cells_seen) <= 100 and not any(character.isdigit() for cell in cells_seen for character in cell)


def too_many_values(column: str, source: str) -> ValueError:
    return ValueError(
        f"column {column!r} of {source} has too many different values. "
        "Is it an identifier, or a measurement to cut into classes? "
        f"The limit is {checks.MAX_ARMS:,}, and most must repeat"
    )


def _find_layout(
    name: str, raw: bytes, wanted: Sequence[str], columns: Sequence[str] | None
) -> tuple[_Text, int, list[str]]:
    """The dialect, the number of the first record of data, and the header."""
    candidates = []
    for delimiter in _DELIMITERS:
        text = _Text(name, raw, delimiter)
        rows = text.head(SEARCHED_ROWS)
        if not any(cell.strip() for row in rows for cell in row):
            continue
        if columns is None:
            score, place = best_header(rows, wanted)
            header, start = rows[place], place + 1
            while header and not header[-1].strip():
                header = header[:-1]
        else:
            fitting = [i for i, row in enumerate(rows) if len(row) == len(columns)]
            # Only a row with at most one cell filled in can be a title.
            data = [i for i, row in enumerate(rows) if sum(bool(cell.strip()) for cell in row) > 1]
            score, header, start = len(fitting), list(columns), min(fitting + data, default=0)
            start += bool(fitting) and best_header(rows[start : start + 1], wanted)[0] == len(wanted)
        candidates.append(((score, len(header) > 1 and delimiter != " "), text, start, header))
    if not candidates:
        raise ValueError(f"{name} is empty")
    (score, _), text, start, header = max(candidates, key=lambda candidate: candidate[0])
    if columns is not None and not score:
        raise ValueError(f"columns= has {len(columns)} names, but no row of {name} has that many cells")
    return text, start, header


def _decimal_mark(text: _Text, sample: set[str]) -> str | None:
    readings = {cell: (cells.number(cell, "."), cells.number(cell, ",")) for cell in sorted(sample)}
    marks = {"." if comma is None else "," for point, comma in readings.values() if (point is None) != (comma is None)}
    unsure = [cell for cell, (point, comma) in readings.items() if point != comma]
    if not marks and unsure and text.delimiter == ";":
        if all("," in cell for cell in unsure):
            return ","  # which is why the file has semicolons
        raise ambiguous_number(text.name, repr(unsure[0]))
    if len(marks) != 1:
        return None
    (mark,) = marks
    # A few stray cells must not turn the decimals of all the others into thousands.
    regrouped = [cell for cell in unsure if None not in readings[cell] and mark not in cell]
    if len(regrouped) >= sum(None in readings[cell] for cell in unsure):
        raise ambiguous_number(text.name, repr(regrouped[0]))
    return mark


def _parse(
    text: _Text, start: int, width: int, as_text: dict[int, str], decimal: str | None, path: Path | None
) -> pd.DataFrame:
    """Every record from `start` on, blank ones too, so that a row's place gives its line."""
    stream = io.BytesIO(re.sub(rb"(?m)^ +| +$", b"", text.raw) if text.delimiter == " " else text.raw)
    first_line = next(itertools.islice(text.records(), start, None), (0,))[0]
    if not first_line:
        return pd.DataFrame(columns=range(width))
    for _ in range(first_line - 1):
        stream.readline()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # a mixed column is parsed cell by cell later
        warnings.simplefilter("error", pd.errors.ParserWarning)
        try:
            return pd.read_csv(
                stream if path is None else path,
                skiprows=0 if path is None else start,
                compression=None,
                sep=text.delimiter,
                names=range(width),
                index_col=False,
                skipinitialspace=text.delimiter == " " or f"{text.delimiter} ".encode() in text.raw[:_SAMPLE_BYTES],
                skip_blank_lines=False,
                decimal=decimal or ".",
                dtype=as_text,
                keep_default_na=False,
                na_values={i: [""] if i in as_text else _COMMON_MISSING for i in range(width)},
            )
        except (pd.errors.ParserError, pd.errors.ParserWarning):
            raise _too_many_cells(text, start, width) from None


def _too_many_cells(text: _Text, start: int, width: int) -> ValueError:
    long = [(line, row) for line, row in itertools.islice(text.records(strict=True), start, None) if len(row) > width]
    line, row = next((each for each in long if any(each[1][width:])), long[0] if long else (0, []))
    if not line:
        return ValueError(f"{text.name} could not be read as a table")
    return ValueError(
        f"line {line} of {text.name} has {len(row)} cells, but the header has {width}. "
        f"A cell that holds {text.delimiter!r} needs quotes"
    )


def _refuse_swallowed_rows(text: _Text, start: int, width: int) -> None:
    """Two stray quotes make one cell of all the rows between them."""
    for line, row in itertools.islice(text.records(), start, None):
        for cell in row:
            if "\n" in cell and cell.count(text.delimiter) == cell.count("\n") * (width - 1) and text.delimiter != " ":
                raise ValueError(f"a quote at line {line} of {text.name} seems to swallow the rows after it")


def _blank_rows(frame: pd.DataFrame) -> np.ndarray:
    """Numeric columns go first: they are quick to test, and mostly settle it."""
    blank = np.ones(len(frame), bool)
    for column in sorted(frame, key=lambda column: frame[column].dtype.kind not in "biuf"):
        missing = frame[column].isna()
        if frame[column].dtype.kind not in "biuf":
            found = (frame[column] if blank.all() else frame[column][blank]).unique()
            if spaces := [cell for cell in found if isinstance(cell, str) and cell.isspace()]:
                missing |= frame[column].isin(spaces)
        blank &= missing.to_numpy()
        if not blank.any():
            break
    return blank
