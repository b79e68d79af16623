"""CSV and its relatives, a block at a time, so that memory goes only to the wanted columns.

pandas parses the cells. It cannot say which rows have too few or too many, so each block is checked first.
"""

import csv
import io
import itertools
import mmap
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tl_bandit_envs import checks
from tl_bandit_envs.tables.formats.csv_dialect import find_dialect, is_drawn, is_plain, records, shown_decimal, undrawn
from tl_bandit_envs.tables.formats.header import (
    SEARCHED_ROWS,
    Request,
    check_width,
    filled,
    footer_length,
    is_filler,
    left_out,
    positions,
)
from tl_bandit_envs.tables.formats.text_encoding import MAX_LINE_BYTES, Decoder
from tl_bandit_envs.tables.formats.unpacking import PIECE_BYTES, Source
from tl_bandit_envs.tables.formats.verbatim import cells_as_written
from tl_bandit_envs.tables.table import Column, Table

_COMMON_MISSING = ["", "NA", "?", "NaN", "nan", "N/A", "NULL", "null", "\\N"]  # only a shortcut: `cells` knows them all
_TO_POINTS = str.maketrans(",.", ".!")
_END = "\0"  # a line that no file has. If it comes out inside a cell, a quote was left open


def read_delimited(source: Source, request: Request) -> Table:
    reader = _Reader(source, request, request.names)
    table = reader.read()
    # Whole numbers at first and 1.250 later: only the spelling can tell whether that is a thousand.
    late = [name for name in reader.began_whole if _may_be_thousands(table.columns[name].numbers)]
    if late:
        table = _Reader(source, request, [*request.names, *late]).read()
    return replace(table, verbatim=reader.verbatim()) if request.verbatim else table


def _may_be_thousands(values: np.ndarray | None) -> bool:
    if values is None or values.dtype.kind != "f":
        return False
    sizes = np.abs(values[np.abs(values - values.round()) > 0]) if np.isfinite(np.nansum(values)) else np.empty(0)
    return bool(len(sizes) and sizes.min() > 1 and sizes.max() < 1000 and np.allclose(sizes, sizes.round(3), 1e-12, 0))


class _Reader:
    def __init__(self, source: Source, request: Request, as_text: Sequence[str]) -> None:
        self._source, self._name, self._request = source, source.name, request
        self._decoder = Decoder(source.name, request.encoding, ", or pass encoding=")
        self._blocks = self._decoder.lines(source.pieces())
        start = b""
        for block in self._blocks:
            start += block
            if start.count(b"\n") > 2 * SEARCHED_ROWS or len(start) > MAX_LINE_BYTES:
                break
        self._drawn = is_drawn(start.decode())
        if self._drawn:
            start = undrawn(start.decode()).encode()
            self._blocks = (undrawn(block.decode()).encode() for block in self._blocks)
        self._delimiter, self._header, self._line, self._sample = find_dialect(source.name, start.decode(), request)
        self._start = start.split(b"\n", self._line - 1)[-1]
        self._places = positions(self._header, request, source.name)
        self._width = len(self._header)
        seen = {name: {row[i].strip() for row in self._sample} for name, i in self._places.items()}
        self._shown = shown_decimal([text for name in seen if name not in request.names for text in seen[name]])
        self._decimal = "." if self._delimiter == "," else request.decimal or self._shown or "."
        parsed = self._decimal == (request.decimal or self._decimal)
        self._plain = {name for name in seen if parsed and name not in as_text and is_plain(seen[name], self._decimal)}
        whole = (name for name in self._plain if not any(self._decimal in text for text in seen[name]))
        self.began_whole = [] if request.decimal or self._shown else list(whole)
        # pandas numbers categories quickly, but may turn "007" among them into 7.
        few = (name for name in seen if 0 < len(seen[name]) <= 100)
        self._worded = {self._places[name] for name in few if not re.search(r"\d", "".join(seen[name]))}
        self._parts: dict[str, list[Column]] = {name: [] for name in self._places}
        self._lines: list[np.ndarray] = []
        self._first_line, self._footer = self._line, list[int]()

    def read(self) -> Table:
        if not self._take_whole_file():
            self._take_blocks()
        lengths = list(map(len, self._lines))
        columns = {name: Column.joined(self._parts.pop(name), lengths) for name in self._places}
        lines = np.concatenate([np.empty(0, np.int32), *self._lines])
        notes = self._decoder.guess + (() if self._request.every_row else left_out("line", self._footer))
        marks = self._request.decimal, self._shown
        table = Table(self._name, columns, lines, "line", self._delimiter, *marks, notes, footer=self._footer)
        return replace(table, headers={name: self._header[i] for name, i in self._places.items()})

    def verbatim(self) -> pd.DataFrame:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the first pass has warned of the encoding
            text = b"".join(Decoder(self._name, self._request.encoding).text(self._source.pieces())).decode()
        text = undrawn(text) if self._drawn else text
        return cells_as_written(text, self._name, self._delimiter, self._header, self._first_line)

    def _take_whole_file(self) -> bool:
        """Given a path, pandas reads on several threads. That serves a large, tidy file that is mostly wanted."""
        path = self._source.path
        fits = path.stat().st_size > 2 * PIECE_BYTES and 2 * len(self._places) >= self._width and not self._drawn
        if not (fits and self._delimiter != " " and self._request.encoding is None and not self._decoder.guess):
            return False
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            head, tail = (part.split(b"\n")[1:-1] for part in (content[: 1 << 14], content[-(1 << 14) :]))
            edges = b"\n".join([*head[self._line - 2 :], *tail, content[content.rfind(b"\n") + 1 :]])
            rows = [row for _, row in records(edges.decode(errors="replace").replace("\r", ""), self._delimiter)]
            untidy = not rows or any(len(row) != self._width or self._is_filler(row) for row in rows)
            if untidy or footer_length(rows, [], self._width) or content.find(b"\0") >= 0:
                return False
            half = MAX_LINE_BYTES // 2  # a line past the limit covers one of these segments
            if any(content.find(b"\n", at, at + half) < 0 for at in range(0, len(content) - half + 1, half)):
                return False
            quoted = content.find(b'"') >= 0
        try:
            frame = self._frame(path, None, skiprows=self._line - 1)
        except (ValueError, pd.errors.ParserWarning):
            return False
        # A row that is short or blank has no last cell, and a stray quote joins lines.
        if quoted or frame[self._width - 1].isna().any():
            blocks = Decoder(self._name).lines(self._source.pieces())
            start = next(blocks).split(b"\n", self._line - 1)[-1]
            if not all(map(self._is_regular, itertools.chain([start], blocks))):
                return False
        return self._keep(frame, self._line + np.arange(len(frame)), checked=False)

    def _take_blocks(self) -> None:
        # The first and last rows always get a close look: ruled lines, totals and remarks stand there.
        before_the_last = max(self._start.count(b"\n") - SEARCHED_ROWS, 0)
        *first, rest = self._start.split(b"\n", min(SEARCHED_ROWS, before_the_last))
        rest = self._take_closely(b"".join(line + b"\n" for line in first)) + rest
        for block in itertools.chain(self._blocks, [b""]):
            rest += block
            if len(rest) > PIECE_BYTES * min(1 + self._width / 8, 8) or not block:
                body = rest.rsplit(b"\n", SEARCHED_ROWS + 1)[0] + b"\n" if rest.count(b"\n") > SEARCHED_ROWS else b""
                rest = (b"" if self._take_quickly(body) else self._take_closely(body)) + rest[len(body) :]
        self._take_closely(rest, last=True)

    def _is_regular(self, block: bytes) -> bool:
        """Whether every line has just the header's cells, and none is blank."""
        delimiter = self._delimiter.encode()
        bones = block.translate(None, bytes(set(range(256)) - set(delimiter + b'\n"')))
        if b'"' in bones:
            bones = re.sub(rb'"[^"\n]*"', b"", bones.replace(b'""', b""))
        blank = delimiter * (self._width - 1) + b"\n"
        return bones == blank * (len(bones) // len(blank)) and not (block.startswith(blank) or b"\n" + blank in block)

    def _take_quickly(self, block: bytes) -> bool:
        if not (block and self._delimiter != " " and self._is_regular(block)):
            return False
        try:
            frame = self._frame(block, self._places)
        except ValueError:
            return False
        lines = self._line + np.arange(block.count(b"\n"))
        kept = len(frame) == len(lines) and self._keep(frame, lines, checked=False)
        self._line += kept * len(lines)
        return kept

    def _take_closely(self, block: bytes, last: bool = False) -> bytes:
        """Take the block row by row. Gives back the start of a row that goes on in the next."""
        *found, (end, ending) = records(f"{block.decode()}{_END}\n", self._delimiter)
        unfinished = b"" if ending == [_END] else block.split(b"\n", end)[-1]
        if unfinished and (last or len(unfinished) > MAX_LINE_BYTES):
            raise ValueError(f"{self._name} has a stray or unclosed quote at line {self._line + end}")
        found = [(self._line + line, row) for line, row in found if not self._is_filler(row)]
        self._line += end
        if last:
            kept = len(found) - footer_length([row for _, row in found], self._sample[:-SEARCHED_ROWS], self._width)
            self._footer = [line for line, _ in found[kept:]]
            if not self._request.every_row:
                found = found[:kept]
        clean = io.StringIO()
        csv.writer(clean, delimiter=self._delimiter, quoting=csv.QUOTE_ALL).writerows(
            self._whole(*each) for each in found
        )
        if block := clean.getvalue().encode():
            self._keep(self._frame(block, self._places), np.array([line for line, _ in found]), checked=True)
        return unfinished

    def _is_filler(self, row: list[str]) -> bool:
        comment = len(row) < self._width and row and row[0].startswith("# ")
        return bool(comment) or is_filler(row, self._header)

    def _whole(self, line: int, row: list[str]) -> list[str]:
        """The row's cells, once it is known that none has slipped."""
        if len(row) > self._width and filled(row[self._width :]):
            advice = f"A cell that holds {self._delimiter!r} needs quotes"
            if self._delimiter == " ":
                advice = "A table that is aligned with spaces cannot have any in its cells; export it as CSV"
            found = f"line {line} of {self._name} has {len(row)} cells, but the header has {self._width}"
            raise ValueError(f"{found}. {advice}")
        if len(row) > self._width + 1:
            check_width(len(row), self._name)
        # Two stray quotes make one cell of all the rows between them.
        for cell in (cell for cell in row if "\n" in cell and self._delimiter != " "):
            if cell.count(self._delimiter) == cell.count("\n") * (self._width - 1):
                raise ValueError(f"a quote at line {line} of {self._name} seems to swallow the rows after it")
        if len(row) < self._width and not self._request.every_row:
            return [""] * self._width  # it may have lost any one of its cells, so none can be trusted
        return [*row, *[""] * (self._width - len(row))][: self._width]

    def _keep(self, frame: pd.DataFrame, lines: np.ndarray, checked: bool) -> bool:
        columns = {}
        for name, i in self._places.items():
            odd = name in self._plain and frame[i].dtype.kind not in "if"
            columns[name] = self._mixed(frame[i]) if odd else Column.of(frame[i])
        if not checked and all(self._header[i] in columns[name].others for name, i in self._places.items()):
            return False  # the header comes again
        for name, column in columns.items():
            self._parts[name].append(column)
        self._lines.append(lines.astype(np.int32))
        checks.integer(f"the number of rows in {self._name}", sum(map(len, self._lines)), 0, checks.MAX_SOURCE_ROWS)
        return True

    def _frame(self, content: bytes | Path, places: dict[str, int] | None, **options: Any) -> pd.DataFrame:
        texts = {i for name, i in self._places.items() if name not in self._plain}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # see `_mixed`
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                io.BytesIO(content) if isinstance(content, bytes) else content,
                sep=self._delimiter,
                compression=None,
                names=range(self._width),
                usecols=places and list(places.values()),
                index_col=False,
                skipinitialspace=f"{self._delimiter} ".encode() in self._start[: 1 << 16],
                skip_blank_lines=False,
                decimal=self._decimal,
                dtype={i: "category" if i in self._worded else str for i in texts},
                keep_default_na=False,
                na_values={i: [""] if i in texts else _COMMON_MISSING for i in range(self._width)},
                **options,
            )

    def _mixed(self, found: pd.Series) -> Column:
        """Part of a column of plain numbers that also has other cells."""
        cells = found.astype(object)
        pointed = (
            cells
            if self._decimal == "."
            else cells.map(lambda cell: cell.translate(_TO_POINTS) if isinstance(cell, str) else cell)
        )
        numbers = pd.to_numeric(pointed, errors="coerce").to_numpy(np.float64, na_value=np.nan)
        odd = np.flatnonzero(np.isnan(numbers))
        others, codes = Column.of(cells.iloc[odd]), np.full(len(cells), -1, np.int32)
        codes[odd] = others.used[0]
        return Column(numbers, codes, others.used[1])
