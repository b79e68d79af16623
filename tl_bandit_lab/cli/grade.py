"""`tl-bandit grade`"""

import argparse
from pathlib import Path
from typing import Any

from tl_bandit_envs import checks
from tl_bandit_lab.cli.common import add_command
from tl_bandit_lab.grading.assignment import built_in, load_assignment
from tl_bandit_lab.grading.gradebook import feedback_text, find_submissions, write_grades
from tl_bandit_lab.grading.marking import Marker
from tl_bandit_lab.results.tables import printable

_EXAMPLES = "1-elimination starter.py\n2-binning submissions --seed 4711 --out grades"


def add_parser(commands: Any) -> None:
    parser = add_command(commands, "grade", "mark students' agents; this runs their code, in no sandbox", _EXAMPLES)
    parser.add_argument("assignment", metavar="ASSIGNMENT", help=f"a TOML file, or one of: {', '.join(built_in())}")
    parser.add_argument("submissions", type=Path, metavar="FILE-or-FOLDER", help="one .py file, or a class's folder")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="picks the problems (default: 0)")
    parser.add_argument("--out", type=Path, default=Path("grades"), metavar="DIR", help="default: %(default)s")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    assignment, submissions = load_assignment(options.assignment), find_submissions(options.submissions)
    seed, one_student = checks.integer("seed", options.seed, 0), options.submissions.is_file()
    if one_student and any(options.out.glob("*/results.json")):
        raise ValueError(f"{options.out} holds a class's grades; give --out another folder for this one file")
    options.out.mkdir(parents=True, exist_ok=True)
    markers = [Marker(assignment, part, seed) for part in assignment.parts]
    grades = {}
    try:
        for student, path in submissions.items():
            grades[student] = marks = [marker.mark(path) for marker in markers]
            if one_student:
                print(feedback_text(marks), end="\n\n")
            problem = next(
                (mark.feedback.splitlines()[0].rstrip(":") for mark in marks if mark.failed and not one_student), ""
            )
            total = f"{sum(mark.score for mark in marks):g} of {sum(part.points for part in assignment.parts):g}"
            print(printable(f"{student}: {total}  {problem}".rstrip()), flush=True)
    finally:  # after Ctrl-C too
        if grades:
            write_grades(grades, options.out, one_student=one_student)
    print(f"Marks and feedback: {options.out}")
    return 0
