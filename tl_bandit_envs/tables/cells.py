"""What one cell means: a number, a name, or nothing."""

import functools
import math
import re
import unicodedata
from numbers import Real
from typing import Any, NamedTuple

FIRST_MISSING = frozenset({"", "?", "na", "n/a", "nan", "null", "#n/a", "<na>"})  # all that format 1's encoders know
DASHES = frozenset({"-", "--", "---", "–", "—"})
MISSING = FIRST_MISSING | {
    *(".", "..", "\\n", "n.a.", "#na", "nat", "(null)", "<null>", "[null]", "(blank)"),
    *("#null!", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#nv"),
}
# Among names, these may be names.
MISSING_NUMBER = MISSING | DASHES | {"none", "nil", "missing", "unknown", "undefined", "n.d.", "nd", "not available"}
_TOTALS = r"(grand |sub-? ?)?totals?"
SURELY_TOTAL = re.compile(rf"({_TOTALS}|sum|summe|gesamt\w*|totaal|totale|average|mean|overall) ?(:|\(.*\))?", re.I)
TOTAL = re.compile(rf"{SURELY_TOTAL.pattern}|{_TOTALS}\b.{{0,20}}", re.I)  # also a shop called Total Wine

_DIGITS = {
    mark: re.compile(
        rf"(?:(?:[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}|\d+)"  # India's too
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_MONEY = r"(?:US|CA?|AU?|NZ|HK|R)?\$|[€£¥₹₩₽₺₪]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|BRL|MXN|kr\.?|zł"
_UNITS = (
    r"%|[kmµμn]?g|[kcm]?m|lbs?|oz|ft|mi|[md]?[lL]|mmHg|bpm|[kM]?Wh?|[KMGT]B|kcal|°[CF]?|[mµμn]?(?:g|mol)/[md]?[lL]"
    r"|ms|s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|days?|weeks?|months?|yrs?|years?"
    r"|K[gG]s?|kgs|kilograms?|Lbs?|LBS?|pounds?|grams?"
)
_PARTS = re.compile(
    rf"(?P<bound>[<>]=?|[≤≥])? ?(?P<before>[-+(]?) ?(?P<money>{_MONEY})? ?(?P<inside>[-+(]?) ?"
    rf"(?P<digits>[.,]?\d[\d.,' ]*?(?:[eE][+-]?\d+)?) ?(?P<unit>{_MONEY}|{_UNITS})? ?(?P<after>[-+)]?)",
    re.ASCII,
)
_PLAIN_ID = re.compile(r"[\w@-]*", re.ASCII)
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200b": None, "\u200e": None, "\ufeff": None})


class Spelling(NamedTuple):
    """A number as written: its digits with their marks, and what stands around them."""

    digits: str
    factor: float  # its sign, over 100 for a percentage
    unit: str
    bound: str  # "<" or ">" if it gives only a limit

    def value(self, decimal: str) -> float | None:
        if not _DIGITS[decimal].fullmatch(self.digits):
            return None
        return self.factor * float(re.sub(rf"[^\deE{decimal}+-]", "", self.digits).replace(",", "."))


def spelling(text: str) -> Spelling | None:
    """Grouping, money, common units, and accountants' minus signs are understood."""
    found = len(text) < 100 and _PARTS.fullmatch(" ".join(unguarded(text).translate(_LOOKALIKES).split()))
    if not found or (found["money"] and found["unit"]):
        return None
    signs = found["before"] + found["inside"] + "|" + found["after"]
    if signs not in ("|", "+|", "-|", "(|)", "|-", "|+"):
        return None
    unit, bound = found["money"] or found["unit"] or "", found["bound"] or (">" if signs == "|+" else "")
    factor = (-1 if "-" in signs or "(" in signs else 1) * (0.01 if unit == "%" else 1)
    unit = unit.removesuffix("s") if len(unit) > 2 else unit
    return Spelling(found["digits"], factor, unit, bound[:1].replace("≤", "<").replace("≥", ">"))


def number(text: str, decimal: str) -> float | None:
    found = spelling(text)
    return None if found is None or found.bound else found.value(decimal)


def is_money(unit: str) -> bool:
    return bool(re.fullmatch(_MONEY, unit))


def unguarded(text: str) -> str:
    """Without the marks that keep a cell from being read as a formula or a number: '=x and ="007"."""
    if text[:2] in ("'=", "'+", "'-", "'@"):
        return text[1:]
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def tidy(cell: object) -> str:
    """The cell as text with single spaces. Whole numbers lose their ".0", so that 1 and 1.0 are one name."""
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return "" if math.isnan(cell) else str(cell).removesuffix(".0")
    text = " ".join(unicodedata.normalize("NFC", str(cell)).replace("\u200b", "").replace("\ufeff", "").split())
    return re.sub(r"^([+-]?\d+)[.,]00?$", r"\1", unguarded(text))


def all_tidy(found: list[Any]) -> list[str]:
    """`tidy` on each cell. Most ids need no change, and a million must not take long."""
    if set(map(type, found)) == {str} and _PLAIN_ID.fullmatch("".join(found)):
        return found
    return [str(cell) if type(cell) is int else tidy(cell) for cell in found]


def key(cell: object) -> str:
    """Equal for cells that differ only in case, spacing, a closing full stop, or the way a number is written."""
    text = tidy(cell)
    plain_decimal = re.fullmatch(r"[+-]?\d*[.,]\d+", text) and not re.search(r"[1-9]\d*,\d{3}$", text)
    if plain_decimal:
        return tidy(float(text.replace(",", ".")))
    return text.casefold() if text.casefold() in MISSING else text.casefold().rstrip(".,;") or text


@functools.lru_cache(maxsize=4096)
def loose_key(text: str) -> str:
    """Also equal once a program has rewritten the numbers inside: 02139 as 2139, or (0, 30] as (0.0, 30.0]."""
    text = re.sub(r"(?<![\d.])0+(?=\d)", "", key(text))
    return re.sub(r"(?<=\d)\.0+\b|(\.\d*[1-9])0+\b", lambda found: found[1] or "", text).replace(" ", "")


@functools.lru_cache(maxsize=4096)
def folded(text: str) -> str:
    """Also equal without accents, wide letters, or the marks between words. Those of a number still count."""
    letters = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)).translate(_LOOKALIKES)
    return loose_key(re.sub(r"[_']|\.(?!\d)|(?<=[^\W\d])-(?=\w)", " ", letters))
