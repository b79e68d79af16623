"""Formats that store each column's type: Parquet, Feather, Stata, SAS and SPSS."""

import io
import itertools
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from tl_bandit_envs import checks
from tl_bandit_envs.extras import require
from tl_bandit_envs.tables import cells
from tl_bandit_envs.tables.formats.folders import parquet_files
from tl_bandit_envs.tables.formats.frames import from_arrow, from_frame
from tl_bandit_envs.tables.formats.header import Request, check_width, loose, positions
from tl_bandit_envs.tables.formats.unpacking import Source
from tl_bandit_envs.tables.table import Table

if TYPE_CHECKING:
    import pyarrow as pa

Reader = Callable[[Source, Request], Any]  # gives a DataFrame or an Arrow table
_NO_ANSWER = re.compile(r"refus|declin|know|missing|answer|applicable|respon|skip|not (asked|stated)|^dk$", re.I)


def _arrow(kind: str) -> Reader:
    def read(source: Source, request: Request) -> Any:
        datasets, arrow = require("pyarrow.dataset", "tables"), require("pyarrow", "tables")
        if source.path.is_dir():
            return _folder(source, request)
        if _is_unpacked(source):
            data = datasets.dataset(source.path, format=kind, partitioning="hive")
            schema = data.schema
        else:
            layout = datasets.ParquetFileFormat() if kind == "parquet" else datasets.IpcFileFormat()
            data = layout.make_fragment(arrow.py_buffer(b"".join(source.pieces())))
            schema = data.physical_schema
        checks.integer(f"the number of rows in {source.name}", data.count_rows(), 0, checks.MAX_SOURCE_ROWS)
        return data.to_table(columns=_needed(schema, request, source.name))

    return read


def _folder(source: Source, request: Request) -> object:
    """One table, split by the columns that its subfolders name. Its parts may differ in their columns."""
    datasets, arrow = require("pyarrow.dataset", "tables"), require("pyarrow", "tables")
    parts, others = parquet_files(source.path)
    if others:
        warnings.warn(f"{source.name} also has files that are not Parquet, such as {others[0].name}", stacklevel=2)
    options = {"format": "parquet", "partitioning": "hive", "partition_base_dir": str(source.path)}
    whole = datasets.dataset(list(map(str, parts)), **options)
    checks.integer(f"the number of rows in {source.name}", whole.count_rows(), 0, checks.MAX_SOURCE_ROWS)
    tables, spelt = {}, dict[str, str]()
    for _, alike in itertools.groupby(whole.get_fragments(), lambda part: part.physical_schema):
        data = datasets.dataset([part.path for part in alike], **options)
        lenient = request._replace(optional=request.wanted)
        table = data.to_table(columns=_needed(data.schema, lenient, source.name))
        names = [spelt.get(loose(name), name) for name in table.column_names]
        spelt = {loose(name): name for name in names} | spelt
        tables[data.files[0]] = table.rename_columns(names)
    for name in filter(lambda name: loose(name) in spelt, request.wanted):
        if lacking := [file for file, table in tables.items() if spelt[loose(name)] not in table.column_names]:
            warnings.warn(f"{lacking[0]} has no column {name!r}, so it is missing in those rows", stacklevel=2)
    if not any(arrow.types.is_struct(kind) for kind in whole.schema.types):
        positions(list(dict.fromkeys([*spelt.values(), *whole.schema.names])), request, source.name)
    return arrow.concat_tables(tables.values(), promote_options="permissive")


def _needed(schema: "pa.Schema", request: Request, name: str) -> list[str] | None:
    """Only the wanted columns are read, and any struct that may hold one. None is all."""
    check_width(len(schema.names), name)
    if request.verbatim:
        return None
    structs = [field.name for field in schema if require("pyarrow", "tables").types.is_struct(field.type)]
    found = positions(schema.names, request._replace(optional=request.wanted) if structs else request, name)
    names = [schema.names[i] for i in found.values()]
    return names if len(found) == len(request.wanted) else list(dict.fromkeys(names + structs))


def _stata(source: Source, request: Request) -> pd.DataFrame:
    def read(labels: bool) -> pd.DataFrame:
        # Stata numbers its labels, which says nothing of their order.
        return pd.read_stata(_content(source), convert_categoricals=labels, order_categoricals=False)

    return _with_labels(read, request)


def _spss(source: Source, request: Request) -> pd.DataFrame:
    read = require("pyreadstat", "tables").read_sav
    return _with_labels(lambda labels: read(_content(source), apply_value_formats=labels)[0], request)


def _with_labels(read: Callable[[bool], pd.DataFrame], request: Request) -> pd.DataFrame:
    """Labels become names. But where most values have none, they only remark on a number, as "79 or older" does."""
    frame, numbers = read(True), set(map(loose, request.wanted)) - set(map(loose, request.names))
    partly = []
    for name, column in frame.select_dtypes("category").items():
        labels = sum(isinstance(each, str) for each in column.cat.categories)
        if loose(name) in numbers and 0 < labels < len(column.cat.categories) / 2:
            partly.append(name)
    codes = read(False) if partly else frame
    for name in partly:
        frame[name] = _numbers_for_labels(frame[name].astype(object), codes[name])
    return frame


def _numbers_for_labels(shown: pd.Series, codes: pd.Series) -> pd.Series:
    """A label whose code lies far from the other numbers stays, since the code may mean anything."""
    labelled = shown.map(lambda cell: isinstance(cell, str))
    low, high = codes[~labelled].min(), codes[~labelled].max()
    meant: dict[object, object] = {}
    for label, code in set(zip(shown[labelled], codes[labelled], strict=True)):
        if _NO_ANSWER.search(label) or label.casefold() in cells.MISSING_NUMBER:
            meant[label] = None
        elif low - 1 <= code <= high + 1 or cells.tidy(code) in re.findall(r"\d+", label):
            meant[label] = code
    return shown.map(lambda cell: meant.get(cell, cell)).infer_objects()


def _sas(kind: object) -> Reader:
    def read(source: Source, request: Request) -> pd.DataFrame:
        frame: Any = pd.read_sas(_content(source), format=kind)
        numbers = frame.select_dtypes("float")
        return frame.assign(**numbers.mask(numbers.abs() < 1e-78, 0.0))  # pandas reads a transport file's 0 as 5e-79

    return read


def _sas_transport_8(source: Source, request: Request) -> pd.DataFrame:
    return require("pyreadstat", "tables").read_xport(_content(source))[0]


_READERS: dict[bytes, tuple[str, Reader]] = {
    b"PAR1": ("Parquet", _arrow("parquet")),
    b"ARROW1": ("Feather", _arrow("feather")),
    b"<stata_dta>": ("Stata", _stata),
    **{bytes([release, order, 1, 0]): ("Stata", _stata) for release in range(113, 116) for order in (1, 2)},
    b"HEADER RECORD*******LIBV8": ("SAS", _sas_transport_8),
    b"HEADER RECORD*******LIB": ("SAS", _sas("xport")),
    bytes(12) + b"\xc2\xea\x81\x60": ("SAS", _sas("sas7bdat")),
    b"$FL2": ("SPSS", _spss),
    b"$FL3": ("SPSS", _spss),
}


def read_typed(source: Source, start: bytes, request: Request) -> Table | None:
    """None if the file's first bytes are those of no such format."""
    kind, read = next((found for magic, found in _READERS.items() if start.startswith(magic)), ("", None))
    if read is None:
        return None
    try:
        found = read(source, request)
        frame = found if isinstance(found, pd.DataFrame) else from_arrow(found, ignore_metadata=True)
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # each library fails in its own ways
        if source.name in str(error) and type(error) is ValueError:
            raise
        raise ValueError(f"{source.name} could not be read as {kind}: {error}") from error
    table = from_frame(source.name, frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), request)
    if request.verbatim and found is not frame:
        typed = _without_views(found).to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)
        return replace(table, verbatim=typed.set_axis(table.places))
    return table


def _without_views(table: "pa.Table") -> Any:
    """Arrow cannot pick some rows of a column of views."""
    plain = {"string_view": "large_string", "binary_view": "large_binary"}
    for place, field in enumerate(table.schema):
        if str(field.type) in plain:
            table = table.set_column(place, field.name, table.column(place).cast(plain[str(field.type)]))
    return table


def _content(source: Source) -> io.BytesIO:
    return io.BytesIO(b"".join(source.pieces()))


def _is_unpacked(source: Source) -> bool:
    with source.path.open("rb") as file:
        return file.read(8) == source.start()[:8]
