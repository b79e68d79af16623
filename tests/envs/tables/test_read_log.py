import gzip
import warnings

import numpy as np
import pandas as pd
import pytest

from tests.envs.tables.tables import assert_same
from tests.support import SHARED_DATA, needs_shared_data
from tl_bandit_envs import read_log

CLEAN = """age,weight,site,smoker,drug,gain
34,70.5,Zürich,yes,Drug A,1.25
51,82.25,Genève,no,None,-0.5
47,1064.5,Zürich,no,Drug A,0.75
62,90.125,Bern,yes,Drug B,2.5
29,58.0,Bern,no,None,0.0
"""
COLUMNS = {"context": ["age", "weight", "site", "smoker"], "arm": "drug", "reward": "gain"}
HEADER, *ROWS = CLEAN.splitlines()
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, name="log.csv", **keywords):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(tmp_path / name, **COLUMNS | keywords)

    return read


def test_a_clean_file(read):
    log = read(CLEAN)
    assert log.arm_names == ["Drug A", "Drug B", "None"]
    assert log.source.arms.tolist() == [0, 2, 0, 1, 2]
    assert log.source.rewards.tolist() == [1.25, -0.5, 0.75, 2.5, 0]
    assert log.source.contexts[:, 0].argsort().tolist() == [4, 0, 2, 1, 3]
    assert read(CLEAN, cost=True).source.rewards.tolist() == [-1.25, 0.5, -0.75, -2.5, 0]


AS_PEOPLE_SAVE_IT = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": SEMICOLONS,
    "grouped digits": SEMICOLONS.replace("1064,5", "1.064,5"),
    "quoted grouping": CLEAN.replace("1064.5", '"1,064.5"'),
    "sep line": "sep=;\n" + SEMICOLONS,
    "padding": CLEAN.replace(",", " , "),
    "header case": "\n".join([HEADER.upper(), *ROWS]),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n") + ",,,,,\n  \n",
    "title": '"Trial 7, exported\nin May",,,,,\n\n' + CLEAN,
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "trailing commas on rows": "\n".join([HEADER, *(row + "," for row in ROWS)]),
    "true and false": CLEAN.replace("yes", "TRUE").replace(",no,", ",FALSE,"),
    "currency": CLEAN.replace("1.25", "$1.25").replace("-0.5", "−$0.5"),
    "category case": CLEAN.replace("Bern,no", "BERN ,no"),
}


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("form", AS_PEOPLE_SAVE_IT)
def test_a_file_as_people_save_it_reads_like_the_clean_one(form, read):
    assert_same(read(AS_PEOPLE_SAVE_IT[form]), read(CLEAN))


def test_every_format_reads_the_same(read, tmp_path):
    clean = read(CLEAN)
    frame = pd.read_csv(tmp_path / "log.csv", keep_default_na=False)
    assert_same(read_log(frame, **COLUMNS), clean)
    assert_same(read(gzip.compress(CLEAN.encode()), "log.csv.gz"), clean)
    assert_same(read("\n".join(ROWS), columns=HEADER), clean)
    pytest.importorskip("pyarrow"), pytest.importorskip("openpyxl")
    frame.to_parquet(tmp_path / "log.parquet")
    with pd.ExcelWriter(tmp_path / "log.xlsx") as workbook:
        pd.DataFrame({"notes": ["first sheet"]}).to_excel(workbook, sheet_name="About")
        frame.to_excel(workbook, sheet_name="Data", startrow=3, index=False)
    for name in ("log.parquet", "log.xlsx"):
        assert_same(read_log(tmp_path / name, **COLUMNS), clean)


@pytest.mark.parametrize("gap", ["", "NA", "?", " n/a ", "null"])
def test_missing_values_are_refused_dropped_or_filled(gap, read):
    text = "Title\n\n" + CLEAN.replace("82.25", gap).replace("Bern,no", f"{gap},no")
    with pytest.raises(ValueError, match="2 rows with missing values, in 'weight', 'site': lines 5, 8"):
        read(text)
    dropped = read(text, missing="drop")
    assert (dropped.source.rewards.tolist(), dropped.dropped) == ([1.25, 0.75, 2.5], 2)
    filled = read(text, missing="fill").source.contexts
    assert filled[1, 1] == filled[3, 1]  # the median
    assert filled[4, 2] not in np.delete(filled[:, 2], 4)  # a category of its own


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("82.25", "82,25"), "line 3 of log.csv has 7 cells"),
        (CLEAN.replace("82.25,", ""), "missing values.*line 3"),
        (CLEAN.replace("82.25", "8o.25"), "line 3 has '8o.25'"),
        (CLEAN.replace("82.25", "inf"), "infinite.*line 3"),
        (CLEAN.replace("Genève", '"Genève'), "quote at line 3"),
        (CLEAN.replace("weight", "wieght"), "no column 'weight'; did you mean 'wieght'"),
        (CLEAN.replace("\n", ",age\n"), "2 columns called 'age'"),
        (CLEAN.replace("None", "NA"), r"'NA'.*\(lines 3, 6\) may be an arm or a missing value"),
        ("\n".join(ROWS), "no column 'age'"),
        (HEADER.replace(",", ";") + "\n1;1.250;a;no;A;1\n2;950;b;no;B;0", "decimal mark or a thousands mark"),
        (CLEAN.replace("Zürich", "Москва").replace("è", "e").encode("cp1251"), "line 2 is neither.*encoding="),
        (CLEAN.replace("82.25", "82%"), "mixes units"),
        (CLEAN.replace("Zürich", "2024-01-05").replace("Bern", "5 mg"), "dates or numbers with units"),
        (CLEAN.replace("Genève", '"Genève').replace("Bern,yes", 'Bern",yes'), "line 3 of log.csv seems to swallow"),
        (HEADER, "has no rows"),
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "not a text file"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_arm_names_get_care(read):
    with warnings.catch_warnings(action="error"):
        numbered = read(
            CLEAN.replace("Drug A,1", "1,1").replace("Drug A", "1.0").replace("Drug B", "10").replace("None", "2")
        )
    assert (numbered.arm_names, numbered.source.arms.tolist()) == (["1", "2", "10"], [0, 1, 0, 2, 1])
    cased = CLEAN.replace("Drug A,0", "drug a ,0")
    with pytest.warns(match="'Drug A' and 'drug a' are read as one arm"):
        assert_same(read(cased), read(CLEAN))
    assert read(cased, arm_names=["drug a", "Drug A", "Drug B", "None", "new"]).source.arms.tolist() == [1, 3, 0, 2, 3]
    with pytest.warns(match="'1.1' and '1.10' are read as one arm"):
        read(CLEAN.replace("Drug A", "1.1").replace("Drug B", "1.10").replace("None", "2"))
    with_na = CLEAN.replace("None", "NA")
    assert read(with_na, arm_names=["NA", "Drug A", "Drug B"]).source.arms.tolist() == [1, 0, 1, 2, 0]
    assert read(with_na, arm_names=["Drug A", "Drug B"], missing="drop").dropped == 2


@pytest.mark.parametrize("rows", [40, 5000])
def test_an_identifier_is_refused_as_the_arm_or_a_category(rows, read):
    text = "id,age,drug,gain\n" + "".join(f"p{i},{i % 7},{i % 2},1\n" for i in range(rows))
    for roles in ({"context": "age", "arm": "id"}, {"context": "id"}):
        with pytest.raises(ValueError, match="identifier"):
            read(text, **roles)


def test_the_encoder_resists_outliers_and_keeps_order_beyond_the_source():
    x = np.random.default_rng(0).normal(size=2000)
    frame = pd.DataFrame({"x": x, "kind": np.where(x > 0, "a", "b"), "arm": np.arange(2000) % 2, "y": x})
    log = read_log(frame, ["x", "kind"], "arm", "y")
    spoilt = read_log(frame.assign(x=[1e12, *x[1:]]), ["x", "kind"], "arm", "y")
    assert spoilt.source.contexts[1:] == pytest.approx(log.source.contexts[1:], abs=0.02)
    assert np.array_equal(log.encode(frame), log.source.contexts)
    with pytest.warns(match="never saw"), pytest.warns(match="same unit"):
        encoded = log.encode({"X": [-1e6, -50, -5, 5, 50, 1e6], "kind": ["a", " A", "b", "new", "other", "b"]})
    assert (np.diff(encoded[:, 0]) > 0).all() and encoded.min() >= 0 and encoded.max() <= 1
    assert np.unique(encoded[:, 1], return_inverse=True)[1].tolist() == [0, 0, 1, 2, 2, 1]
    for rows in (
        {"x": -5, "kind": "b"},
        [{"kind": "b", "x": "-5"}],
        [[-5, "b"]],
        [-5, "b"],
        pd.Series({"x": -5, "kind": "b"}),
    ):
        assert np.array_equal(log.encode(rows), encoded[2:3])
    with pytest.raises(ValueError, match="missing values, in 'x': row 0"):
        log.encode({"x": None, "kind": "a"})


def test_new_rows_are_read_as_the_log_was(read, tmp_path):
    text = "dose;code;drug;gain\n2.500;007;A;1\n950;x;B;2\n1.200;y;A;3\n3,5;x;B;1\n"
    with pytest.raises(ValueError, match="thousands mark"):
        read(text, context="dose,code")
    log = read(text, context="dose,code", decimal=",")
    (tmp_path / "new.csv").write_text("dose;code\n2.500;007\n")
    for rows in ({"dose": "2.500", "code": "007"}, tmp_path / "new.csv"):
        assert np.array_equal(log.encode(rows), log.source.contexts[:1])


def test_a_wild_reward_gets_a_warning():
    frame = pd.DataFrame({"x": range(500), "arm": np.arange(500) % 2, "y": [999, *np.linspace(0, 1, 499)]})
    with pytest.warns(match="size 999"):
        read_log(frame, "x", "arm", "y")


def test_a_short_first_row_is_not_taken_for_a_title(read):
    with pytest.raises(ValueError, match=r"missing values.*line 1"):
        read("\n".join(ROWS).replace("34,", ""), columns=HEADER)


HEART = "age,sex,cp,trestbps,chol,fbs,restecg,thalach,exang,oldpeak,slope,ca,thal,num"


@needs_shared_data
@pytest.mark.parametrize(
    ("name", "roles", "keywords", "rows"),
    [
        ("wine/winequality-red.csv", ("alcohol,volatile acidity", "quality", "pH"), {}, 1599),
        ("wine/winequality-white.csv", ("alcohol,volatile_acidity", "quality", "density"), {}, 4898),
        ("california/housing.csv", ("median_income", "ocean_proximity", "median_house_value"), {}, 20640),
        ("actg175/ACTG175.txt", ("age,wtkg,cd40", "arms", "cd420"), {}, 2139),
        ("mabwiser/simulated_data.csv", (range(20), "arm", "reward"), {}, 400),
        *[
            (f"heart/processed.{place}.data", ("age,sex", "cp", "num"), {"columns": HEART}, rows)
            for place, rows in {"cleveland": 303, "hungarian": 294, "switzerland": 123, "va": 200}.items()
        ],
    ],
)
def test_public_tables_load_as_they_are(name, roles, keywords, rows):
    assert len(read_log(SHARED_DATA / name, *roles, **keywords).source) == rows
