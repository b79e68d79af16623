"""Excel and OpenDocument workbooks, through calamine."""

import html
import io
import re
import zipfile
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import pandas as pd
import python_calamine as calamine

from tl_bandit_envs import checks
from tl_bandit_envs.tables.formats.frames import from_frame
from tl_bandit_envs.tables.formats.header import (
    MAX_COLUMNS,
    SEARCHED_ROWS,
    Request,
    filled,
    find_header,
    footer_length,
    is_filler,
    left_out,
    subheadings,
)
from tl_bandit_envs.tables.formats.unpacking import PIECE_BYTES, Source
from tl_bandit_envs.tables.table import Table

MAX_CELLS = 50_000_000
_SPARSE_CELLS = 2_000_000  # a sheet may span this many, however few are filled
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_Range = tuple[tuple[int, int], tuple[int, int]]  # its first and last cells, each as row and column


def read_workbook(source: Source, request: Request) -> Table:
    name, content = source.name, b"".join(source.pieces())
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [each.name for each in book.sheets_metadata if each.visible == calamine.SheetVisibleEnum.Visible]
        if request.sheet is not None:
            sheets = [checks.choice("sheet", str(request.sheet), book.sheet_names)]
        is_excel = not _is_opendocument(content)
        merged = {} if is_excel else _merged_in_opendocument(content)
        grids = {}
        for sheet in sheets:
            _check_size(content, sheet, name)
            opened = book.get_sheet_by_name(sheet, load_merged_cells=is_excel)
            merged[sheet] = opened.merged_cell_ranges if is_excel else merged.get(sheet, [])
            grids[sheet] = _grid(opened, merged[sheet])
    except (calamine.CalamineError, zipfile.BadZipFile, KeyError, ElementTree.ParseError) as error:
        raise ValueError(f"{name} is not a workbook that can be read, or has a password: {error}") from None
    headers = {sheet: find_header(grid, request.wanted) for sheet, grid in grids.items() if any(map(filled, grid))}
    if not headers:
        raise ValueError(f"{name} is empty")
    enough = max(len(request.wanted) - len(request.optional), *(score for score, _, _ in headers.values()))
    fitting = [sheet for sheet in headers if request.columns or headers[sheet][0] == enough]
    if len(fitting) > 1:
        raise ValueError(f"several sheets of {name} have those columns; choose one with sheet=: {fitting}")
    sheet = max(headers, key=lambda sheet: headers[sheet][0])
    (score, place, header), grid = headers[sheet], grids[sheet]
    if request.columns is not None:
        margin = min(next(i for i, cell in enumerate(row) if cell != "") for row in grid if filled(row))
        if len(request.columns) != len(header) - margin:
            raise ValueError(
                f"columns= has {len(request.columns)} names, but {name} has {len(header) - margin} columns"
            )
        header, place = [""] * margin + list(request.columns), place if score == len(request.wanted) else -1
    place += subheadings(header, grid[place + 1 : place + 4])
    numbers = [i for i in range(place + 1, len(grid)) if not is_filler(grid[i], header)]
    head, tail = ([grid[i] for i in part] for part in (numbers[:-SEARCHED_ROWS][:1_500], numbers[-SEARCHED_ROWS:]))
    footer = [i + 1 for i in numbers[len(numbers) - footer_length(tail, head, len(filled(header))) :]]
    notes: tuple[str, ...] = (f"the sheet {sheet!r} is read",) if len(grids) > 1 else ()
    if not request.every_row:
        numbers, notes = numbers[: len(numbers) - len(footer)], (*notes, *left_out("row", footer))
    frame = pd.DataFrame([grid[i] for i in numbers], [i + 1 for i in numbers], header, dtype=object)
    table = replace(from_frame(name, frame.mask(frame == "").infer_objects(), request), notes=notes, footer=footer)
    spelt = list(map(str, header))
    above = {column: _merged_above(merged[sheet], spelt.index(own), len(grid)) for column, own in table.headers.items()}
    verbatim = _verbatim(grid, place, header) if request.verbatim else None
    return replace(table, merged_above=above, verbatim=verbatim)


def _merged_above(merged: list[_Range], column: int, n_rows: int) -> list[int]:
    """The rows, counted from 1, whose cell in that column is merged with the one above it."""
    spans = [(top, bottom) for (top, left), (bottom, right) in merged if left <= column <= right]
    return [row + 1 for top, bottom in spans for row in range(top + 1, min(bottom + 1, n_rows))]


def _verbatim(grid: list[list[object]], place: int, header: list[object]) -> pd.DataFrame:
    def as_shown(cell: object) -> object:
        if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
            return int(cell)  # a workbook holds every number as a float
        return None if cell == "" else cell

    rows = [list(map(as_shown, row)) for row in grid[place + 1 :]]
    names = ["" if cell == "" else as_shown(cell) for cell in header]
    frame = pd.DataFrame(rows, range(place + 2, len(grid) + 1), names, dtype=object)
    return frame.loc[:, frame.notna().any().to_numpy() | (frame.columns != "")]


def _grid(sheet: Any, merged: list[_Range]) -> list[list[object]]:
    """A merged cell gives its value to all that it spans. One that spans a whole row is a title or a remark."""
    grid = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in merged:
        if top < len(grid) and left < len(grid[top]) and (bottom > top or len(filled(grid[top])) > 1):
            for row in grid[top : bottom + 1]:
                row[left : right + 1] = [grid[top][left]] * len(row[left : right + 1])
    return grid


def _is_opendocument(content: bytes) -> bool:
    return content.startswith(b"PK") and "content.xml" in zipfile.ZipFile(io.BytesIO(content)).namelist()


def _merged_in_opendocument(content: bytes) -> dict[str, list[_Range]]:
    """By sheet. calamine knows only Excel's merged cells."""
    text = zipfile.ZipFile(io.BytesIO(content)).read("content.xml")
    if b"-spanned" not in text:
        return {}

    def count(element: ElementTree.Element, what: str) -> int:
        found = element.get(f"{_TABLE}number-{what}", "")
        return int(found) if found.isdecimal() else 1

    sheets, ranges, top = {}, list[_Range](), 0
    for _, element in ElementTree.iterparse(io.BytesIO(text)):
        if element.tag == f"{_TABLE}table-row":
            left = 0
            for cell in element:
                rows, columns = count(cell, "rows-spanned"), count(cell, "columns-spanned")
                if rows * columns > 1:
                    ranges.append(((top, left), (top + rows - 1, left + columns - 1)))
                left += count(cell, "columns-repeated")
            top += count(element, "rows-repeated")
            element.clear()
        elif element.tag == f"{_TABLE}table":
            sheets[element.get(f"{_TABLE}name", "")], ranges, top = ranges, [], 0
    return sheets


def _check_size(content: bytes, sheet: str, name: str) -> None:
    """calamine holds every cell up to the farthest one, so one stray cell could take gigabytes."""
    if not content.startswith(b"PK") or not (part := _part_of(archive := zipfile.ZipFile(io.BytesIO(content)), sheet)):
        return
    letters, rows, count, rest = b"A", 1, 0, b""
    with archive.open(part) as file:
        while piece := file.read(PIECE_BYTES):
            whole, _, rest = (rest[-200:] + piece).rpartition(b"<")
            rest = b"<" + rest
            if found := re.findall(rb'c r="([A-Z]+)(\d+)"[^>/]*>', whole):
                letters = max(letters, *{each for each, _ in found}, key=lambda each: (len(each), each))
                rows, count = max(rows, int(found[-1][1])), count + len(found)
    width = sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(letters[::-1]))
    if width > MAX_COLUMNS or rows * width > min(MAX_CELLS, max(_SPARSE_CELLS, 50 * count)):
        raise ValueError(
            f"the sheet {sheet!r} of {name} reaches {letters.decode()}{rows}: {rows:,} rows of {width:,} columns, with "
            f"{count:,} cells filled. Delete any stray far cell, choose another with sheet=, or save it as CSV"
        )


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str | None:
    """The name of the sheet's XML in an .xlsx file."""
    if "xl/workbook.xml" not in archive.namelist():
        return None

    def elements(part: str, tag: str) -> list[dict[str, str]]:
        found = re.findall(rf"<(?:\w+:)?{tag} [^>]*>", archive.read(part).decode(errors="replace"))
        return [{key: html.unescape(value) for key, value in re.findall(r'(\w+)="([^"]*)"', each)} for each in found]

    ids = {each["name"]: each["id"] for each in elements("xl/workbook.xml", "sheet")}
    targets = {each["Id"]: each["Target"] for each in elements("xl/_rels/workbook.xml.rels", "Relationship")}
    target = targets[ids[sheet]]
    return target[1:] if target.startswith("/") else f"xl/{target}"
