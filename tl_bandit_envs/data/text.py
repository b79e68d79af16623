"""Text as people's editors and spreadsheets save it."""

import codecs
import re
import warnings

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def to_utf8(raw: bytes, name: str, encoding: str | None = None, advice: str = "") -> bytes:
    """UTF-8 with \\n line ends and no byte-order mark, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    encoding = encoding or _sniff(raw)
    if encoding or not (raw.isascii() or b"\0" in raw):
        try:
            raw = _decode(raw, name, encoding).lstrip("\ufeff").encode()
        except (UnicodeError, LookupError) as error:
            raise ValueError(f"{name} is not text in a known encoding ({error}); save it as UTF-8{advice}") from None
    if b"\0" in raw:
        raise ValueError(f"{name} is not a text file: it holds NUL bytes")
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw.removesuffix(b"\x1a")  # an old end-of-file mark


def _sniff(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 with no mark: every other byte of Latin text is 0.
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > max(len(raw[:400]) / 4, 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(raw: bytes, name: str, encoding: str | None) -> str:
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
    # Western text has its accents one or two at a time. Other code pages, and damaged UTF-8, do not look like that.
    if foreign := re.search(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]", raw):
        line = raw.count(b"\n", 0, foreign.start()) + 1
        raise UnicodeError(f"line {line} is neither clean UTF-8 nor Windows-1252")
    warnings.warn(f"{name} is not UTF-8, so it is read as Windows-1252. Check its accented letters", stacklevel=2)
    return raw.decode("cp1252")
