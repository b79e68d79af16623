"""What the solutions, starters and shortcuts score: `python benchmarks/course_marks.py [SEEDS [FIRST_SEED]]`."""

import sys
import tempfile
from pathlib import Path

from tl_bandit_lab.grading.assignment import Check, built_in, load_assignment
from tl_bandit_lab.grading.kit import EXAMPLES
from tl_bandit_lab.grading.marking import Grader
from tl_bandit_lab.grading.staging import Upload

SHORTCUTS = (Path(__file__).parents[1] / "tests/lab/grading/shortcuts.py").read_text("utf-8")

if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), *(10, 0)[len(sys.argv) - 1 :])
    with tempfile.TemporaryDirectory() as folder:
        for name in built_in():
            files = {
                "solution": EXAMPLES / f"course/instructors/{name}.py",
                "starter": EXAMPLES / f"course/{name}/starter.py",
            }
            for shortcut in ("Greedy", "FineUCB", "IdleNetwork" if "deep" in name else "ExploreThenCommit"):
                files[shortcut] = Path(folder, f"{shortcut}.py")
                files[shortcut].write_text(f"{SHORTCUTS}\nStudentAgent = {shortcut}\n", "utf-8")
            graders = [Grader(load_assignment(name), seed) for seed in range(first, first + count)]
            for label, path in files.items():
                if label in ("solution", "starter"):
                    scores = [grader.grade([Upload(path, path.name)]).score for grader in graders]
                    print(f"{name:14} {label:18} from {min(scores):g} to {max(scores):g}", flush=True)
                else:  # the checks do not depend on the seed, so one run bounds them all
                    grade = graders[0].grade([Upload(path, path.name)])
                    most = sum(each.score if isinstance(each.part, Check) else each.part.points for each in grade.marks)
                    print(f"{name:14} {label:18} {grade.score:g}, and at most {most:g} on any seed", flush=True)
