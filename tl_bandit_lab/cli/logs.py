"""The flags that say how to read a table, for the commands that do."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tl_bandit_envs import Log, read_log
from tl_bandit_envs.for_lab import MISSING_POLICIES, read_population

_FILE_OPTIONS = ("decimal", "encoding", "sheet")
_KEYWORDS = (
    "context",
    "arm",
    "reward",
    "propensity",
    "site",
    "cost",
    "missing",
    "categorical",
    "arm_names",
    "columns",
    "numeric",
    "dayfirst",
    *_FILE_OPTIONS,
)
Command = Callable[[argparse.Namespace], int]


def add_log_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    formats = "CSV, Excel, Parquet, JSON, Vowpal Wabbit and more"
    add("file", type=Path, nargs="+", metavar="LOG", help=f"{formats}. Of several files, each is a site")
    add("--context", required=True, metavar="A,B", help="the context columns")
    add("--arm", required=True, metavar="COLUMN", help="the arm that was pulled")
    add("--reward", required=True, metavar="COLUMN", help="its reward")
    add("--propensity", metavar="COLUMN", help="the probability with which it was pulled")
    add("--site", metavar="COLUMN", help="where each row came from, such as a hospital or a shop")
    add("--cost", action="store_true", help="the reward column holds costs, to be negated")
    add = add_file_options(parser)
    add("--missing", choices=MISSING_POLICIES, default="refuse", help="for incomplete rows (default: refuse)")
    add("--categorical", metavar="A,B", help="context columns to read as categories")
    add("--numeric", metavar="A,B", help="context columns to read as numbers")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02/2024 is in February")
    add("--arm-names", metavar="A,B", help="all the arms, in order")
    add("--columns", metavar="A,B", help="names for all the columns of a file with no header")


def add_file_options(parser: argparse.ArgumentParser) -> Any:
    add = parser.add_argument_group("awkward files").add_argument
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as cp1251; Unicode and Windows-1252 need none")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    return add


def add_target_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--target", type=Path, metavar="FILE", help="another population's rows, with the context columns"
    )


def target_from(options: argparse.Namespace, log: Log) -> np.ndarray:
    reading = {name: getattr(options, name) for name in ("missing", "columns", "decimal", "encoding")}
    return read_population(log.encoder, options.target, **reading)


def log_from(options: argparse.Namespace) -> Log:
    data = options.file[0] if len(options.file) == 1 else options.file
    return read_log(data, **{name: getattr(options, name) for name in _KEYWORDS})


def file_options(options: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in _FILE_OPTIONS}


def with_flags_in_errors(command: Command) -> Command:
    """The library's advice names keywords, and here they are flags."""

    def run(options: argparse.Namespace) -> int:
        try:
            return command(options)
        except ValueError as error:
            text = (
                str(error)
                .replace("dayfirst=True or False", "--dayfirst or --no-dayfirst")
                .replace("cost=True", "--cost")
            )
            text = re.sub(rf"\b({'|'.join(_KEYWORDS)})=", lambda found: f"--{found[1].replace('_', '-')} ", text)
            raise ValueError(re.sub(r"(--categorical) \[(.*)\]", r"\1 \2", text)) from None

    return run
