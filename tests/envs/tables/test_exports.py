"""What databases, warehouses and statistics packages export, and the stated limits."""

import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.envs.tables.tables import ROWS, assert_same, read, table
from tl_bandit_envs.tables.formats import unpacking

FRAME = table(id=ROWS + 1, town=["Bern", "New York", "Chur"])
HEADER, *LINES = FRAME.to_csv(index=False).splitlines()
TEXTS = {
    "sqlcmd": [HEADER, "-,---,-,--,----", *LINES, "", "(60 rows affected)"],
    "Qualtrics": [HEADER, "How old?,Which?,Result,Id,Where?", ",".join(['"{""ImportId"":""Q""}"'] * 5), *LINES],
    "DuckDB": [
        "┌────┬────┐",
        *(f"│ {line.replace(',', ' │ ')} │" for line in (HEADER, "int64,varchar,double,int64,varchar")),
        "├────┼────┤",
        *(f"│ {line.replace(',', ' │ ')} │" for line in LINES),
        "└────┴────┘",
    ],
    "R": FRAME.to_csv(sep="\t", index_label=False).splitlines(),
}


@pytest.mark.parametrize("tool", TEXTS)
def test_a_tools_text(tool, saved):
    assert_same(read(saved("\n".join(TEXTS[tool])), "x,town"), read(FRAME, "x,town"))


def test_row_names_that_are_no_count_are_pointed_out(saved):
    with pytest.warns(match="row's name"):
        assert_same(read(saved(FRAME.set_axis(3 * ROWS).to_csv(sep="\t", index_label=False))), read(FRAME))


@pytest.mark.parametrize(
    ("form", "hours"),
    [
        ("%Y-%m-%d %H:%M:%S.%f UTC", 0),
        ("%Y-%m-%d %H:%M:%S +0200 CEST", 2),
        ("%Y-%m-%dT%H:%M:%S+01:00[Europe/Zurich]", 1),
        ("%Y-%m-%d %H:%M:%S.%f Asia/Tokyo", 9),
        ("%d-%b-%y %I.%M.%S.%f %p", 0),
        ("%a %b %d %Y %H:%M:%S GMT+0100 (Central European Time)", 1),
        ("%a %b %d %H:%M:%S +0000 %Y", 0),
        ("%d/%b/%Y:%H:%M:%S -0500", -5),
        ("%Y/%m/%d %I:%M:%S %p GMT+1", 1),
        ("%d%b%Y:%H:%M:%S", 0),
    ],
)
def test_timestamps(form, hours):
    times = pd.date_range("2024-01-03 01:02:03", periods=60, freq="7h")
    assert read(table(x=(times + pd.Timedelta(hours=hours)).strftime(form))).table()["x"].tolist() == list(times)


def test_bands_are_categories_but_a_slip_among_numbers_is_not():
    assert read(table(x=["12years", "13-15years", "16years", "12years", ">16years"])).task(1).categories == {0: 5}
    with pytest.raises(ValueError, match="has '3-4'"):
        read(table(x=[1, 2, 3, 4, 5, "3-4"]))


@pytest.fixture
def folder(tmp_path):
    pytest.importorskip("pyarrow")
    return tmp_path


def test_a_delta_table_gives_its_live_rows(folder):
    def commit(number, *actions):
        (folder / "_delta_log" / f"{number:020}.json").write_text("\n".join(map(json.dumps, actions)))

    (folder / "_delta_log").mkdir()
    table(y=[9]).to_parquet(folder / "old.parquet")
    FRAME.to_parquet(folder / "new 1.parquet")
    commit(0, {"add": {"path": "old.parquet"}})
    commit(1, {"remove": {"path": "old.parquet"}}, {"add": {"path": "new%201.parquet"}})
    assert_same(read(folder), read(FRAME))
    commit(2, {"add": {"path": "new%201.parquet", "deletionVector": {"cardinality": 3}}})
    with pytest.raises(ValueError, match=r"Delta.*deletion vectors"):
        read(folder)


def test_parts_may_lack_a_suffix_and_differ_in_their_columns(folder):
    FRAME[:30].to_parquet(folder / "a")
    FRAME[30:].rename(columns={"x": "X"}).astype({"X": float}).drop(columns="town").to_parquet(folder / "b")
    (folder / "_SUCCESS").touch()
    assert_same(read(folder), read(FRAME))
    with pytest.warns(match="b has no column 'town'"):
        assert read(folder, "town", missing="drop").dropped == 30
    with pytest.raises(ValueError, match=r"no column 'twon'.*town"):
        read(folder, "twon")
    (folder / ".hoodie").mkdir()
    with pytest.raises(ValueError, match="Hudi"):
        read(folder)


@pytest.mark.parametrize("name", ["user.body.x", "x"])
def test_a_structs_fields_go_by_name(name, folder):
    nested = FRAME.drop(columns="x").assign(user=[{"body": {"x": x}} for x in FRAME["x"]])
    nested.to_parquet(folder / "a.parquet")
    for data in (nested, folder / "a.parquet", folder):
        assert_same(read(data, name), read(FRAME))


def test_labels_on_a_few_numbers_leave_them_numbers(tmp_path):
    ages, labels = [*range(20, 79), 99], {"x": {78: "78 or older", 99: "Refused"}}
    table(x=ages).to_stata(tmp_path / "a.dta", value_labels=labels)
    assert_same(read(tmp_path / "a.dta", missing="drop"), read(table(x=[*ages[:-1], None]), missing="drop"))


def test_sas_transport_of_version_8(tmp_path):
    pytest.importorskip("pyreadstat").write_xport(FRAME, tmp_path / "a.xpt", file_format_version=8)
    assert_same(read(tmp_path / "a.xpt", "x,town"), read(FRAME, "x,town"))


def test_merged_cells_in_opendocument(tmp_path):
    def cells(*texts, more=""):
        start = f'<table:table-cell office:value-type="string" {more}>'
        return "".join(f"{start}<text:p>{text}</text:p></table:table-cell>" for text in texts)

    frame, rows = table(x=np.repeat(["north", "south", "west"], 20)), [cells("x", "arm", "y")]
    for i, x, arm, y in frame.itertuples():
        first = "<table:covered-table-cell/>" if i % 20 else cells(x, more='table:number-rows-spanned="20"')
        rows.append(first + cells(arm, y))
    margin = '<table:table-cell table:number-columns-repeated="2"/>'
    sheet = f'<table:table-row table:number-rows-repeated="3">{margin}</table:table-row>'
    sheet += "".join(f"<table:table-row>{margin}{row}</table:table-row>" for row in rows)
    spaces = " ".join(
        f'xmlns:{each}="urn:oasis:names:tc:opendocument:xmlns:{each}:1.0"' for each in ("office", "table", "text")
    )
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        body = f'<table:table table:name="log">{sheet}</table:table>'
        book.writestr("content.xml", f"<office:document-content {spaces}>{body}</office:document-content>")
    assert_same(read(tmp_path / "a.ods"), read(frame))


LONG, ROW = "n" * (2**22 + 10), {"x": 1, "arm": "A", "y": 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        pytest.param(lambda: f"x,arm,y,z\n1,A,1,{LONG}\n2,B,1,n\n", "line 2.*too long", id="CSV"),
        pytest.param(
            lambda: "x,arm,y,z\n" + "1,A,1,n\n" * 9_000 + f"1,A,1,{LONG}\n" + "2,B,1,n\n" * 9_000,
            "line 9002.*too long",
            id="deep",
        ),
        pytest.param(lambda: f"{json.dumps(ROW | {'z': LONG})}\n{json.dumps(ROW)}\n", "line 1.*too long", id="JSON"),
        pytest.param(lambda: json.dumps([ROW | dict.fromkeys(range(9_998), 0)]), "10,000 fields", id="fields"),
        pytest.param(lambda: "x,arm,y\n1,A,1\n2,B,1" + "," * 9_998 + "\n", "number of columns", id="cells"),
        pytest.param(lambda: FRAME.to_string(index=False), "aligned.*as CSV", id="aligned"),
        pytest.param(lambda: b"Obj\x01\x04", "Avro.*export", id="Avro"),
    ],
)
def test_what_is_past_a_limit_or_not_read_is_refused(content, message, saved):
    with pytest.raises(ValueError, match=message):
        read(saved(content()))


def test_a_packed_file_past_the_limit_is_refused_before_it_is_parsed(saved, monkeypatch):
    content = np.random.default_rng(0).integers(48, 58, 3_000_000, np.uint8).tobytes()
    monkeypatch.setattr(unpacking, "MAX_FILE_BYTES", len(content) - 1)
    monkeypatch.setattr(unpacking, "PIECE_BYTES", 100_000)
    for packed in (gzip.compress(content, 1), gzip.compress(content[:-9], 1) + gzip.compress(content[-9:])):
        given = 0
        with pytest.raises(ValueError, match="past the limit"):
            for piece in unpacking.Source(saved(packed)).pieces():
                given += len(piece)
        assert given < 0.6 * len(content)
