"""Results as tables for people to read."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pandas as pd

Table = list[list[str]]  # the first row is the header


class Section(NamedTuple):
    """An added part of a report: `table` is shown, and `frame` is written to `name`.csv."""

    name: str
    title: str
    note: str
    table: Table
    frame: "pd.DataFrame"


def figure(value: float) -> str:
    """Three significant digits or more, and no exponent at ordinary sizes."""
    if math.isnan(value):
        return "-"
    if value and not 1e-4 <= abs(value) < 1e12:
        return f"{value:.2e}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0}f}"


def span(low: float, high: float) -> str:
    return "-" if math.isnan(low) else f"{figure(low)} to {figure(high)}"


def plus_minus(mean: float, margin: float) -> str:
    """Both to the same decimal place: that of the margin's second digit."""
    if not 1e-5 <= margin < 1e12:
        return f"{figure(mean)} ± {figure(margin)}"
    decimals = max(0, 1 - math.floor(math.log10(margin)))
    return f"{mean:,.{decimals}f} ± {margin:,.{decimals}f}"


def swept_value(value: Any) -> str:
    return f"{value:,.10g}" if isinstance(value, float) else str(value)


def panel_table(rows: "pd.DataFrame") -> Table:
    """One env's rows of `summary()` or `differences()`."""
    records: list[dict[Any, Any]] = rows.to_dict("records")
    swept = records[0].get("swept")
    table = [["agent", "trials", "mean regret", "95% interval", "mean reward"]]
    for row in records:
        name = f"{row['agent']} minus {row['baseline']}" if "baseline" in row else row["agent"]
        trials = f"{row['trials']}" + (f" ({row['failed']} failed)" if row.get("failed") else "")
        reward = "-" if math.isnan(row["reward"]) else f"{row['reward']:.4f}"
        table.append([name, trials, figure(row["regret"]), span(row["regret_low"], row["regret_high"]), reward])
    if rows["regret"].isna().all() and rows["reward"].notna().any():  # a replay
        spans = ["95% interval", *(span(row["reward_low"], row["reward_high"]) for row in records)]
        table = [[*line[:2], line[4], limits] for line, limits in zip(table, spans, strict=True)]
    if isinstance(swept, str):
        values = [swept, *(swept_value(row["value"]) for row in records)]
        table = [[value, *line] for value, line in zip(values, table, strict=True)]
    return table


def printable(text: str) -> str:
    """Control characters spelled out, so that a name cannot steer the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def aligned(table: Table, text_columns: int = 1) -> str:
    """Columns of text flush left, then columns of figures flush right."""
    table = [list(map(printable, line)) for line in table]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i < text_columns else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in table
    )


def summary_text(summary: "pd.DataFrame") -> str:
    parts = []
    for env, rows in summary.groupby("env", sort=False):
        table = panel_table(rows)
        parts.append(f"{printable(str(env))}\n{aligned(table, table[0].index('agent') + 1)}")
    return "\n\n".join(parts)
