"""JSON and JSON Lines."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from tl_bandit_envs.tables.formats import dsjson
from tl_bandit_envs.tables.formats.events import Event, from_events, lines_of
from tl_bandit_envs.tables.formats.header import Request
from tl_bandit_envs.tables.formats.text_encoding import MAX_LINE_BYTES, Decoder, too_long
from tl_bandit_envs.tables.formats.unpacking import Source
from tl_bandit_envs.tables.table import Table

OPENING = re.compile(r'\s*(\{\s*"|\[\s*[{\]])')


def read_json(source: Source, request: Request) -> Table:
    vowpal = dsjson.VowpalEvents(source.name)

    def events() -> Iterator[Event]:
        for line, record in _records(source, request):
            if not isinstance(record, dict):
                raise ValueError(f"record {line} of {source.name} is not a JSON object")
            event = vowpal.event(line, record) if vowpal.knows(record) else Event(line, record)
            yield event._replace(fields=dict(_flat(event.fields)))

    return vowpal.as_learnt(from_events(source.name, events(), request, dsjson.ACTION, dsjson.COST), request)


def _records(source: Source, request: Request) -> Iterable[tuple[int, object]]:
    pieces, start = Decoder(source.name, request.encoding, ", or pass encoding=").text(source.pieces()), b""
    for piece in pieces:
        start += piece
        if len(start) > 2 * MAX_LINE_BYTES or re.search(rb"[\r\n]\s*\S", start.lstrip()):
            break
    if re.match(rb"\s*\{[^\r\n]*\}[ \t]*[\r\n]\s*\S", start):  # a record a line
        return ((n, _parsed(line, source.name, n)) for n, line in lines_of(source, request) if line.strip())
    return enumerate(_rows_of(_parsed(start + b"".join(pieces), source.name, 1)), start=1)


def _parsed(text: str | bytes, name: str, line: int) -> object:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        if getattr(error, "msg", "") == "Extra data" and getattr(error, "pos", 0) > MAX_LINE_BYTES:
            raise too_long(line, name) from None
        line += getattr(error, "lineno", 1) - 1
        raise ValueError(f"line {line} of {name} is not valid JSON: {getattr(error, 'msg', error)}") from None


def _rows_of(whole: object) -> list[object]:
    """From a list of objects, an object that wraps one, or a table by columns."""
    if not isinstance(whole, dict):
        return whole if isinstance(whole, list) else [whole]
    wrapped = [each for each in whole.values() if isinstance(each, list) and each and isinstance(each[0], dict)]
    if len(wrapped) == 1:
        return wrapped[0]
    if all(isinstance(whole.get(key), list) for key in ("columns", "data")):
        return [
            dict(zip(map(str, whole["columns"]), row, strict=False)) for row in whole["data"] if isinstance(row, list)
        ]
    if whole and all(isinstance(each, dict | list) for each in whole.values()):
        columns = {key: each if isinstance(each, dict) else dict(enumerate(each)) for key, each in whole.items()}
        rows = dict.fromkeys(itertools.chain(*columns.values()))
        return [{key: each.get(row) for key, each in columns.items()} for row in rows]
    return [whole]


def _flat(event: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in event.items():
        if isinstance(value, dict) and prefix.count(".") < 20:
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, str(value) if isinstance(value, int) and abs(value) >= 2**63 else value
