"""Text as people's editors and spreadsheets save it."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def to_utf8(raw: bytes, name: str, encoding: str | None = None) -> bytes:
    """UTF-8 with \\n line ends and no byte-order mark, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    encoding = encoding or _sniff(raw)
    if encoding or not raw.isascii():
        try:
            raw = _decode(raw, encoding).lstrip("\ufeff").encode()
        except (UnicodeError, LookupError) as error:
            raise ValueError(f"{name} is not text in a known encoding ({error}); save it as UTF-8") from None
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


def _decode(raw: bytes, encoding: str | None) -> str:
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
    return raw.decode("cp1252")
