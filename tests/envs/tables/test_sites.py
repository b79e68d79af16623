"""Logs from several sites: by a column, and by a file a site."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest

import agents
from tests.envs.tables.tables import ROWS, assert_same, read, table


def named(log):
    return [log.site_names[site] for site in log.source.sites]


def test_a_column_gives_sites_which_a_saved_agent_keeps(tmp_path):
    frame = table(place=["South", "North", " North "])
    log = read(frame, site="Place")
    assert (log.site_names, log.source.sites.tolist()) == (["North", "South"], [1, 0, 0] * 20)
    assert_same(log, read(frame))
    agents.make("linucb", log.task(10)).save(tmp_path / "a")
    task = agents.load(tmp_path / "a").task
    assert (task.site_names, task.source.sites.tolist()) == (["North", "South"], [1, 0, 0] * 20)


def test_a_log_without_sites_is_as_before_there_were_any():
    for data in table(), table().to_dict("records"), iter(table().to_dict("records")):
        log = read(data)
        assert (len(log.source), log.site_names, log.source.sites, log.task(5).site_names) == (60, None, None, None)
        assert b"site" not in pickle.dumps(log)


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (["012", "007", "100"], ["007", "012", "100"]),
        ([10, 9.0, 2024], ["9", "10", "2024"]),
        ([datetime.datetime(2024, 2, 1), datetime.datetime(2023, 12, 31)], ["2023-12-31", "2024-02-01"]),
        (["01/02/2024", "yes"], ["01/02/2024", "yes"]),
    ],
)
def test_labels_stay_as_written(saved, labels, names):
    assert [read(data, site="s").site_names for data in (table(s=labels), saved(table(s=labels)))] == [names] * 2


def test_spellings_are_merged_or_doubted_unless_the_column_is_categorical():
    frame = table(s=["Bern", "Bern", "bern.", "7", "007", "NA"])
    assert read(frame, site="s", categorical="s").site_names == ["007", "7", "Bern", "NA", "bern."]
    with pytest.raises(ValueError, match=r"'NA' in column 's'.* If it is a site, pass categorical=\['s'\]"):
        read(frame, site="s")
    with pytest.warns(UserWarning) as heard:
        assert read(frame, site="s", missing="drop").site_names == ["007", "7", "Bern"]
    said = " ".join(str(each.message) for each in heard)
    assert all(doubt in said for doubt in ("read as missing", "read as one site", "read as different sites"))


@pytest.mark.parametrize("missing", ["drop", "fill"])
def test_a_site_is_never_made_up_and_one_without_rows_leaves_no_trace(saved, missing):
    frame = table(s=["a", "", "b", "c"], y=[1, 2, None, 4])
    with pytest.raises(ValueError, match="missing values, in 's': lines 3, 7"):
        read(saved(frame.fillna(0)), site="s")
    log = read(frame, site="s", missing=missing)
    assert (log.dropped, log.site_names, log.source.sites.tolist()) == (30, ["a", "c"], [0, 1] * 15)


def test_a_thousand_sites_are_the_limit():
    frame = pd.DataFrame({"x": range(1_001), "shop": range(1_001), "arm": np.arange(1_001) % 2, "y": 1})
    assert len(read(frame[:-1], site="shop").site_names) == 1_000
    with pytest.raises(ValueError, match="column 'shop' of the table has more than 1,000 sites"):
        read(frame, site="shop")


@pytest.mark.parametrize(
    ("site", "message"),
    [("X", "both the site and a context"), ("arm", "both the site and the arm"), (["s"], "name of one column")],
)
def test_a_site_has_a_column_of_its_own(site, message):
    with pytest.raises((TypeError, ValueError), match=message):
        read(table(s=["a"]), site=site)


def test_files_in_their_own_dialects_read_as_the_one_table_would(saved, tmp_path):
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(ROWS, "D")
    whole = table(x=ROWS * 1.25, day=days, smokes=[True, False, False], sex=["f"] * 20 + ["f", "m"] * 20)
    whole["arm"] = ["A", "B"] * 20 + ["B", "C"] * 10
    north = whole[:20].assign(day=days[:20].strftime("%d.%m.%Y"), smokes=np.where(whole.smokes[:20], "ja", "nein"))
    west = whole[40:].assign(day=days[40:].strftime("%m/%d/%Y")).iloc[:, ::-1]
    whole[20:40].to_excel(tmp_path / "south.xlsx", index=False)
    west.to_csv(tmp_path / "st.marys.csv.gz", index=False)
    files = [saved(north, "north.csv", sep=";", decimal=","), tmp_path / "south.xlsx", tmp_path / "st.marys.csv.gz"]
    log = read(files, "x,day,smokes,sex")
    assert_same(log, read(whole, "x,day,smokes,sex"))
    assert named(log) == ["north"] * 20 + ["south"] * 20 + ["st.marys"] * 20


def test_a_column_of_sites_wins_over_the_files(saved):
    files = [saved(table(s=["b", "c"]), "one.csv"), saved(table(s=["a", "b"]), "two.csv")]
    assert named(read(files, site="s")) == ["b", "c"] * 30 + ["a", "b"] * 30


def test_files_with_one_name_are_different_sites(saved, tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
    files = [saved(table(), name) for name in ("a/log.csv", "b/log.csv", "c.csv", "c.txt", "2024.1")]
    assert read(files).site_names == ["a/log", "b/log", "c.csv", "c.txt", "2024.1"]
    assert read(tmp_path.glob("a/*")).site_names == ["log"]
    with pytest.raises(ValueError, match="are the same file"):
        read([files[0], tmp_path / "b/../a/log.csv"])
    with pytest.raises(ValueError, match=r"b.log\.csv: log\.csv has no column 'y'"):
        read([files[0], saved(table().drop(columns="y"), "b/log.csv")])


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (["1 mg", ""], r"missing values, in 'x': lines 3, 5, 7, 9, 11, \.\.\. in south\.csv"),
        (["1 mg", "2 mg", "many"], r"of south\.csv should hold numbers, but line 4 has 'many'"),
        (["1 g"], r"mixes units: mg in north\.csv, g in south\.csv"),
        (["2024-01-31"], r"line 2 in (north|south)\.csv has"),
    ],
)
def test_errors_name_the_file(saved, x, message):
    files = [saved(table(x=[f"{n} mg" for n in ROWS]), "north.csv"), saved(table(x=x), "south.csv")]
    with pytest.raises(ValueError, match=message):
        read(files)


def test_a_file_may_leave_a_column_empty(saved):
    files = [saved(table(day=["2024-01-31", "2024-03-01"]), "north.csv"), saved(table(day=[""]), "south.csv")]
    log = read(files, "day", missing="fill")
    assert (log.types["day"]["type"], log.site_names) == ("time", ["north", "south"])
    with pytest.warns(UserWarning, match=r"every row of south\.csv has missing values"):
        assert read(files, "day", missing="drop").site_names == ["north"]


def test_a_list_of_frames_is_refused_with_the_way_out():
    with pytest.raises(TypeError, match="Join DataFrames into one"):
        read([table(), table()])
    with pytest.raises(TypeError, match="Join DataFrames into one"):
        read({"north": table(), "south": table()})
