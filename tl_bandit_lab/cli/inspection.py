"""`tl-bandit inspect`"""

import argparse
import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from tl_bandit_envs import Log
from tl_bandit_lab.cli.common import Commands, add_command, check_plot_path
from tl_bandit_lab.cli.log_options import (
    add_log_options,
    add_target_option,
    log_from,
    target_from,
    with_flags_in_errors,
)
from tl_bandit_lab.offpolicy.coverage import THIN, estimate_coverage, estimate_kappa
from tl_bandit_lab.output.text import aligned, printable

_EXAMPLES = """log.csv --context age,weight --arm drug --reward recovered
north.csv south.xlsx --context age,weight --arm drug --reward recovered
log.xlsx --context age,weight --arm drug --reward days --cost --target new_patients.csv --json"""
_SHOWN_SITES, _SHOWN_ARMS = 60, 4  # in the text; JSON has all


def add_parser(commands: Commands) -> None:
    parser = add_command(commands, "inspect", "describe a log: its arms, and how well it covers a target", _EXAMPLES)
    add_log_options(parser)
    add_target_option(parser)
    add = parser.add_argument
    add("--plot", type=Path, default=Path("coverage.png"), metavar="FILE", help="with --target (default: %(default)s)")
    add("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=with_flags_in_errors(run))


def run(options: argparse.Namespace) -> int:
    if options.target:
        check_plot_path(options.plot)
    log = log_from(options)
    source, n_arms = log.source, len(log.arm_names)
    counts, sums = (np.bincount(source.arms, weights, n_arms).tolist() for weights in (None, source.rewards))
    facts = {
        "rows": len(source),
        "dropped": log.dropped,
        "arms": {
            name: {"count": count, "mean_reward": total / count if count else None}
            for name, count, total in zip(log.arm_names, counts, sums, strict=True)
        },
        "columns": log.types,
        "notes": log.notes,
        "kappa": estimate_kappa(source, n_arms),
    }
    facts |= {"sites": _sites(log)} if log.site_names else {}
    facts |= _coverage(log, options) if options.target else {}
    print(json.dumps(facts, indent=2) if options.json else _text(facts))
    return 0


def _sites(log: Log) -> dict[str, Any]:
    """For each site: its rows, their mean reward, and how many of them got each arm that it gave."""
    source, names = log.source, log.site_names
    assert source.sites is not None and names is not None
    pulls = np.zeros((len(names), len(log.arm_names)), np.int64)
    np.add.at(pulls, (source.sites, source.arms), 1)
    totals = np.bincount(source.sites, source.rewards).tolist()
    return {
        name: {
            "count": sum(counts),
            "mean_reward": total / sum(counts),
            "arms": {arm: count for arm, count in zip(log.arm_names, counts, strict=True) if count},
        }
        for name, counts, total in zip(names, pulls.tolist(), totals, strict=True)
    }


def _coverage(log: Log, options: argparse.Namespace) -> dict[str, Any]:
    from tl_bandit_lab.offpolicy.coverage_plot import plot_coverage
    from tl_bandit_lab.output.figures import save_figure

    target, _, notes = target_from(options, log)
    coverage = estimate_coverage(log.source.contexts, target)
    save_figure(plot_coverage(log.source.contexts, target, coverage, log.encoder), options.plot)
    uncovered = float((coverage.density < THIN).mean())
    return {
        "notes": [*log.notes, *notes],
        "target_rows": len(target),
        "gamma": coverage.gamma if np.isfinite(coverage.gamma) else None,
        "uncovered": uncovered,
        "plot": str(options.plot),
    }


def _text(facts: dict[str, Any]) -> str:
    table = [["arm", "count", "mean reward"]]
    for name, arm in facts["arms"].items():
        table.append([name, f"{arm['count']:,}", f"{arm['mean_reward']:,.6g}" if arm["count"] else "-"])
    columns = [["column", "read as", "guess"], *([name, *found.values()] for name, found in facts["columns"].items())]
    dropped = f" ({facts['dropped']:,} incomplete rows dropped)" if facts["dropped"] else ""
    lines = [
        f"{facts['rows']:,} rows{dropped}",
        *map(printable, facts["notes"]),
        "",
        aligned(columns, 3),
        "",
        aligned(table),
        "",
    ]
    if "sites" in facts:
        lines += [_sites_text(facts["sites"]), ""]
    lines.append(f"kappa is about {facts['kappa']:.2f} (1: every arm tried evenly; 0: some arm never tried somewhere)")
    if "gamma" in facts:
        lines.append(
            "gamma is infinite: part of the target has no row of the log near it"
            if facts["gamma"] is None
            else f"gamma is about {facts['gamma']:.1f} (0: the source covers the target evenly; more is worse)"
        )
        if min(facts["rows"], facts["target_rows"]) < 500:
            lines.append("With so few rows, that says little.")
        lines.append(f"{facts['uncovered']:.0%} of the {facts['target_rows']:,} target rows are uncovered")
        lines.append(f"Plot: {facts['plot']}")
    return "\n".join(lines)


def _sites_text(sites: dict[str, Any]) -> str:
    shown = list(sites)
    if len(shown) > _SHOWN_SITES:
        shown = sorted(sites, key=lambda name: -sites[name]["count"])[:_SHOWN_SITES]
    table = [["site", "rows of each arm", "count", "mean reward"]]
    for name in shown:
        site = sites[name]
        table.append([name, _arms_text(site["arms"]), f"{site['count']:,}", f"{site['mean_reward']:,.6g}"])
    if len(shown) == len(sites):
        return aligned(table, 2)
    return f"{aligned(table, 2)}\nThese are the largest {len(shown)} of {len(sites):,} sites; --json lists them all."


def _arms_text(counts: dict[str, int]) -> str:
    if len(counts) <= _SHOWN_ARMS:
        return ", ".join(f"{arm}: {count:,}" for arm, count in counts.items())
    commonest = dict(Counter(counts).most_common(_SHOWN_ARMS - 1))
    return f"{_arms_text(commonest)} and {len(counts) - len(commonest):,} more arms"
