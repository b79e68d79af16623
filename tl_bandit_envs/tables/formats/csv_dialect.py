"""What the first lines of a delimited file show: its delimiter, its header, and how it writes numbers."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tl_bandit_envs.tables import cells
from tl_bandit_envs.tables.formats.header import SEARCHED_ROWS, Request, check_width, filled, find_header, subheadings

_DELIMITERS = ",;\t| "
_SAMPLE_CELLS = 10_000
_BOX_RULE = re.compile(r"^ *[\u2500-\u257f]{4}", re.M)
_BOX_AS_ASCII = dict.fromkeys(range(0x2500, 0x2580), "-") | dict.fromkeys(map(ord, "│┃║┆┊"), "|")


class Dialect(NamedTuple):
    delimiter: str
    header: list[str]
    first_line: int  # of the data, counted from 1
    sample: list[list[str]]  # the first whole rows


def records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record with its first line, counted from 0."""
    lines = io.StringIO(text)
    trimmed = (f"{line.strip()}\n" for line in lines) if delimiter == " " else lines
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader, line = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True), 0
    for record in reader:
        yield line, record
        line = reader.line_num


def is_drawn(start: str) -> bool:
    """Whether the table has lines drawn in it, as a database's console prints them."""
    return bool(_BOX_RULE.search(start[:20_000])) and any(bar in start for bar in "│┃║")


def undrawn(text: str) -> str:
    return text.translate(_BOX_AS_ASCII)


def find_dialect(name: str, text: str, request: Request) -> Dialect:
    candidates = []
    for delimiter in (each for each in _DELIMITERS if each in text or each == ","):
        rows = [row for _, row in itertools.islice(records(text, delimiter), SEARCHED_ROWS)]
        if any(map(filled, rows)):
            check_width(0 if delimiter == " " else min(len(row) for row in rows if row), name)
            score, start, header = _header(rows, request)
            candidates.append(((score, len(header) > 1 and delimiter != " "), delimiter, start, header))
            if candidates[-1][0] == (len(request.wanted), True) and request.columns is None:
                break
    if not candidates:
        raise ValueError(f"{name} is empty")
    (score, _), delimiter, start, header = max(candidates, key=lambda candidate: candidate[0])
    if request.columns is not None and not score:
        raise ValueError(f"columns= has {len(header)} names, but no row of {name} has that many cells")
    size = min(1_500, max(SEARCHED_ROWS, _SAMPLE_CELLS // max(len(header), 1)))
    numbered = list(itertools.islice(records(text, delimiter), start, start + size))
    sample = [row for _, row in numbered if len(row) >= len(header) and filled(row)]
    first_line = numbered[0][0] if numbered else text.count("\n")
    if request.columns is None and _rows_have_names(name, sample, header, delimiter, text.split("\n", first_line)[-1]):
        header = ["", *header]
    return Dialect(delimiter, header, first_line + 1, sample)


def _header(rows: list[list[str]], request: Request) -> tuple[int, int, list[str]]:
    """A score for this delimiter, the number of the first record of data, and the header."""
    if request.columns is None:
        score, place, header = find_header(rows, request.wanted)
        while header and not header[-1].strip():
            header = header[:-1]
        return score, place + 1 + subheadings(header, rows[place + 1 :]), header
    fitting = [i for i, row in enumerate(rows) if len(row) == len(request.columns)]
    # Only a row with at most one cell filled in can be a title.
    start = min(fitting + [i for i, row in enumerate(rows) if len(filled(row)) > 1], default=0)
    start += bool(fitting) and find_header(rows[start : start + 1], request.wanted)[0] == len(request.wanted)
    return len(fitting), start, list(request.columns)


def _rows_have_names(name: str, sample: list[list[str]], header: list[str], delimiter: str, data: str) -> bool:
    """R starts each row with its name, for which the header has no cell."""
    wider = all(len(row) == len(header) + 1 for row in sample) and any(row[-1].strip() for row in sample)
    names = [row[0] for row in sample]
    if not wider or len(set(names)) < len(names):
        return False
    counted = any(names == [str(first + i) for i in range(len(names))] for first in (0, 1))
    if data.startswith('"') or (counted and delimiter != ","):
        return True
    if delimiter in ", ":  # likelier, a decimal comma or a space has split a cell in every row
        return False
    found = f"each row of {name} has one cell more than the header, so the first is taken for the row's name, as in R"
    warnings.warn(f"{found}. If it is the last column that has no name, give it one", stacklevel=2)
    return True


def shown_decimal(texts: Sequence[str]) -> str | None:
    """The decimal mark, if some cells can have only that one and none only the other."""
    marked = (text for text in set(texts) if "." in text or "," in text)
    readings = [[cells.number(text, mark) is None for mark in ".,"] for text in itertools.islice(marked, 500)]
    marks = {"," if no_point else "." for no_point, no_comma in readings if no_point != no_comma}
    return marks.pop() if len(marks) == 1 else None


def is_plain(texts: set[str], decimal: str) -> bool:
    """Whether a column's first cells are mostly numbers, none of which would lose meaning with its spelling."""
    plain = [text for text in texts if re.fullmatch(rf"-?\d+(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?", text)]
    marked = [text for text in plain if decimal in text]
    doubtful = marked and all(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", text) for text in marked)
    padded = any(re.match(r"0\d", text) or (len(text) > 15 and text.isdigit()) for text in plain)
    numeric = sum(text.casefold() not in cells.MISSING_NUMBER for text in texts) < 2 * len(plain)
    return numeric and not doubtful and not padded
