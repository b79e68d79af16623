"""The cells of a delimited file just as they are written, to be handed back."""

import csv
import io
import itertools
import re
import warnings

import pandas as pd

from tl_bandit_envs.tables.formats.header import filled


def cells_as_written(text: str, name: str, delimiter: str, header: list[str], first_line: int) -> pd.DataFrame:
    """The rows from that line on, by their lines."""
    lines = itertools.islice(io.StringIO(text.rstrip("\x1a"), newline=""), first_line - 1, None)
    source = (f"{line.strip()}\n" for line in lines) if delimiter == " " else lines
    # Spaces belong to their cell, unless they only line the cells up.
    padded = delimiter == " " or bool(re.search(rf'{re.escape(delimiter)} +"[^"]', text))
    reader, width = csv.reader(source, delimiter=delimiter, skipinitialspace=padded), len(header)
    rows, short, line = {}, [], first_line
    for row in reader:
        if len(row) < width and len(filled(row)) > 1:
            short.append(line)
        if row:
            rows[line] = [*row, *[""] * (width - len(row))][:width]
        line = first_line + reader.line_num
    if short:
        found = f"{name} has {len(short):,} row{'s' if len(short) > 1 else ''} with fewer cells than the header"
        warnings.warn(f"{found}, first at line {short[0]}. The last cells are taken to be empty", stacklevel=2)
    frame = pd.DataFrame(list(rows.values()), list(rows), header, dtype=object)
    frame.attrs["untyped"] = True  # the file did not say which cells are numbers
    frame.attrs["points_may_group"] = delimiter != ","  # as in Germany, where 1.234 is over a thousand
    return frame
