"""`tl-bandit run`, `reproduce` and `report`: the commands that fill a folder of results."""

import argparse
import sys
from pathlib import Path

from tl_bandit_lab.cli.common import Commands, add_command, add_stored_run_options, exit_status, stored_run_options
from tl_bandit_lab.output.text import aligned
from tl_bandit_lab.paper.reproduction import CONSTANTS_TRIALS, constants_plan, paper_plan
from tl_bandit_lab.studies.plans.plan import Plan
from tl_bandit_lab.studies.results.results import Results, load_results
from tl_bandit_lab.studies.running.runner import run_plan
from tl_bandit_lab.studies.study import Study


def add_parser(commands: Commands) -> None:
    examples = "study.toml --out results\nstudy.toml --out results --scheduler tcp://127.0.0.1:8786"
    parser = add_command(commands, "run", "run a study file, or the part of it that is still missing", examples)
    parser.add_argument("study", type=Path, metavar="STUDY", help="a TOML file; see docs/studies.md")
    _add_options(parser, trials="the file's")
    parser.set_defaults(run=lambda options: _run(Study.from_file(options.study, trials=options.trials).plan, options))

    examples = "--out paper\n--out paper --trials 10"
    parser = add_command(commands, "reproduce", "run the paper's experiments and judge its claims", examples)
    _add_options(parser, trials="200, as in the paper")
    parser.add_argument(
        "--constants",
        action="store_true",
        help=f"judge Algorithm 2 across constants instead, at {CONSTANTS_TRIALS} trials",
    )
    parser.set_defaults(
        run=lambda options: _run((constants_plan if options.constants else paper_plan)(options.trials), options)
    )

    parser = add_command(commands, "report", "redraw the tables, figures and report from stored results", "results")
    parser.add_argument("folder", type=Path, metavar="DIR", help="the --out of `run` or `reproduce`")
    parser.set_defaults(run=lambda options: _report(load_results(options.folder), options.folder))


def _add_options(parser: argparse.ArgumentParser, trials: str) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("results"), metavar="DIR", help="for the results and report (default: results)"
    )
    parser.add_argument("--trials", type=int, metavar="N", help=f"trials a setting (default: {trials})")
    add_stored_run_options(parser)


def _run(plan: Plan, options: argparse.Namespace) -> int:
    try:
        results = run_plan(plan, out=options.out, **stored_run_options(options))
    except KeyboardInterrupt:
        print(f"\nFinished trials are stored in {options.out}. The same command goes on from there.", file=sys.stderr)
        raise
    return _report(results, options.out)


def _report(results: Results, folder: Path) -> int:
    if not results.record.layout["paper"]:
        print(results, end="\n\n")
    print(f"Report: {results.report(folder)}")
    if missing := results.record.missing():
        print(f"{missing:,} trials have not run yet.")
    for section in results.record.sections():
        wordy = {"criterion", "weakest comparison"}  # the report has them
        table = [
            [cell for cell, name in zip(row, section.table[0], strict=True) if name not in wordy]
            for row in section.table
        ]
        print(f"\n{aligned(table, text_columns=4)}\n\n{section.note}")
    return exit_status(results)
