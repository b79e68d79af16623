"""`tl-bandit check`"""

import argparse

from tl_bandit_lab.cli.common import Commands, add_command
from tl_bandit_lab.studies.check_agent import check_agent


def add_parser(commands: Commands) -> None:
    parser = add_command(commands, "check", "find common faults in an agent of your own", "my_agent.py:MyAgent")
    parser.add_argument("agent", metavar="AGENT", help="file.py:Class or module:Class")
    parser.add_argument("--kind", choices=("continuous", "tabular"), help="default: the first that the agent suits")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    try:
        check_agent(options.agent, options.kind)
    except AssertionError as faults:
        print(faults)
        return 1
    print("No fault found.")
    return 0
