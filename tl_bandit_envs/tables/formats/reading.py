"""Choosing the reader for a file, by its content."""

import os
import re
from dataclasses import replace
from pathlib import Path

from tl_bandit_envs import checks
from tl_bandit_envs.tables import TableLike
from tl_bandit_envs.tables.formats import json_records, vowpal
from tl_bandit_envs.tables.formats.csv_reader import read_delimited
from tl_bandit_envs.tables.formats.frames import as_frame, from_frame
from tl_bandit_envs.tables.formats.header import Request
from tl_bandit_envs.tables.formats.typed import read_typed
from tl_bandit_envs.tables.formats.unpacking import Source
from tl_bandit_envs.tables.formats.vowpal_actions import with_moving_actions_named
from tl_bandit_envs.tables.table import Table

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NOT_READ = {
    rb"%PDF": "a PDF",
    rb"SQLite format|.{8}DUCK.\0|\0\x01\0\0Standard (Jet|ACE)|PGDMP[\0-\x08]": "a database",
    rb"RD[XA]\d\n|X\n\0\0": "R's own format",
    rb"\x80[\x04\x05]\x95": "a pickle",
    rb"<\?xml|<html|<!DOCTYPE|<!doctype|<table": "a web page or XML",
    rb"Obj\x01": "an Avro file",
    rb"ORC[\0-\x08\x0e-\x1f]|ORC\n.?[\0-\x08]": "an ORC file",
    rb"\x89HDF|MATLAB \d": "an HDF5 or MATLAB file",
    rb"\*\*COMPRESSED\*\*": "SAS's CPORT format",
}


def read_table(data: TableLike, request: Request) -> Table:
    if request.decimal is not None:
        checks.choice("decimal", request.decimal, (".", ","))
    if request.dayfirst is None:
        return _read(data, request)
    return replace(_read(data, request), dayfirst=checks.flag("dayfirst", request.dayfirst))


def _read(data: TableLike, request: Request) -> Table:
    if not isinstance(data, str | os.PathLike):
        return from_frame("the table", as_frame(data, request.columns or request.wanted), request)
    source = Source(Path(os.path.expanduser(data)))
    start = b"PAR1" if source.path.is_dir() else source.start()
    if (table := read_typed(source, start, request)) is not None:
        return table
    if start.startswith(_WORKBOOKS):
        from tl_bandit_envs.tables.formats.workbook_reader import read_workbook

        return read_workbook(source, request)
    for magic, kind in _NOT_READ.items():
        if re.match(magic, start, re.S):
            raise ValueError(f"{source.name} is {kind}; export the table as CSV, or pass a DataFrame")
    opening = start.replace(b"\0", b"").decode("ascii", "ignore")  # the same in every encoding
    if vowpal.OPENING.match(opening) or ".vw" in source.path.suffixes:
        table = vowpal.read_vowpal_wabbit(source, request)
    elif json_records.OPENING.match(opening):
        table = json_records.read_json(source, request)
    else:
        return read_delimited(source, request)
    return with_moving_actions_named([table])[0]
