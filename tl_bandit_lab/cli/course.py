"""`tl-bandit course`"""

import argparse
from pathlib import Path
from typing import Any

from tl_bandit_lab.cli.common import add_command
from tl_bandit_lab.grading.kit import copy_course


def add_parser(commands: Any) -> None:
    parser = add_command(
        commands, "course", "copy the handouts, starters and examples to a folder", "\nmine --solutions"
    )
    parser.add_argument("folder", type=Path, nargs="?", default=Path("course"), metavar="DIR", help="default: course")
    parser.add_argument("--solutions", action="store_true", help="also the model solutions, for instructors")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    written, kept = copy_course(options.folder, options.solutions)
    print(f"Wrote {written} files" + f", and left {kept} that were already there" * bool(kept) + ".")
    print(f"Start with {options.folder / 'README.md'}")
    return 0
