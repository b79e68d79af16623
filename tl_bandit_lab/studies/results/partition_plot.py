"""A picture of an elimination agent's bins, like the paper's first figure."""

import os
from typing import TYPE_CHECKING, Any

from tl_bandit_envs.rendering import COLOURS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SMALLEST_LABELLED = 1 / 16


def plot_partition(agent: Any, path: str | os.PathLike[str] | None = None) -> "Figure":
    """Draw the bins of `alg1`, `alg2` or `abse` in one or two dimensions. With a path, save the figure too.

    A bin with one arm left has that arm's colour. One with several is white, and lists them if there is room.
    """
    from matplotlib.collections import PatchCollection
    from matplotlib.colors import to_rgb
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch, Rectangle

    from tl_bandit_lab.output.figures import save_figure

    if not hasattr(agent, "partition"):
        raise TypeError(f"{type(agent).__name__} keeps no partition; alg1, alg2 and abse do")
    if (dim := agent.task.dim) > 2:
        raise ValueError(f"a partition can be drawn in one or two dimensions, but the task has {dim}")

    def shade(arms: tuple[int, ...]) -> Any:
        return [0.4 + 0.6 * part for part in to_rgb(COLOURS[arms[0] % len(COLOURS)])] if len(arms) == 1 else "white"

    figure = Figure(figsize=(5.4, 5.6 if dim == 2 else 2.4), layout="constrained")
    axes = figure.add_subplot(xlim=(0, 1), ylim=(0, 1), xlabel="$x_1$", ylabel="$x_2$" if dim == 2 else "")
    bins = agent.partition()
    boxes = [
        Rectangle(
            (b.corner[0], b.corner[1] if dim == 2 else 0), b.side, b.side if dim == 2 else 1, facecolor=shade(b.arms)
        )
        for b in bins
    ]
    axes.add_collection(PatchCollection(boxes, facecolor=[b.get_facecolor() for b in boxes], edgecolor="0.35", lw=0.3))
    for cell, box in zip(bins, boxes, strict=True):
        if not cell.split and cell.side >= _SMALLEST_LABELLED and len(cell.arms) <= 48 * cell.side:
            x, y = box.get_center()
            axes.text(x, y, ",".join(map(str, cell.arms)), ha="center", va="center", fontsize=6)
    axes.set_aspect("equal") if dim == 2 else axes.set_yticks([])
    alone = sorted({cell.arms for cell in bins if len(cell.arms) == 1})[: len(COLOURS)]
    keys = [Patch(facecolor=shade(arms), label=f"only arm {arms[0]}") for arms in alone]
    keys.append(Patch(facecolor="white", edgecolor="0.35", label="several arms"))
    figure.legend(handles=keys, loc="outside lower center", ncols=min(len(keys), 4), frameon=False, fontsize=8)
    if path is not None:
        save_figure(figure, path)
    return figure
