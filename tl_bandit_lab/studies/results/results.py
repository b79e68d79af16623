"""The outcomes of a comparison or study, arranged for tables and plots."""

import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tl_bandit_envs import checks
from tl_bandit_lab.output.markup import latex_table, markdown_table, markdown_text
from tl_bandit_lab.output.text import printable
from tl_bandit_lab.studies.plans.plan import Layout
from tl_bandit_lab.studies.results.intervals import interval
from tl_bandit_lab.studies.results.overview import MEASURES, overview
from tl_bandit_lab.studies.results.run_record import RunRecord
from tl_bandit_lab.studies.results.series import Outcome, Series
from tl_bandit_lab.studies.results.store import Store
from tl_bandit_lab.studies.results.summary_tables import summary_text

if TYPE_CHECKING:
    # Workers import this package too, and need neither.
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Results:
    """What `compare` and `Study.run` return. `regret` is an episode's total, and `reward` its mean a round."""

    def __init__(self, layout: Layout, outcomes: Mapping[str, Outcome], versions: list[dict[str, str]]) -> None:
        self.record = RunRecord(layout, outcomes, versions)  # internal

    @property
    def trials(self) -> "pd.DataFrame":
        """A row for each finished trial."""
        columns = ["regret", "reward", "rounds", *self.record.measures()]
        rows = [(s, (t, *map(o.value, columns))) for s in self.record.series for t, o in s.finished.items()]
        return self._frame(rows, ["trial", *columns])

    @property
    def failures(self) -> "pd.DataFrame":
        """A row for each failed trial, with the agent's own traceback."""
        rows = [(s, (t, o.error, o.traceback)) for s in self.record.series for t, o in s.failed.items()]
        return self._frame(rows, ["trial", "error", "traceback"])

    def summary(self) -> "pd.DataFrame":
        """A row for each agent and setting: means over the finished trials, with 95% intervals.

        `seconds` is the median time that a trial took, building the agent included.
        """
        rows, own = [], self.record.measures()
        for series in self.record.series:
            first_error = next((f"trial {t}, {outcome.error}" for t, outcome in series.failed.items()), "")
            means = [end for measure in ("regret", "reward", *own) for end in series.interval(measure)]
            rows.append((series, (len(series.finished), *means, len(series.failed), first_error, series.seconds)))
        return self._frame(rows, ["trials", *_interval_columns(own), "failed", "error", "seconds"])

    def differences(self, baseline: str | None = None) -> "pd.DataFrame":
        """Each agent minus the baseline (by default the first agent), paired by trial, with 95% intervals."""
        if baseline is not None:
            baseline = getattr(baseline, "__name__", baseline)  # a class or a function goes by its name
            checks.choice("baseline", baseline, dict.fromkeys(series.agent for series in self.record.series))
        baselines: dict[tuple[str, str], Series] = {}
        for series in self.record.series:
            if baseline in (None, series.agent):
                baselines.setdefault((series.panel, repr(series.x)), series)
        rows, own = [], self.record.measures()
        for series in self.record.series:
            other = baselines.get((series.panel, repr(series.x)), series)
            if other is not series:
                regret, reward, *rest = (np.subtract(*series.paired(other, m)) for m in ("regret", "reward", *own))
                found = [interval(regret), interval(reward, series.sampling_error_against(other)), *map(interval, rest)]
                rows.append((series, (other.agent, len(regret), *itertools.chain(*found))))
        return self._frame(rows, ["baseline", "trials", *_interval_columns(own)])

    def table(
        self, format: str = "markdown", measure: str | None = None, *, bold: bool | str = False, transpose: bool = False
    ) -> str:
        """Agents by settings, as "markdown" or "latex". A cell is a mean, ± half the width of its 95% interval.

        Args:
            measure: "regret", "reward", "seconds" or one of your own. By default the regret, or on a replay the reward.
            bold: mark each setting's best mean, which is the highest reward and otherwise the lowest. Or say which:
                "lowest" or "highest".
            transpose: give a row to each setting, and a column to each agent.

        Names in scripts other than Latin and Greek need LuaLaTeX or XeLaTeX.
        """
        checks.choice("format", format, ("markdown", "latex"))
        if measure is not None:
            checks.choice("measure", measure, [*MEASURES, *self.record.measures()])
        if not isinstance(bold, bool):
            checks.choice("bold", bold, ("lowest", "highest"))
        header, rows = overview(self.record.series, measure, self.record.layout["trials"], bold)
        if checks.flag("transpose", transpose) or format == "markdown":
            header = [[", ".join(filter(None, parts)) for parts in zip(*header, strict=True)]]
        table = header + rows
        if transpose:
            table = [list(column) for column in zip(*table, strict=True)]
            table[0][0] = "setting"
        if format == "latex":
            comments = [f"% {printable(caveat)}" for caveat in self.record.caveats()]
            return "\n".join([*comments, latex_table(table, header_rows=len(header))])
        return "\n\n".join([markdown_table(table), *map(markdown_text, self.record.caveats())])

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        ax: "Axes | Sequence[Axes] | None" = None,
        width: float | str | None = None,
        sharey: bool = True,
        xscale: str | None = None,
        yscale: str | None = None,
    ) -> "Figure":
        """Mean regret (a replay's reward) with 95% bands, over the rounds or the sweep, with a panel for each env.

        Args:
            path: where to save the figure too.
            ax: Matplotlib axes of your own to draw in, one for each panel.
            width: of the figure, with type sized for print: "column" (3.25 inches), "page" (6.75), or inches.
            sharey: whether panels that show the same measure have the same y axis.
            xscale, yscale: "linear" or "log". By default, whichever suits the values.
        """
        from tl_bandit_lab.output.figures import save_figure
        from tl_bandit_lab.studies.results.panel_grid import draw_into, draw_panels
        from tl_bandit_lab.studies.results.regret_plot import Scales

        panels, scales = list(self.record.panels().values()), Scales.of(xscale, yscale, sharey)
        if ax is not None and width is not None:
            raise ValueError("give ax or width, not both: your own axes have their size already")
        figure = draw_panels(panels, width, scales) if ax is None else draw_into(ax, panels, scales)
        if path is not None:
            save_figure(figure, path, dpi=150 if width is None else 300)
        return figure

    def report(self, folder: str | os.PathLike[str]) -> Path:
        """Write the figures (PNG and PDF), the tables (CSV) and one self-contained page, and give the page's path."""
        from tl_bandit_lab.studies.results.report import write_report

        tables = {"summary": self.summary(), "differences": self.differences(), "trials": self.trials}
        return write_report(self.record, tables, folder)

    def __repr__(self) -> str:
        said = [*self.record.remarks(), *self.record.caveats()]
        return "\n\n".join([summary_text(self.summary()), *map(printable, said)])

    def _frame(self, rows: list[tuple[Series, tuple[Any, ...]]], columns: list[str]) -> "pd.DataFrame":
        import pandas as pd

        table = [(series.panel, series.swept, series.x, series.agent, *values) for series, values in rows]
        frame = pd.DataFrame(table, columns=["env", "swept", "value", "agent", *columns])
        return frame if any(series.swept for series in self.record.series) else frame.drop(columns=["swept", "value"])


def _interval_columns(own: list[str]) -> list[str]:
    return [measure + end for measure in ("regret", "reward", *own) for end in ("", "_low", "_high")]


def load_results(folder: str | os.PathLike[str]) -> Results:
    """The stored results of the study that last ran into the folder. No user's code is run."""
    store = Store(folder, create=False)
    return Results(store.layout(), store.outcomes(), store.versions())
