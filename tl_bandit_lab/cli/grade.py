"""`tl-bandit grade`"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

from tl_bandit_envs import checks
from tl_bandit_lab.cli.common import add_command
from tl_bandit_lab.grading.assignment import built_in, load_assignment
from tl_bandit_lab.grading.gradebook import feedback_text, write_grades
from tl_bandit_lab.grading.marking import Grader
from tl_bandit_lab.grading.roster import find_students
from tl_bandit_lab.results.tables import printable

_EXAMPLES = "1-elimination starter.py\n2-binning submissions --seed 4711 --out grades"


def add_parser(commands: Any) -> None:
    parser = add_command(commands, "grade", "mark students' agents; this runs their code, in no sandbox", _EXAMPLES)
    parser.add_argument("assignment", metavar="ASSIGNMENT", help=f"a TOML file, or one of: {', '.join(built_in())}")
    parser.add_argument(
        "submissions", type=Path, metavar="FILE-or-FOLDER", help="a student's file, or a class's folder or zip"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="picks the problems (default: 0)")
    parser.add_argument("--out", type=Path, default=Path("grades"), metavar="DIR", help="default: %(default)s")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    assignment, seed, grades = load_assignment(options.assignment), checks.integer("seed", options.seed, 0), {}
    with tempfile.TemporaryDirectory() as scratch:
        students, one_student = find_students(options.submissions, Path(scratch))
        if one_student and any(options.out.glob("*/results.json")):
            raise ValueError(f"{options.out} holds a class's grades; give --out another folder for this one file")
        options.out.mkdir(parents=True, exist_ok=True)
        grader, possible = Grader(assignment, seed), sum(part.points for part in assignment.parts)
        try:
            for student, uploads in students.items():
                grades[student] = grade = grader.grade(uploads)
                if one_student:
                    print(feedback_text(grade), end="\n\n")
                remark = "" if one_student else grade.problem.partition("\n")[0].rstrip(":") or grade.flag
                print(printable(f"{student}: {grade.score:g} of {possible:g}  {remark}".rstrip()), flush=True)
        finally:  # after Ctrl-C too
            if grades:
                write_grades(grades, options.out, one_student=one_student)
    print(f"Marks and feedback: {options.out}")
    return 0
