"""Writing a class's marks and feedback."""

import json
import re
from pathlib import Path

from agents.saving.files import replacing
from tl_bandit_lab.grading.marking import Grade
from tl_bandit_lab.results.spreadsheets import write_csv


def feedback_text(grade: Grade) -> str:
    parts = (f"{mark.part.name}: {mark.score:g} of {mark.part.points:g}\n{mark.feedback}" for mark in grade.marks)
    return "\n\n".join(filter(None, [grade.file and f"Graded: {grade.file}", grade.flag, *parts]))


def write_grades(grades: dict[str, Grade], folder: Path, *, one_student: bool) -> None:
    """grades.csv, and each student's feedback.txt and Gradescope results.json: in a folder each, for a class."""
    import pandas as pd

    rows, taken = [], {"grades.csv"}
    for student, grade in grades.items():
        possible = sum(mark.part.points for mark in grade.marks)
        scores = [grade.score, possible, round(100 * grade.score / possible, 1), *(mark.score for mark in grade.marks)]
        rows.append([student, *scores, grade.problem, grade.file, grade.flag])
        name = re.sub(r"[^\w .-]", "_", student).strip(" .") or "_"
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        _write_feedback(grade, folder if one_student else folder / name)
    parts = [mark.part.name for mark in next(iter(grades.values())).marks]
    columns = ["student", "score", "max_score", "percent", *parts, "problem", "file", "flag"]
    write_csv(pd.DataFrame(rows, columns=columns), folder / "grades.csv")


def _write_feedback(grade: Grade, folder: Path) -> None:
    tests = [
        {"name": part.name, "score": score, "max_score": part.points, "output": feedback, "output_format": "text"}
        for part, score, feedback, _ in grade.marks
    ]
    folder.mkdir(exist_ok=True)
    results = json.dumps(
        {"score": grade.score, "tests": tests} | ({"output": grade.flag} if grade.flag else {}), indent=2
    )
    for name, text in (("results.json", results), ("feedback.txt", feedback_text(grade))):
        with replacing(folder / name) as file:
            file.write(f"{text}\n".encode(errors="backslashreplace"))
