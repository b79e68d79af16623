"""The ways to show what an agent would choose. A panel makes its artists once, and a frame changes their data."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from agents.elimination.bins import Bin
from tl_bandit_envs import BanditEnv, Problem, Task
from tl_bandit_envs.rendering import COLOURS, finest_columns
from tl_bandit_lab.watch.recording import Recording

_PALETTE = to_rgba_array(COLOURS)[:, :3]
_GRID = 36  # probes along each side of a square
_LINE = 200  # probes along one column
_PIXELS = 256  # along each side, for bins
_LOG_DOTS = 700
_RECENT = 300  # pulls, for an agent that cannot be asked


def colours_of(arms: np.ndarray, strength: float = 1.0) -> np.ndarray:
    return 1 - strength * (1 - _PALETTE[arms % len(_PALETTE)])


class Scene:
    """What all the panels share: the kind of picture that suits the env, and the contexts to ask each agent about."""

    def __init__(self, env: Any, task: Task, sample: np.ndarray) -> None:
        """`sample` has some of the target's contexts, as the agents see them."""
        self.task, self.columns = task, [0]
        self._env = env if isinstance(env, BanditEnv) and isinstance(env.problem, Problem) else None
        self.panel: type[Panel] = MapPanel
        if (sample == sample[0]).all() and len(sample) > 2:
            self.panel, self.probes = ArmsPanel, sample[:0]
        elif task.n_states is not None:
            self.probes = np.unique(np.linspace(0, task.n_states - 1, _LINE).round().astype(np.int64))
        elif task.dim == 1:
            self.probes = _middles(_LINE)[:, None]
        elif task.dim == 2 and self._env:
            self.columns, self.probes = [0, 1], _square(_GRID)
        else:  # a slice through many columns would show people who do not exist
            preferred = [*(self._env.problem.drawn_columns if self._env else ()), *finest_columns(sample)]
            self.panel, self.columns, self.probes = DotsPanel, list(dict.fromkeys(preferred))[:2], sample
        self._first = sample[:1]
        self.shows_bins = self.panel is MapPanel and task.dim is not None

    @property
    def has_truth(self) -> bool:
        return self._env is not None

    def means(self, contexts: np.ndarray | None, round: int) -> np.ndarray:
        assert self._env is not None
        return self._env.mean_rewards(self._first if contexts is None else contexts, round)

    def places(self, contexts: np.ndarray) -> np.ndarray:
        """(n, 2) points in the unit square. Where there is only one column, they are spread upwards."""
        places = np.arange(len(contexts))[:, None] * [0.7548776662, 0.5698402910] % 1
        if self.task.n_states is not None:
            places[:, 0] = (contexts + places[:, 0]) / self.task.n_states
        else:
            places[:, : len(self.columns)] = contexts[:, self.columns]
        return places


class Panel(ABC):
    """One agent's, or without a recording the best arm's."""

    caption = ""

    def __init__(self, axes: Axes, scene: Scene, recording: Recording | None) -> None:
        self._axes, self._scene, self._recording = axes, scene, recording
        self._set_up()

    @abstractmethod
    def _set_up(self) -> None: ...

    @abstractmethod
    def show(self, frame: int, round: int) -> None: ...


class DotsPanel(Panel):
    """Some of the target's contexts, each in the colour of its arm."""

    caption = "Colour: the arm that each would pull now, for some of the target's contexts. Grey dots: the log."

    def _set_up(self) -> None:
        scene, axes = self._scene, self._axes
        names = [f"column {column + 1}" for column in scene.columns]
        if scene.task.encoder and scene.task.encoder.columns:
            names = [scene.task.encoder.columns[column][:30] for column in scene.columns]
        axes.set(xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])
        axes.set_xlabel(names[0] if scene.task.dim else "state", parse_math=False, labelpad=2)
        axes.set_ylabel("".join(names[1:]), parse_math=False, labelpad=2)
        if self._recording is None or self._recording.gets_log:
            logged = scene.task.source.contexts
            dots = scene.places(logged[:: 1 + len(logged) // _LOG_DOTS])
            axes.plot(*dots.T, ".", color="0.3", markersize=1.6, markeredgewidth=0, antialiased=False)
        self._dots = axes.scatter([], [], s=9, linewidths=0, marker="s", zorder=3, antialiased=False)

    def show(self, frame: int, round: int) -> None:
        scene, recording = self._scene, self._recording
        if recording is None:
            self._show_choices(scene.means(scene.probes, round).argmax(axis=1))
        elif (choices := recording.snapshots[frame].choices) is not None:
            self._show_choices(choices)
        else:
            self._axes.set_xlabel("its latest pulls; it cannot be asked", labelpad=2)
            recent = slice(max(round - _RECENT, 0), round)
            self._show_dots(recording.contexts[recent], recording.trial.arms[recent])

    def _show_choices(self, arms: np.ndarray) -> None:
        self._show_dots(self._scene.probes, arms)

    def _show_dots(self, contexts: np.ndarray, arms: np.ndarray) -> None:
        self._dots.set(offsets=self._scene.places(contexts), facecolor=colours_of(arms))


class MapPanel(DotsPanel):
    """Every context in the colour of its arm. A bin is striped with the colours of the arms that it has left."""

    caption = "Colour: the arm that each would pull now. Stripes: the arms left in a bin. Grey dots: the log."

    def _set_up(self) -> None:
        super()._set_up()
        self._image = self._axes.imshow(np.ones((1, 1, 3)), origin="lower", extent=(0, 1, 0, 1), aspect="auto")
        self._image.set_interpolation("nearest")
        (self._borders,) = self._axes.plot([], [], color="0.2", alpha=0.4, linewidth=0.4, antialiased=False)
        self._curves = []
        if self._recording is None and len(self._scene.columns) == 1:
            for colour in colours_of(np.arange(self._scene.task.n_arms)):
                self._curves += self._axes.plot([], [], color=colour, drawstyle="steps-mid")
            self._axes.set_ylabel("mean reward", labelpad=2)
        self._shown_means = np.empty(0)

    def show(self, frame: int, round: int) -> None:
        if self._recording is None:
            self._show_truth(round)
        elif (bins := self._recording.snapshots[frame].bins) is not None:
            self._show_bins(bins)
        else:
            super().show(frame, round)

    def _show_truth(self, round: int) -> None:
        scene = self._scene
        if np.array_equal(means := scene.means(scene.probes, round), self._shown_means):
            return
        self._shown_means = means
        if len(scene.columns) == 2:
            means = scene.means(_square(4 * _GRID), round)
        colours = colours_of(means.argmax(axis=1), 0.25 if self._curves else 0.6)
        colours[np.ptp(means, axis=1) == 0] = 1
        self._paint(colours)
        heights = 0.05 + 0.9 * (means - means.min()) / (np.ptp(means) or 1)
        for curve, own in zip(self._curves, heights.T, strict=False):
            curve.set_data(_middles(len(own)), own)

    def _show_choices(self, arms: np.ndarray) -> None:
        self._paint(colours_of(arms, 0.6))

    def _paint(self, colours: np.ndarray) -> None:
        rows = round(len(colours) ** 0.5) if len(self._scene.columns) == 2 else 1
        self._image.set_data((255 * colours).astype(np.uint8).reshape(rows, -1, 3))

    def _show_bins(self, bins: list[Bin]) -> None:
        flat = len(bins[0].corner) == 1
        visible = [cell for cell in bins if cell.side * _PIXELS >= 1]
        owners, sets = np.zeros((_PIXELS, _PIXELS), np.int64), dict[tuple[int, ...], int]()
        for cell in visible:  # parents come first, so children paint over them
            x, y, side = int(cell.corner[0] * _PIXELS), int(cell.corner[-1] * _PIXELS), int(cell.side * _PIXELS)
            owners[slice(None) if flat else slice(y, y + side), x : x + side] = sets.setdefault(cell.arms, len(sets))
        stripes = np.add.outer(np.arange(_PIXELS), np.arange(_PIXELS)) // 3
        by_stripe = [colours_of(np.resize(arms, stripes.max() + 1), 0.6 if len(arms) == 1 else 0.35) for arms in sets]
        self._image.set_data((255 * np.array(by_stripe)).astype(np.uint8)[owners, stripes])
        cuts = [(c.corner[0], c.corner[-1], c.side) for c in visible if c.split and c.side * _PIXELS >= 8]
        left, low, side = np.reshape(cuts, (-1, 3)).T
        gap = np.full(len(side), np.nan)
        if flat:
            self._borders.set_data(
                np.c_[left + side / 2, left + side / 2, gap].ravel(), np.tile([0, 1, np.nan], len(side))
            )
        else:
            across = np.c_[left + side / 2, left + side / 2, gap, left, left + side, gap]
            up = np.c_[low, low + side, gap, low + side / 2, low + side / 2, gap]
            self._borders.set_data(across.ravel(), up.ravel())


class ArmsPanel(Panel):
    """With no context: each arm's mean reward so far, and its interval."""

    caption = "Each arm's mean reward so far, with a 95% interval and its number of rewards. Dashes: the true means."

    def _set_up(self) -> None:
        axes, task, arms = self._axes, self._scene.task, np.arange(self._scene.task.n_arms)
        assert self._recording is not None
        log = (task if self._recording.gets_log else task.without_source()).source
        self._logged, trial = len(log), self._recording.trial
        self._arms, self._rewards = np.r_[log.arms, trial.arms], np.r_[log.rewards, trial.rewards]
        _, means = self._tally(len(trial.arms))
        self._noise = float(np.std(self._rewards - means[self._arms])) if task.noise is None else task.noise
        if self._scene.has_truth:
            means = self._scene.means(None, 0)[0]
        margin = 1.2 * self._noise + 0.1 * (np.nanmax(means) - np.nanmin(means)) or 1
        self._limits = np.nanmin(means) - margin, np.nanmax(means) + margin
        self._binary = bool(np.isin(self._rewards, (0, 1)).all())
        if self._binary:
            self._limits = -0.1, min(1, 2 * np.nanmax(means) + 0.1)
        axes.set(xlim=(-0.6, len(arms) - 0.4), ylim=self._limits, xticks=[])
        axes.set_xlabel("arm, with the log's rewards" if self._logged else "arm", labelpad=2)
        axes.locator_params(axis="y", nbins=4)
        self._bars = axes.vlines(arms, 0, 0, colors=colours_of(arms, 0.6).tolist(), linewidth=min(7, 90 / len(arms)))
        (self._means,) = axes.plot([], [], "o", color="black", markersize=3)
        (self._truth,) = axes.plot([], [], "_", color="black", markersize=min(14, 150 / len(arms)))
        style: Any = {"transform": axes.get_xaxis_transform(), "ha": "center", "fontsize": 7 if len(arms) > 6 else 9}
        self._counts = [axes.text(arm, 0.02, "", **style) for arm in arms.tolist()] if len(arms) <= 12 else []

    def _tally(self, round: int) -> tuple[np.ndarray, np.ndarray]:
        rows, n_arms = slice(self._logged + round), self._scene.task.n_arms
        counts = np.bincount(self._arms[rows], minlength=n_arms)
        return counts, np.bincount(self._arms[rows], self._rewards[rows], n_arms) / np.where(counts, counts, np.nan)

    def show(self, frame: int, round: int) -> None:
        counts, means = self._tally(round)
        arms, margins = np.arange(len(counts)), 1.96 * self._noise / np.sqrt(np.maximum(counts, 1))
        middles = means
        if self._binary:  # Wilson's interval
            middles = (counts * means + 1.92) / (counts + 3.84)
            margins = 1.96 * np.sqrt(counts * means * (1 - means) + 0.96) / (counts + 3.84)
        ends = np.where(counts, [middles - margins, middles + margins], np.reshape(self._limits, (2, 1)))
        self._bars.set_segments(list(np.stack([[arms, arms], ends], axis=-1).transpose(1, 0, 2)))
        self._means.set_data(arms, means)
        if self._scene.has_truth:
            self._truth.set_data(arms, self._scene.means(None, round)[0])
        for label, count in zip(self._counts, counts, strict=False):
            label.set_text(str(count))


def _middles(n: int) -> np.ndarray:
    return ((np.arange(n) + 0.5) / n).astype(np.float32)


def _square(n: int) -> np.ndarray:
    return np.stack(np.meshgrid(_middles(n), _middles(n)), axis=-1).reshape(-1, 2)
