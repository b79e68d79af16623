"""Finding a class's submissions, and writing their marks."""

import json
import re
from pathlib import Path

from agents.saving.files import replacing
from tl_bandit_lab.grading.marking import Mark
from tl_bandit_lab.results.spreadsheets import write_csv


def find_submissions(path: Path) -> dict[str, Path]:
    """Students' names and files. In a folder, each .py file is one, and so is each folder with one inside."""
    if path.is_file():
        return {path.stem: path}
    found: dict[str, Path] = {}
    for entry in sorted(path.iterdir()):
        if _hidden(Path(entry.name)):
            continue
        if entry.is_dir():
            # With no clear choice, the student is told that submission.py is missing.
            files = [file for file in entry.rglob("*.py") if not _hidden(file.relative_to(entry))]
            named = [file for file in files if file.name == "submission.py" or len(files) == 1]
            if files or not (entry / "grades.csv").exists():  # else it is an earlier run's output
                found[entry.name] = min(
                    named, key=lambda file: (len(file.parts), file), default=entry / "submission.py"
                )
        elif entry.suffix.lower() == ".py":
            found[entry.name if entry.stem in found else entry.stem] = entry
        elif entry.suffix.lower() in (".ipynb", ".zip"):
            found.setdefault(entry.stem, entry / "submission.py")
    if not found:
        raise ValueError(f"{path} holds no .py file")
    return found


def _hidden(path: Path) -> bool:
    return any(part.startswith((".", "__")) for part in path.parts)


def feedback_text(marks: list[Mark]) -> str:
    return "\n\n".join(f"{mark.part.name}: {mark.score:g} of {mark.part.points:g}\n{mark.feedback}" for mark in marks)


def write_grades(grades: dict[str, list[Mark]], folder: Path, *, one_student: bool) -> None:
    """grades.csv, and each student's feedback.txt and Gradescope results.json: in a folder each, for a class."""
    import pandas as pd

    rows, taken = [], {"grades.csv"}
    for student, marks in grades.items():
        total, possible = round(sum(mark.score for mark in marks), 2), sum(mark.part.points for mark in marks)
        problem = next((mark.feedback for mark in marks if mark.failed), "")
        rows.append([student, total, possible, round(100 * total / possible, 1), *(m.score for m in marks), problem])
        name = re.sub(r"[^\w .-]", "_", student).strip(" .") or "_"
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        _write_feedback(marks, total, folder if one_student else folder / name)
    parts = [mark.part.name for mark in next(iter(grades.values()))]
    write_csv(
        pd.DataFrame(rows, columns=["student", "score", "max_score", "percent", *parts, "problem"]),
        folder / "grades.csv",
    )


def _write_feedback(marks: list[Mark], total: float, folder: Path) -> None:
    tests = [
        {"name": part.name, "score": score, "max_score": part.points, "output": feedback, "output_format": "text"}
        for part, score, feedback, _ in marks
    ]
    folder.mkdir(exist_ok=True)
    results = json.dumps({"score": total, "tests": tests}, indent=2)
    for name, text in (("results.json", results), ("feedback.txt", feedback_text(marks))):
        with replacing(folder / name) as file:
            file.write(f"{text}\n".encode(errors="backslashreplace"))
