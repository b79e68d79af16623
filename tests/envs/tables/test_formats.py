"""Files of every kind, and what stands around their tables."""

import csv
import json
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest

from tests.envs.tables.tables import ROWS, assert_same, read, table
from tests.support import SHARED_DATA, needs_shared_data
from tl_bandit_envs import read_log
from tl_bandit_envs.tables.formats import csv_reader, unpacking

FRAME = table(site=np.repeat(["north", "south", "west"], 20))
TEXT = FRAME.to_csv(index=False)
WRITERS = {
    **{f"log.csv.{packing}": ("to_csv", {"index": False}) for packing in ("gz", "bz2", "xz", "zip", "tar.gz")},
    "log.dta": ("to_stata", {}),
    "log.jsonl": ("to_json", {"orient": "records", "lines": True}),
    **{f"{orient}.json": ("to_json", {"orient": orient, "indent": 1}) for orient in ("records", "columns", "split")},
    "log.xlsx": ("to_excel", {"startrow": 2, "startcol": 1}),
    "log.feather": ("to_feather", {}),
    "log.parquet": ("to_parquet", {"partition_cols": ["site"]}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_tables_log(name, tmp_path):
    if name.endswith(("feather", "parquet")):
        pytest.importorskip("pyarrow")
    getattr(FRAME, WRITERS[name][0])(tmp_path / name, **WRITERS[name][1])
    assert_same(read((tmp_path / name).rename(tmp_path / "nameless"), "x,site"), read(FRAME, "x,site"))


def test_spss_labels_name_the_arms(tmp_path):
    labels = {"arm": {1: "Active", 2: "Placebo"}}
    pytest.importorskip("pyreadstat").write_sav(table(arm=[1, 2]), tmp_path / "a.sav", variable_value_labels=labels)
    assert_same(read(tmp_path / "a.sav"), read(table()))


AROUND = {
    "totals": TEXT + "Total,,44.25,\n",
    "remarks": "# exported in May\n" + TEXT + "\nSource: the clinic\n(60 rows)\n",
    "two files joined": TEXT[: TEXT.index("\n50,")] + "\nx,arm,y,site" + TEXT[TEXT.index("\n50,") :],
    "markdown": "".join(
        f"| {line.replace(',', ' | ')} |\n" for line in TEXT.replace("\n", "\n---,---,---,---\n", 1).split()
    ),
    "R": FRAME.set_axis((ROWS + 1).astype(str)).to_csv(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC),
    "a long note": FRAME.assign(note=["well " * 40_000] + ["5'10\""] * 59).to_csv(index=False),
}


@pytest.mark.parametrize("kind", AROUND)
def test_what_stands_around_a_table_is_passed_over(kind, saved):
    log = read(saved(AROUND[kind]), "x,site")
    assert_same(log, read(FRAME, "x,site"))
    assert bool(log.notes) == (kind in ("totals", "remarks"))


def test_a_code_page_is_detected_where_there_is_enough_text(saved):
    frame = table(x=["Москва", "Санкт-Петербург", "Новосибирск"], arm=["лекарство", "плацебо"])
    with pytest.warns(match="read as cp1251"):
        assert_same(read(saved(frame.to_csv(index=False).encode("cp1251"))), read(frame))


def test_a_workbook_with_merged_cells_two_header_rows_and_totals(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "log.xlsx", engine="openpyxl") as writer:
        FRAME.set_index(["site", "x"]).to_excel(writer, sheet_name="Log", startrow=1)
        sheet = writer.sheets["Log"]
        for cells, name in {"C1:C2": "arm", "D1:D2": "y", "A1:B1": "Baseline"}.items():
            sheet.merge_cells(cells)
            sheet[cells[:2]] = name
        sheet["A63"], sheet["D63"] = "Grand Total", 44.25
        assert sheet["A4"].value is None
    assert_same(read(path, "x,site"), read(FRAME, "x,site"))


@pytest.mark.parametrize("cell", ["XFD3000", "Z1000000"])
def test_a_stray_far_cell_is_refused_before_the_sheet_is_loaded(cell, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "log.xlsx", engine="openpyxl") as writer:
        FRAME.to_excel(writer, sheet_name="Log")
        writer.sheets["Log"][cell] = "x"
    with pytest.raises(ValueError, match=f"reaches {cell}"):
        read(path)


VOWPAL = {
    "cb": "1:2:0.4 | age:30 new |site city=Bern\n2:-1:0.6 'tag| age:50 |site city=Rome\n",
    "adf": "shared | age:30 new |site city=Bern\n0:2:0.4 | a\n| b\n\n"
    "shared | age:50 |site city=Rome\n| a\n0:-1:0.6 | b\n",
}


@pytest.mark.parametrize("kind", VOWPAL)
def test_vowpal_wabbits_arms_count_from_1_and_its_costs_are_not_rewards(kind, saved):
    path = saved(VOWPAL[kind], "log.txt")
    log = read_log(path, "age,new,city", "action", "cost", propensity="probability", cost=True)
    twin = {"age": [30, 50], "new": [1, 0], "city": ["Bern", "Rome"], "arm": [1, 2], "y": [-2, 1]}
    assert_same(log, read(twin, "age,new,city"))
    assert log.source.propensities.tolist() == [0.4, 0.6]
    with pytest.raises(ValueError, match="cost=True"):
        read_log(path, "age", "action", "cost")


def test_nested_json_fields_go_by_their_last_name(saved):
    lines = (json.dumps({"c": {"user": {"x": x}}, "arm": arm, "y": y}) for x, arm, y in table().itertuples(index=False))
    assert_same(read(saved("\n".join(lines))), read(table()))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        pytest.param("x,arm,y," + "1,A,2," * 900_000, "too long", id="one line"),
        pytest.param("x,arm,y" + ",z" * 10_000 + "\n", "number of columns", id="wide"),
        (b"\x1f\x8b\x08\x00broken", "could not be unpacked"),
        ("0:1:0.5 | x:1\n", "count from 1"),
        ("%PDF-1.7", "is a PDF"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(content, message, saved):
    with pytest.raises(ValueError, match=message):
        read(saved(content))


def test_memory_goes_only_to_the_wanted_columns(tmp_path, monkeypatch):
    for module in (csv_reader, unpacking):
        monkeypatch.setattr(module, "PIECE_BYTES", 1 << 16)
    pd.concat([table(note=["n" * 1000])] * 300).to_csv(tmp_path / "log.gz")  # 18 MB, unpacked
    tracemalloc.start()
    rows, peak = len(read(tmp_path / "log.gz").source), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows == 18_000 and peak < 9e6


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("seed", range(60))
def test_random_tables_in_random_dialects_are_read_back_equal(seed, saved, monkeypatch):
    rng = np.random.default_rng(seed)
    for module in (csv_reader, unpacking):
        monkeypatch.setattr(module, "PIECE_BYTES", int(rng.integers(400, 3000)))
    n, pick = rng.choice([30, 400]), lambda *options: options[rng.integers(len(options))]
    names = ["Zürich", "a, b", 'say "x"', "semi;colon", "two\nlines", "plain"][rng.integers(5) :]
    frame = pd.DataFrame(
        {"x": rng.normal(0, 3000, n).round(2), "site": rng.choice(names, n), "flag": rng.random(n) < 0.5}
    )
    frame["day"] = pd.Timestamp("2024-01-20") + pd.to_timedelta(np.arange(n) % 50, "D")
    frame = frame.assign(arm=rng.choice(["A", "B", "C"], n), y=rng.random(n).round(4), unused=rng.choice(names, n))
    frame.loc[rng.integers(n, size=3), "x"] = np.nan
    decimal, number = pick(".", ","), pick("{:.2f}", "{:,.2f}", "{:,.2f} €", "{:.6e}")
    marks = str.maketrans(".,", ",.") if decimal == "," else {}
    spelt = frame.assign(
        x=frame.x.map(lambda x: number.format(x).translate(marks), na_action="ignore"),
        flag=frame.flag.map(dict(zip((True, False), pick(("TRUE", "FALSE"), "YN", "10", ("yes", "no")), strict=True))),
    )[rng.permutation(frame.columns)]
    text = spelt.to_csv(
        index=pick(True, False),
        sep=pick(*",;\t|"),
        decimal=decimal,
        na_rep=pick("", "NA", "NULL", "\\N", "."),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
        date_format=pick("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y"),
    )
    text = (pick("", "A title\n\n") + text + pick("", "\n\n", "End of report\n")).replace(
        "\n", pick("\n", "\r\n", "\r")
    )
    path, context = saved(text.encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))), "x,site,flag,day"
    assert_same(read(path, context, missing="drop"), read(frame, context, missing="drop"))


SEEDS = [
    table(x=["1.5", "$2", "NA"], d=["03/01/2024", "13/01/2024 9:30"], s=["a b", '"c']).head(9).to_csv(index=False),
    table(d=[1], s=["yes", "no"]).head(9).to_csv(index=False, sep=";", decimal=","),
    table(d=["2024-01-02"], s=["<5", "5-9"]).head(9).to_json(orient="records", lines=True),
    table(d=[1], s=["u"]).head(4).to_json(),
    "1:2:0.4 |n:2 x:3 arm=A y:1 d s=u\n2:1:0.5 | x:1 arm=B y:2 s=v\nshared | x:2 arm=A\n0:1:1 | a\n",
]
JUNK = [
    *(bytes([byte]) for byte in b'",;\t\n\r|:{}[]-.0e9 \0\xff\xc3'),
    b"1e999",
    b"Total",
    b"null",
    b"9" * 30,
    b"\xff\xfe",
]


def fuzzed(seed):
    rng = np.random.default_rng(seed)
    content = bytearray(SEEDS[seed % len(SEEDS)].encode())
    for _ in range(rng.integers(1, 5)):
        start = rng.integers(len(content) + 1)
        content[start : start + rng.choice([0, 1, 3, 40])] = JUNK[rng.integers(len(JUNK))] * rng.integers(3)
    return bytes(content)


def ends_in_a_log_or_our_error(path):
    with warnings.catch_warnings(action="ignore"):
        try:
            source = read(path, "x,d,s", missing="fill").source
        except ValueError as error:
            return type(error) is ValueError and any(word in str(error) for word in (path.name, "column"))
    return bool(np.isfinite(source.rewards).all() and (source.contexts >= 0).all() and (source.contexts <= 1).all())


def test_a_fuzzed_file_ends_in_a_log_or_in_our_own_error(saved):
    assert [seed for seed in range(400) if not ends_in_a_log_or_our_error(saved(fuzzed(seed)))] == []


@needs_shared_data
@pytest.mark.parametrize(
    ("name", "roles", "means"),
    [
        ("hillstrom", ("recency,history,zip_code,channel", "segment", "visit"), [0.183, 0.106, 0.151]),
        ("ggl_voting", ("sex,yearofbirth,hhsize", "messages", "primary2006"), [0.315, 0.297, 0.322, 0.378]),
    ],
)
def test_public_trials_have_their_published_means(name, roles, means):
    source = read_log(SHARED_DATA / "trials" / f"{name}.csv.gz", *roles).source
    assert np.bincount(source.arms, source.rewards) / np.bincount(source.arms) == pytest.approx(means, abs=0.0006)
