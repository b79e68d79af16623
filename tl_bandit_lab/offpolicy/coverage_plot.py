"""Where a source log leaves a target population uncovered."""

import numpy as np
from matplotlib.figure import Figure

from tl_bandit_envs.rendering import COLOURS
from tl_bandit_envs.tables import Encoder
from tl_bandit_lab.offpolicy.coverage import THIN, Coverage

_SHOWN = 3_000


def plot_coverage(source: np.ndarray, target: np.ndarray, coverage: Coverage, encoder: Encoder) -> Figure:
    """The two columns whose distributions differ most."""
    levels = np.linspace(0.02, 0.98, 25)
    shifts = np.abs(np.quantile(source, levels, axis=0) - np.quantile(target, levels, axis=0)).mean(axis=0)
    shown = np.argsort(-shifts, kind="stable")[:2]
    rng, sample, thin = np.random.default_rng(0), target[coverage.rows], coverage.density < THIN
    widths = [1 / encoder.categories.get(column, np.inf) for column in shown]  # a category's points are spread out
    figure = Figure(figsize=(6, 5.8), layout="constrained")
    axes = figure.add_subplot(xlim=(0, 1), ylim=(0, 1))
    for points, label, style in (
        (rng.permutation(source)[:_SHOWN], "source", {"color": "0.7", "s": 5}),
        (sample[~thin], "target, covered", {"color": COLOURS[0], "s": 9}),
        (sample[thin], "target, uncovered", {"color": COLOURS[1], "s": 20, "marker": "x"}),
    ):
        places = points[:, shown] + rng.uniform(-0.35, 0.35, (len(points), len(shown))) * widths
        heights = places[:, 1] if len(shown) == 2 else rng.random(len(points))
        axes.scatter(places[:, 0], heights, label=label, linewidths=0.9, **style)  # type: ignore[arg-type]
    axes.set(yticks=[], ylabel="random spread")
    for axis, column in zip((axes.xaxis, axes.yaxis), shown, strict=False):
        axis.set_ticks(
            *encoder.user_columns()[column].ticks(np.concatenate([source[:_SHOWN], sample])[:, column]),
            parse_math=False,
        )
        spacing = "" if column in encoder.categories else ", spaced mostly by rank"
        axis.set_label_text(encoder.columns[column] + spacing, parse_math=False)
    axes.set_title(
        f"{thin.mean():.0%} of the target is uncovered: the log is under {THIN:g} times as dense there", fontsize=10
    )
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
