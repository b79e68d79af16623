import ast
import io
import json
import zipfile

import pytest

from tl_bandit_lab.grading.kit import EXAMPLES
from tl_bandit_lab.grading.pruning import pruned
from tl_bandit_lab.grading.roster import find_students
from tl_bandit_lab.grading.staging import stage

OLD, NEW = (f"class StudentAgent:\n    version = '{version}'\n" for version in ("old", "né"))
STARTER = (EXAMPLES / "course" / "2-binning" / "starter.py").read_text("utf-8")
CELLS = ["%matplotlib inline\n!pip install x", "my notes so far", f"%%time\n{NEW}"]
NOTEBOOK = json.dumps({"cells": [{"cell_type": "code", "source": [cell]} for cell in CELLS]})
BLACKBOARD = "HW_1_{}_attempt_2026-01-0{}-10-00-00{}"


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def staged(files, tmp_path):
    (tmp_path / "class.zip").write_bytes(zipped(files))
    students, alone = find_students(tmp_path / "class.zip", tmp_path / "unpacked")
    assert not alone
    for name in students:
        (tmp_path / name).mkdir()
    return {name: stage(uploads, tmp_path / name) for name, uploads in students.items()}


@pytest.mark.parametrize(
    ("files", "students"),
    [
        (
            {
                "ann_1_9_starter.py": OLD,
                "ann_LATE_1_10_starter-1.py": NEW,
                "ann_LATE_1_11_helper-1.py": "",
                "bo_2_5_work.ipynb": NOTEBOOK,
                "bo_3_6_work.zip": zipped({"hw/mine.py": NEW, "hw/starter.py": STARTER, "__MACOSX/._a.py": OLD}),
            },
            ["ann_1", "bo_2", "bo_3"],
        ),
        (
            {
                "Ann Lee_1_assignsubmission_file_/starter.py": NEW.encode("utf-16"),
                "Ann Lee_1_assignsubmission_onlinetext_/onlinetext.html": "",
                "Bo_2_assignsubmission_file_starter.py": NEW.encode("cp1252"),
            },
            ["Ann Lee_1", "Bo_2"],
        ),
        (
            {
                BLACKBOARD.format("a_lee", 1, "_z.py"): OLD,
                BLACKBOARD.format("a_lee", 2, "_starter.py"): NEW,
                BLACKBOARD.format("a_lee", 2, ".txt"): "",
                BLACKBOARD.format("bo", 1, "_starter.py"): NEW,
            },
            ["a_lee", "bo"],
        ),
        ({"all/ann/submission.py": NEW, "all/ann/old/submission.py": OLD, "all/bo.py": NEW}, ["ann", "bo"]),
    ],
    ids=["Canvas", "Moodle", "Blackboard", "plain"],
)
def test_each_student_gets_one_row_with_the_latest_attempt(files, students, tmp_path):
    found = staged(files, tmp_path)
    assert list(found) == students
    for each in found.values():
        exec(each.main.read_text("utf-8"), names := {})
        assert names["StudentAgent"].version == "né"
    assert "ann_1" not in found or found["ann_1"].main.with_name("helper.py").exists()


@pytest.mark.parametrize(
    ("upload", "message"),
    [
        (lambda: zipped({"../../../out.py": NEW}), "outside its folder"),
        (lambda: zipped({"C:\\out.py": NEW}), "outside its folder"),
        (lambda: zipped({"a.py": bytes(51 << 20)}), "limit of 50 MB"),
        (lambda: zipped({"a.py": NEW})[:-30], "damaged"),
        (lambda: zipped({"essay.pdf": ""}), "no Python"),
    ],
)
def test_a_bad_archive_is_refused(upload, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        staged({"ann_1_2_work.zip": upload()}, tmp_path)
    assert not list(tmp_path.rglob("out.py"))


def test_only_what_the_classes_need_is_run():
    needed = "import math\nSIZES = []\nfor n in (1, 2):\n    SIZES.append(n)\n\nclass A:\n\n    def act(self, arm):\n"
    needed += "        print(SIZES, math, arm)"
    code = ast.parse(f"import absent\n{needed}\narm = input()\nprint(slow(A))")
    assert ast.unparse(pruned(code, "StudentAgent")) == needed


def test_a_function_that_sets_up_a_global_is_still_called():
    code = "T = []\ndef fill():\n    global U\n    U = 2\ndef more():\n    T.append(1)\nfill()\nmore()\n"
    exec(compile(pruned(ast.parse(code + "class A:\n    both = T, U"), "A"), "", "exec"), names := {})
    assert names["A"].both == ([1], 2)
