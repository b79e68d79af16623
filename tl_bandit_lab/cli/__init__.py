"""The `tl-bandit` command. Each file beside this one adds its subcommands in `add_parser`."""

import argparse
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

from tl_bandit_lab.cli import (
    benchmark,
    campaign,
    check,
    compare,
    course,
    evaluate,
    explain,
    grade,
    inspection,
    listing,
    run,
)
from tl_bandit_lab.cli.log_options import with_flags

_COMMANDS = (compare, benchmark, run, inspection, evaluate, explain, campaign, listing, check, course, grade)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"tl-bandit: error: {message} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="tl-bandit", description="Transfer learning for contextual bandits.")
    parser.add_argument("--version", action="version", version=f"tl-bandit {version('tl-bandit')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        command.add_parser(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 on success, 1 if an agent failed, 2 for bad input, 130 if interrupted."""
    if arguments is None:  # the process is ours
        gc.freeze()  # or Python spends half a second at exit, searching the libraries for garbage
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # some consoles lack Greek letters
    options = build_parser().parse_args(arguments)
    warnings.formatwarning = lambda message, *_, **__: f"tl-bandit: warning: {with_flags(str(message))}\n"
    try:
        return int(options.run(options))
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        print("tl-bandit: error:", " ".join(str(error).split()) or type(error).__name__, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\ntl-bandit: interrupted", file=sys.stderr)
        return 130
