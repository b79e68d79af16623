"""The user's table comes back as it came."""

import csv
import datetime
import decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.lab.campaign.shop import begun, week
from tl_bandit_envs import read_log

ROWS = [
    ["name", "age", "zip", "", "note", "note"],
    [" Zoë ", "030", "02139", "true", "=1+1", "a\r\nb"],
    ["NA", "41.50", "123456789012345678", "FALSE", "+41 79 123", 'say "hi", <r>'],
    ["Total Wine", "52", "1e5", "", "<r>x</r>", "-5"],
]


@pytest.fixture
def campaign(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with open("people.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=";").writerows(ROWS)
    return begun(tmp_path / "a")


def read_csv(name):
    with open(name, newline="", encoding="utf-8-sig") as file:
        return [row[:-3] for row in csv.reader(file)]


def read_workbook(name):
    return [[cell.value for cell in row[:-3]] for row in openpyxl.load_workbook(name, data_only=True).active]


def test_csv_has_an_announced_apostrophe_or_none(campaign):
    assert campaign.decide("people.csv", "raw.csv", raw=True).notes == [] and read_csv("raw.csv") == ROWS
    assert "before 2 cells" in campaign.decide("people.csv", "safe.csv").notes[0]
    assert [row[4] for row in read_csv("safe.csv")] == ["note", "'=1+1", "'+41 79 123", "<r>x</r>"]


def test_in_a_workbook_text_is_text_by_its_type(campaign):
    campaign.decide("people.csv", "out.xlsx")
    cells = [[(cell or "").replace("_x000D_", "\r") for cell in row] for row in read_workbook("out.xlsx")]
    assert cells == ROWS


def test_a_workbooks_cells_keep_their_types(campaign):
    rows = [["id", "age", "born", "vip"], [1001, 30.5, datetime.datetime(1990, 4, 3), True], ["0042", 41, None, False]]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("people.xlsx")
    campaign.decide("people.xlsx", "out.xlsx")
    campaign.decide("people.xlsx", "out.csv")
    campaign.decide({"id": ["17"], "age": [30]}, "text.xlsx")
    assert read_workbook("text.xlsx")[1] == ["17", 30]
    assert read_workbook("out.xlsx") == rows and read_csv("out.csv")[1] == ["1001", "30.5", "1990-04-03", "True"]


def test_parquets_cells_keep_their_types_and_long_keys_stay_apart(campaign):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    ids, when = [123456789012345678, 123456789012345679], pd.Timestamp("2024-04-03 00:30", tz="Europe/Zurich")
    columns = {"id": ids, "referrer": [ids[1], None], "age": np.float32([30.1, 60]), "when": [when, None]}
    table = arrow.table(columns | {"price": [decimal.Decimal("1.50"), None], "tags": [["a"], []]})
    parquet.write_table(table, "people.parquet")
    for out in ("out.parquet", "out.csv", "out.xlsx"):
        campaign.decide("people.parquet", out, key="id")
    assert parquet.read_table("out.parquet").select(range(6)).equals(parquet.read_table("people.parquet"))
    assert read_csv("out.csv")[1] == [*map(str, ids), "30.1", "2024-04-03 00:30:00+02:00", "1.50", '["a"]']
    assert read_workbook("out.xlsx")[1][:4] == [*map(str, ids), 30.1, "2024-04-03 00:30:00+02:00"]
    parquet.write_table(arrow.table({"id": [ids[1], None], "reward": [1, 1]}), "orders.parquet")
    campaign.update("orders.parquet", batch=1, otherwise=0)
    assert campaign.log().source.rewards.tolist() == [0, 1]


def test_rows_that_are_not_people_are_copied_and_named(campaign, tmp_path):
    (tmp_path / "p.csv").write_text("name,age,note\nAda,30,hi\nBen,40\n,,\nCy,50,x\nTotal,,3\nExported by: shop\n")
    with pytest.warns(UserWarning) as said:
        table = campaign.decide("p.csv").table
    assert table.name.tolist() == ["Ada", "Ben", "", "Cy", "Total", "Exported by: shop"]
    assert table.arm.notna().tolist() == [True, True, False, True, False, False]
    assert "line 3" in str(said[0].message) and str(said[1].message).endswith("no decision: 6, 7")


def test_a_logs_last_customer_is_no_footer(tmp_path):
    (tmp_path / "log.csv").write_text("name,age,arm,y\nAda,30,A,1\nBen,40,B,0\nTotal Wine,50,A,1\n")
    assert len(read_log(tmp_path / "log.csv", "age", "arm", "y").source) == 3


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        ({"id": ["a", "a"], "age": [30, 40]}, {"key": "id"}, "'a' comes more than once"),
        ({"id": ["a", None], "age": [30, 40]}, {"key": "id"}, "no 'id' at row 1"),
        ({"Decision_ID": [1], "age": [30]}, {}, "already has a column"),
        ({"age": [30]}, {"out": "week.xls"}, "cannot be written as .xls"),
    ],
)
def test_a_bad_table_is_refused_and_nothing_recorded(table, options, cause, campaign):
    with pytest.raises(ValueError, match=cause):
        campaign.decide(table, **options)
    assert campaign.status()["decisions"] == 0


def test_the_picture_takes_any_arms_name(campaign):
    campaign.add_arm(r"_$\frac$")
    campaign.update(week(campaign, np.random.default_rng(0)))
    campaign.status("status.svg")
    with open("status.svg", encoding="utf-8") as file:
        assert r"_$\frac$" in file.read()


def test_a_total_that_is_merged_over_its_items_counts_once(campaign):
    campaign.decide({"id": ["a", "b", "c"], "age": [30, 40, 50]}, key="id")
    book = openpyxl.Workbook()
    for row in (["id", "item", "reward"], ["a", "hat", 1], ["a", "coat"], ["b", "hat", 1], ["c", "cap"]):
        book.active.append(row)
    book.active.merge_cells("C2:C3")
    book.active.merge_cells("C4:C5")
    book.save("orders.xlsx")
    campaign.update("orders.xlsx", combine="sum")
    assert campaign.log().source.rewards.tolist() == [1, 1, 1]


def test_numbers_that_may_be_grouped_by_points_stay_text(campaign, tmp_path):
    (tmp_path / "german.csv").write_text("age;spent;weight\n30;1.234;1.5\n40;7;2.125\n")
    campaign.decide("german.csv", "out.xlsx")
    assert read_workbook("out.xlsx")[1:] == [[30, "1.234", 1.5], [40, "7", 2.125]]


def test_arrows_views_of_text_come_back(campaign):
    pytest.importorskip("pyarrow", minversion="21", reason="older ones cannot write views")
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    parquet.write_table(arrow.table({"age": [30, 40], "name": arrow.array(["a", "b"], arrow.string_view())}), "in.pq")
    assert campaign.decide("in.pq").table["name"].tolist() == ["a", "b"]
