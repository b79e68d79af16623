"""Where a source log leaves a target population uncovered."""

import numpy as np
from matplotlib.figure import Figure

from tl_bandit_envs.for_lab import COLOURS
from tl_bandit_lab.evaluation.coverage import THIN, Coverage

_SHOWN = 3_000


def plot_coverage(source: np.ndarray, target: np.ndarray, coverage: Coverage, names: list[str]) -> Figure:
    """The two columns whose distributions differ most."""
    levels = np.linspace(0.02, 0.98, 25)
    shifts = np.abs(np.quantile(source, levels, axis=0) - np.quantile(target, levels, axis=0)).mean(axis=0)
    shown = np.argsort(-shifts, kind="stable")[:2]
    rng, sample, thin = np.random.default_rng(0), target[coverage.rows], coverage.density < THIN
    figure = Figure(figsize=(6, 5.8), layout="constrained")
    axes = figure.add_subplot(xlim=(0, 1), ylim=(0, 1))
    for points, label, style in (
        (rng.permutation(source)[:_SHOWN], "source", {"color": "0.7", "s": 5}),
        (sample[~thin], "target, covered", {"color": COLOURS[0], "s": 9}),
        (sample[thin], "target, uncovered", {"color": COLOURS[1], "s": 20, "marker": "x"}),
    ):
        heights = points[:, shown[1]] if len(shown) == 2 else rng.random(len(points))
        axes.scatter(points[:, shown[0]], heights, label=label, linewidths=0.9, **style)  # type: ignore[arg-type]
    axes.set_xlabel(f"{names[shown[0]]}, encoded", parse_math=False)
    axes.set_ylabel(f"{names[shown[1]]}, encoded" if len(shown) == 2 else "random spread", parse_math=False)
    axes.set_title(f"Around {thin.mean():.0%} of the target, the source is under {THIN:g} as dense", fontsize=10)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
