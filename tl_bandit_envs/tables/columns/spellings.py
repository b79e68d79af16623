"""How the user writes each category, and yes and no, so that a rule can be given and shown in those words."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from tl_bandit_envs.tables.columns.categories import GAP, Categories
from tl_bandit_envs.tables.columns.numbers import read_numbers
from tl_bandit_envs.tables.columns.quantity import Quantity
from tl_bandit_envs.tables.columns.scaling import Numbers
from tl_bandit_envs.tables.table import Column, Table

_MOST = 5  # spellings of one value


def spellings(table: Table, part: Numbers | Categories, found: Quantity | Categories) -> list[list[object]]:
    """For each category, or for no and yes, its cells with the commonest first. It is empty for other columns."""
    if isinstance(found, Quantity) and found.kind != "yes/no":
        return []
    codes, cells = table.columns[part.column].distinct
    each_once = Table(
        table.name, {part.column: replace(Column(), codes=np.arange(len(cells)), others=cells)}, np.arange(len(cells))
    )
    if isinstance(part, Categories):
        values, count = part.read(each_once), len(part.categories)
        if GAP in part.categories:  # such as "N/A"
            values[np.isnan(values) & [cell != "" for cell in cells]] = part.commonest
    else:
        quantity = read_numbers(each_once, part.column, required=True)
        assert quantity is not None
        values, count = quantity.values, 2
    rows, typed = np.bincount(codes, minlength=len(cells)), _as_pandas_reads(cells, bool(table.delimiter))
    spelt: list[list[object]] = [[] for _ in range(count)]
    for code in np.argsort(-rows, kind="stable"):
        if rows[code] and values[code] < count and len(spelt[int(values[code])]) < _MOST:
            spelt[int(values[code])].append(typed[code])
    return spelt


def _as_pandas_reads(cells: list[Any], from_text: bool) -> list[Any]:
    """Plain values. In a text file, a column of whole numbers, or of true and false, is not text to its owner."""
    cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in cells]
    texts = [cell for cell in cells if cell != ""]
    if from_text and all(isinstance(cell, str) for cell in texts):
        if all(re.fullmatch(r"-?(0|[1-9]\d{0,17})", cell) for cell in texts):
            return [cell and int(cell) for cell in cells]
        if all(cell.lower() in ("true", "false") for cell in texts):
            return [cell and cell.lower() == "true" for cell in cells]
    return [cell if isinstance(cell, str | int | float) else str(cell) for cell in cells]
