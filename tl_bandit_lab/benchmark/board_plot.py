"""One picture of all the agents, by family."""

import math
from collections.abc import Container

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tl_bandit_envs.rendering import COLOURS
from tl_bandit_lab.benchmark.scoring import OVERALL

_ACROSS = 4
_LOWEST = -0.25  # an agent that is far worse than uniform play must not squeeze the rest


def plot_board(summary: pd.DataFrame, own: Container[str], title: str) -> Figure:
    names = list(dict.fromkeys(summary["agent"]))
    families = sorted(dict.fromkeys(summary["family"]), key=lambda family: family != OVERALL)
    down = math.ceil(len(families) / _ACROSS)
    figure = Figure(figsize=(10, 0.7 + down * (0.6 + 0.19 * len(names))), layout="constrained")
    figure.suptitle(title, fontsize=10)
    grid = figure.subplots(down, _ACROSS, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, family in zip(grid, families, strict=False):
        for place, row in enumerate(summary[summary["family"] == family].itertuples()):
            colour = COLOURS[1] if row.agent in own else COLOURS[0]
            low, score, high, alone = np.maximum(
                [row.score_low, row.score, row.score_high, row.score - row.log], _LOWEST
            )
            axes.plot(alone, place, "o", markerfacecolor="none", color="0.55", markersize=4)
            axes.plot([low, high], [place, place], color=colour, linewidth=1.5)
            axes.plot(score, place, "<" if row.score < _LOWEST else "o", color=colour, markersize=4)
        axes.set_title(family, fontsize=10, fontweight="bold" if family == OVERALL else None)
        axes.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
        axes.tick_params(labelsize=8, labelbottom=True)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    for axes in grid[len(families) :]:
        axes.remove()
    grid[0].set(ylim=(len(names) - 0.5, -0.5), xlim=(_LOWEST - 0.04, 1.02))
    grid[0].set_yticks(range(len(names)), list(map(_shortened, names)))
    for axes in figure.axes:
        for label, name in zip(axes.get_yticklabels(), names, strict=False):
            label.set(parse_math=False, color=COLOURS[1] if name in own else "black")
    keys = {
        "score, with its 95% interval (0 is uniform play, and 1 the best arm always)": {"color": COLOURS[0]},
        "score without the log": {"color": "0.55", "markerfacecolor": "none", "linestyle": ""},
    }
    handles = [Line2D([], [], marker="o", markersize=4, **style) for style in keys.values()]  # type: ignore[arg-type]
    figure.legend(handles, keys, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure


def _shortened(name: str) -> str:
    """Its end is kept, since that is where swept agents differ."""
    return name if len(name) <= 36 else f"{name[:13]}…{name[-22:]}"
