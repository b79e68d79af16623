"""What one cell means: a number, a name, or nothing."""

import math
import re
import unicodedata
from numbers import Real
from typing import Any

MISSING = frozenset({"", "?", "na", "n/a", "nan", "null", "#n/a", "<na>"})
MISSING_NUMBER = MISSING | {"none", "-", "--", "–", "—", ".", "n.a."}
YES_NO = dict.fromkeys(("yes", "y", "true", "t"), 1.0) | dict.fromkeys(("no", "n", "false", "f"), 0.0)

_SPELLINGS = {
    decimal: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{grouping}' ]\d{{3}})+|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    )
    for decimal, grouping in (".,", ",.")
}


def tidy(cell: Any) -> str:
    """The cell as text with single spaces. Whole numbers lose their ".0", so that 1 and 1.0 are one name."""
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return "" if math.isnan(cell) else str(cell).removesuffix(".0")
    text = " ".join(unicodedata.normalize("NFC", str(cell)).replace("\u200b", "").replace("\ufeff", "").split())
    return re.sub(r"^([+-]?\d+)[.,]00?$", r"\1", text)


def key(cell: Any) -> str:
    """Equal for cells that differ only in case, spacing, or the way a number is written."""
    text = tidy(cell)
    plain_decimal = re.fullmatch(r"[+-]?\d*[.,]\d+", text) and not re.search(r"[1-9]\d*,\d{3}$", text)
    return tidy(float(text.replace(",", "."))) if plain_decimal else text.casefold()


def number(cell: Any, decimal: str) -> float | None:
    """The cell's value with that decimal mark, or None. Grouping, a currency sign and % are understood."""
    if isinstance(cell, Real):
        return float(cell)
    text = " ".join(str(cell).replace("−", "-").replace("’", "'").split())
    text = re.sub(r" ?[$€£¥] ?", "", text, count=1)
    digits = text.removesuffix("%").rstrip()
    if not _SPELLINGS[decimal].fullmatch(digits):
        return None
    value = float(re.sub(rf"[^\deE{decimal}+-]", "", digits).replace(",", "."))
    return value if digits == text else value / 100
