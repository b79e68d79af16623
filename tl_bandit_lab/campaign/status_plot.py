"""A campaign over time: who got which arm, and what came of it."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from tl_bandit_envs.rendering import COLOURS

_MOST_ARMS = 6


def plot_status(status: dict[str, Any], outcome: str) -> Figure:
    batches, numbers = status["batches"], [batch["batch"] for batch in status["batches"]]
    largest = sorted(status["arms"], key=lambda name: -status["arms"][name]["decisions"])[:_MOST_ARMS]
    shown = [name for name in status["arms"] if name in largest]
    figure = Figure(figsize=(7.5, 5.5), layout="constrained")
    shares, means = figure.subplots(2, sharex=True)
    below, handles = np.zeros(len(batches)), {}
    for place, (name, colour) in enumerate(zip(shown, COLOURS, strict=False)):
        own = np.array([batch["arms"][name]["share"] for batch in batches])
        handles[f"{name[:30]}{' ' * place}"] = shares.bar(numbers, own, bottom=below, color=colour)
        below += own
        means.plot(numbers, _gaps([batch["arms"][name]["mean"] for batch in batches]), ".-", color=colour, linewidth=1)
    if len(shown) < len(status["arms"]):
        handles["other arms"] = shares.bar(numbers, 1 - below, bottom=below, color="0.8")
    (handles["all arms"],) = means.plot(numbers, _gaps([batch["mean"] for batch in batches]), "o-", color="0.1")
    for batch in batches:
        if batch["held"] or batch["waiting"] > batch["decisions"] / 2:
            handles["rewards wait"] = means.axvspan(batch["batch"] - 0.4, batch["batch"] + 0.4, color="0.93", zorder=0)
    shares.set(ylabel="share of the decisions", ylim=(0, 1))
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    means.set(xlabel="batch", ylabel=f"mean {outcome}")
    means.set_title("Arms go to different people, so their means do not rank them", fontsize=9, color="0.35")
    means.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    means.grid(axis="y", alpha=0.3)
    for axes in (shares, means):
        axes.spines[["top", "right"]].set_visible(False)
    legend = figure.legend(handles.values(), [" "] * len(handles), loc="outside right upper", frameon=False)
    for text, label in zip(legend.get_texts(), handles, strict=True):  # a name may start with _ or hold a $
        text.set(text=label, parse_math=False)
    return figure


def _gaps(values: list[float | None]) -> np.ndarray:
    return np.array(values, float)
