"""Text as people's editors and spreadsheets save it."""

import codecs
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator

MAX_LINE_BYTES = 4 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What Windows and Unix used before Unicode. The detector also knows dozens that nobody exports in.
_CODE_PAGES = [*(f"cp{n}" for n in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 874, 932, 949, 950)), "gb18030", "koi8_r"]
_ENOUGH_LETTERS = 60  # for the detector to be believed


def to_utf8(raw: bytes, name: str) -> bytes:
    return b"".join(Decoder(name).lines([raw]))


def too_long(line: int, name: str) -> ValueError:
    limit = f"the limit is {MAX_LINE_BYTES >> 20} MB"
    return ValueError(f"line {line} of {name} is too long ({limit}). Were its line ends lost?")


class Decoder:
    """Turns pieces of a file into UTF-8 with no byte-order mark. `guess` says what it took them for."""

    def __init__(self, name: str, encoding: str | None = None, advice: str = "") -> None:
        self._name, self._encoding, self._advice = name, encoding, advice
        self._settled, self._line = encoding is not None, 1
        self.guess: tuple[str, ...] = ()

    def lines(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        """Blocks of whole lines, each ended by a line feed alone."""
        rest = b""
        for piece in self.text(iter(pieces)):
            if b"\0" in piece:
                raise ValueError(f"{self._name} is not a text file: it holds NUL bytes. Export the table as CSV")
            rest += piece
            if b"\r" in rest:  # a last \r may be half of \r\n
                body = rest.rstrip(b"\r")
                rest = body.replace(b"\r\n", b"\n").replace(b"\r", b"\n") + rest[len(body) :]
            end = rest.rfind(b"\n") + 1
            # A piece is shorter than the limit, so only the first line and the last can pass it.
            if max(rest.find(b"\n"), len(rest) - end) > MAX_LINE_BYTES:
                raise too_long(self._line, self._name)
            if end:
                block, rest = rest[:end], rest[end:]
                yield block
                self._line += block.count(b"\n")
        if rest := rest.rstrip(b"\r\x1a"):  # the second is an old end-of-file mark
            yield rest + b"\n"

    def text(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        """The pieces, with their line ends as they are."""
        first = next(pieces, b"")
        encoding = self._encoding or _marked(first)
        try:
            b"a".decode(encoding or "utf-8", "ignore")  # refuses codecs that are not for text
            decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
        except (LookupError, TypeError, UnicodeError):
            raise ValueError(f"encoding={encoding!r} is not a known encoding") from None
        for piece in itertools.chain([first], pieces, [b""]):
            waiting = decoder.getstate()[0]
            if encoding is None and not waiting and (piece.isascii() or b"\0" in piece):
                yield piece
                continue
            try:
                text = decoder.decode(piece, final=not piece)
            except UnicodeError as error:
                if encoding:
                    raise self._unknown(str(error)) from None
                encoding = self._detect(waiting + piece)
                decoder = codecs.getincrementaldecoder(encoding)("replace")
                text = decoder.decode(waiting + piece, final=not piece)
            self._settled |= not text.isascii()
            yield text.replace("\ufeff", "").encode(errors="replace")

    def _detect(self, raw: bytes) -> str:
        """For text that is not UTF-8. Western text has its accents one or two at a time, and among plain letters."""
        from charset_normalizer import from_bytes

        damaged = re.search(rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]", raw)
        foreign = re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[a-z][\xb3\xb9\xbf\x9c\x9f][a-z]", raw)
        if not (damaged or foreign or self._settled):
            encoding, called = "cp1252", "Windows-1252"
        else:
            words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff][@-~\x80-\xff]*", raw[:100_000])[:2_000])
            best = from_bytes(words, cp_isolation=_CODE_PAGES).best() if foreign and not self._settled else None
            if best is None or best.chaos > 0.1 or len(set(words.split())) < 4 or len(words) < _ENOUGH_LETTERS:
                found = foreign or damaged or re.search(rb"[\x80-\xff]", raw)
                line = self._line + raw.count(b"\n", 0, found.start() if found else 0)
                likely = f", but may be {best.encoding}" if best else ""
                raise self._unknown(f"line {line} is neither clean UTF-8 nor Windows-1252{likely}")
            encoding = called = best.encoding
        self.guess = (f"{self._name} is not UTF-8, so it is read as {called}",)
        warnings.warn(f"{self.guess[0]}. Check its accented letters{self._advice}", stacklevel=2)
        return encoding

    def _unknown(self, cause: str) -> ValueError:
        return ValueError(f"{self._name} is not text in a known encoding ({cause}); save it as UTF-8{self._advice}")


def _marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 with no mark: every other byte of Latin text is 0.
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > max(len(raw[:400]) / 4, 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
