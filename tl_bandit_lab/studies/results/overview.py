"""One table of a whole study: a row for each agent, and a column for each setting."""

import math

from tl_bandit_lab.output.text import Table, figure, plus_minus
from tl_bandit_lab.studies.results.intervals import interval
from tl_bandit_lab.studies.results.series import Series
from tl_bandit_lab.studies.results.summary_tables import swept_value

MEASURES = ("regret", "reward", "seconds")


def overview(all_series: list[Series], measure: str | None, trials: int) -> tuple[Table, Table]:
    """The rows of the header, and the agents' rows. Without a measure, a column has regret, or a replay's reward."""
    columns: dict[tuple[str, str], dict[str, Series]] = {}
    for series in all_series:
        columns.setdefault((series.panel, repr(series.x)), {})[series.agent] = series
    agents = list(dict.fromkeys(series.agent for series in all_series))
    names, values, rows = ["agent"], [""], [[agent] for agent in agents]
    for column in columns.values():
        first = next(iter(column.values()))
        shown = measure or ("reward" if any(series.replayed for series in column.values()) else "regret")
        names.append(first.panel if measure or shown == "regret" else f"{first.panel} (reward)")
        values.append(f"{first.swept} = {swept_value(first.x)}" if first.swept else "")
        for row, agent in zip(rows, agents, strict=True):
            row.append(_cell(column[agent], shown, trials) if agent in column else "")
    if not any(values):
        return [names], rows
    if set(names[1:]) == {all_series[0].panel}:
        return [["agent", *values[1:]]], rows
    return [names, values], rows


def _cell(series: Series, measure: str, trials: int) -> str:
    if measure == "seconds":
        text = figure(series.seconds)
    else:
        mean, low, _ = interval(series.values(measure), series.sampling_error if measure == "reward" else 0.0)
        text = figure(mean) if math.isnan(low) else plus_minus(mean, mean - low)
    # A mean over the trials that an agent survived is not comparable with the others.
    return text if len(series.finished) == trials else f"{text} ({len(series.finished)} of {trials} trials)"
