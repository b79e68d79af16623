"""Regret plots. They use no pyplot state and need no display."""

import math
import os
import textwrap
import warnings
from numbers import Real
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from tl_bandit_lab.results.intervals import interval
from tl_bandit_lab.results.series import Series, checkpoints
from tl_bandit_lab.results.styles import styles_of
from tl_bandit_lab.results.tuning import as_tuning

_AXIS_LABELS = {
    "horizon": "horizon $n_Q$",
    "n_source": "source rows $n_P$",
    "gamma": r"transfer exponent $\gamma$",
    "kappa": r"exploration coefficient $\kappa$",
    "beta": r"smoothness $\beta$",
}


def draw_panels(panels: list[list[Series]]) -> Figure:
    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    width, height = (6.4, 4.6) if len(panels) == 1 else (4.6, 4.2)
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    shown = [as_tuning(panel) or (panel, []) for panel in panels]
    styles = styles_of([series.agent for panel, others in shown for series in panel + others])
    for place, (panel, others) in enumerate(shown, start=1):
        _draw_panel(figure.add_subplot(rows, columns, place), panel, others, styles)
    return figure


def save_figure(figure: Figure, path: Any, format: str | None = None) -> None:
    # Journals refuse Type 3 fonts. A name in a script that the font lacks is no reason to warn.
    with matplotlib.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(os.fspath(path) if isinstance(path, os.PathLike) else path, dpi=150, format=format)


def _draw_panel(axes: Axes, panel: list[Series], others: list[Series], styles: dict[str, dict[str, Any]]) -> None:
    """`others` do not depend on the swept keyword, and are drawn as level lines."""
    swept = panel[0].swept
    positions = _lay_out_sweep(axes, panel) if swept else {}
    by_agent: dict[str, list[Series]] = {}
    for series in panel:
        if series.finished:
            by_agent.setdefault(series.agent, []).append(series)

    replayed = any(np.isnan(series.values("regret")).any() for series in panel)
    measure = "reward" if replayed else "regret"
    lines, ends = [], []
    for agent, cells in by_agent.items():
        if swept:
            cells.sort(key=lambda series: positions[repr(series.x)])
            x = np.array([positions[repr(series.x)] for series in cells])
            mean, low, high = np.transpose(
                [interval(series.values(measure), series.sampling_error) for series in cells]
            )
        else:
            x = checkpoints(round(cells[0].values("rounds").mean()))
            mean, low, high = interval(cells[0].values("curve"), cells[0].sampling_error * np.sqrt(x[-1] / x))
        lines += axes.plot(x, mean, **styles[agent], markersize=4 * bool(swept))
        axes.fill_between(x, low, high, color=styles[agent]["color"], alpha=0.18, linewidth=0)
        ends += [*mean] if swept else [mean[-1]]

    labels = list(by_agent)
    for series in (series for series in others if series.finished):
        level, *band = interval(series.values(measure), series.sampling_error)
        ends.append(level)
        if np.isfinite(band).all():
            axes.axhspan(*band, color=styles[series.agent]["color"], alpha=0.1, linewidth=0)
        lines.append(axes.axhline(level, **styles[series.agent], markersize=0, linewidth=1.2))
        labels.append(series.agent)
    show_rate = panel[0].rate is not None
    if lines and show_rate:
        x, regret = np.array(lines[0].get_data())
        rates = np.array([series.rate for series in by_agent[labels[0]]])
        lines += axes.plot(x, rates * regret[0] / rates[0], color="0.3", linewidth=1, linestyle=(0, (1, 1)))
        labels.append("minimax rate, scaled")
    if not replayed and ends and min(ends) > 0 and (show_rate or max(ends) > 20 * min(ends)):
        axes.set_yscale("log")
        axes.set_ylim(bottom=max(min(ends) / 10, min(np.min(line.get_ydata()) for line in lines) / 1.5))
        if max(ends) < 100 * min(ends):
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_minor_formatter(NullFormatter())
    elif not replayed:
        axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(FuncFormatter(_tick))
    if not positions or isinstance(panel[0].x, Real):
        axes.xaxis.set_major_formatter(FuncFormatter(_tick))
    across, up = (" (log scale)" * (scale != "linear") for scale in (axes.get_xscale(), axes.get_yscale()))
    axes.set_xlabel(_AXIS_LABELS.get(swept or "", swept or "round") + across, parse_math=swept in _AXIS_LABELS)
    axes.set_ylabel(("mean reward" if replayed else "regret" if swept else "cumulative regret") + up)
    axes.set_title(textwrap.fill(panel[0].panel, 52), parse_math=False, fontsize=10)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    _add_legend(axes, lines, labels)


def _lay_out_sweep(axes: Axes, panel: list[Series]) -> dict[str, float]:
    """Where each swept value goes: at its own size if all are numbers, else evenly spaced."""
    values = {repr(series.x): series.x for series in panel}
    if not all(isinstance(value, Real) and not isinstance(value, bool) for value in values.values()):
        axes.set_xticks(range(len(values)), [str(value) for value in values.values()], parse_math=False, fontsize=8)
        return {key: place for place, key in enumerate(values)}
    positive = np.unique([value for value in values.values() if value > 0])
    span = positive[-1] / positive[0] if len(positive) else 0
    if len(positive) == len(values):
        if span >= 10 and _closest(np.log(positive)) >= _closest(positive):
            axes.set_xscale("log")
            if span < 30:  # powers of ten would be too few
                axes.set_xticks(positive[:: 1 + len(positive) // 9])
                axes.xaxis.set_minor_locator(NullLocator())
    elif span >= 30 and positive[-1] > 1:
        axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(positive[0])), linscale=0.4)
    return values


def _closest(places: np.ndarray) -> float:
    """The smallest gap between sorted places, as a share of the axis."""
    return float(np.diff(places).min() / np.ptp(places))


def _add_legend(axes: Axes, lines: list[Any], names: list[str]) -> None:
    if not lines:
        return
    columns = 2 if max(map(len, names)) < 26 else 1
    legend = axes.legend(
        lines,
        ["-"] * len(names),
        frameon=False,
        fontsize=8,
        ncols=columns,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.17),
    )
    # Set afterwards, because matplotlib hides labels that start with "_" and reads "$" as mathematics.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=textwrap.shorten(name, 70, placeholder="…") if " " in name else name[:70], parse_math=False)


def _tick(value: float, _: int) -> str:
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"
