"""CSV files in which text stays text."""

import os
import re
from typing import TYPE_CHECKING, Any

from agents.saving.files import replacing

if TYPE_CHECKING:
    import pandas as pd


def write_csv(table: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """UTF-8 with a byte-order mark, without which Excel garbles accents."""
    texts = table.select_dtypes(exclude=["number", "bool"])
    guarded = table.assign(**{name: texts[name].map(_guard) for name in texts}).rename(columns=_guard)
    with replacing(path) as file:
        file.write(guarded.to_csv(index=False).encode("utf-8-sig", errors="backslashreplace"))


def _guard(cell: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    risky = isinstance(cell, str) and (cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@")))
    return f"'{cell}" if risky and not re.fullmatch(r"[-+]?[\d.,]+%?", cell) else cell
