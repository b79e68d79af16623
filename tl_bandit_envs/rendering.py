"""`rgb_array` frames: the best arm as a pale colour, source points in grey, and recent pulls in their arm's colour."""

from collections.abc import Sequence

import numpy as np

from tl_bandit_envs.problems.base import BaseProblem, Problem

RECENT_PULLS = 400
_SIZE, _CELL = 384, 3  # pixels
_HEIGHT = 348  # of the picture, above its legend
_NAMED_ARMS = 7  # after these, the colours repeat
_SOURCE_POINTS = 3_000
_TIE = (240, 240, 240)
# Okabe and Ito's colour-blind safe palette.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_PALETTE = np.array([list(bytes.fromhex(colour[1:])) for colour in COLOURS])


def finest_columns(contexts: np.ndarray) -> list[int]:
    """Those with the most values come first, since a yes or no would draw as two lines."""
    return sorted(range(contexts.shape[1]), key=lambda axis: -len(np.unique(contexts[:, axis])))


class Canvas:
    """Two columns of the context, across and up. One column, or the state, runs across alone."""

    def __init__(self, problem: BaseProblem) -> None:
        self._task = task = problem.task
        shown = task.source.contexts[:: max(1, len(task.source) // _SOURCE_POINTS)]
        others = range(task.dim or 1) if isinstance(problem, Problem) else finest_columns(shown)
        self._columns = list(dict.fromkeys([*problem.drawn_columns, *others]))[:2]
        if problem.contextless:  # the pulls are then scattered, so that they can be counted
            self._columns = []
        self._backdrop = np.full((_SIZE, _SIZE, 3), _TIE, np.uint8)
        if isinstance(problem, Problem):  # a table has no means between its rows
            self._shade_best_arms(problem)
        self._stamp(self._backdrop, shown, np.array([90, 90, 90]), width=1)
        self._backdrop[_HEIGHT:] = self._legend(isinstance(problem, Problem))

    def _legend(self, shaded: bool) -> np.ndarray:
        from PIL import Image, ImageDraw

        strip = Image.new("RGB", (_SIZE, _SIZE - _HEIGHT), "white")
        pen, count = ImageDraw.Draw(strip), min(self._task.n_arms, _NAMED_ARMS)
        step = min(_SIZE // count, 96)
        for arm in range(count):
            name = self._task.arm_names[arm] if self._task.arm_names else f"arm {arm}"
            pen.rectangle((4 + arm * step, 6, 12 + arm * step, 14), COLOURS[arm])
            pen.text(
                (16 + arm * step, 4), name[: (step - 16) // 6].encode("latin-1", "replace").decode("latin-1"), "black"
            )
        caption = "Squares: recent pulls.  Grey dots: the log."
        if shaded:
            caption += "  Pale colour: the best arm."
        pen.text((4, 20), caption, "black")
        return np.asarray(strip)

    def frame(self, pulls: Sequence[tuple[np.ndarray, int]]) -> np.ndarray:
        contexts, arms = np.array([x for x, _ in pulls]), np.array([arm for _, arm in pulls])
        image = self._backdrop.copy()
        if len(arms):
            self._stamp(image, contexts, _PALETTE[arms % len(_PALETTE)], width=4)
        return image

    def _shade_best_arms(self, problem: Problem) -> None:
        across, up = ((np.arange(size // _CELL) + 0.5) * _CELL / size for size in (_SIZE, _HEIGHT))
        plane = np.stack(np.meshgrid(across, up[::-1]), axis=-1).reshape(-1, 2)
        if self._task.n_states is not None:
            contexts = (plane[:, 0] * self._task.n_states).astype(np.int64)
        else:
            contexts = np.full((len(plane), problem.dim), 5 / 16)  # a slice through the paper's bumps
            contexts[:, self._columns] = plane[:, : len(self._columns)]
        means = problem.means_in_rounds(contexts)
        colours = 255 - (255 - _PALETTE[means.argmax(axis=1) % len(_PALETTE)]) * 0.3
        colours[np.ptp(means, axis=1) == 0] = _TIE
        self._backdrop[:_HEIGHT] = colours.reshape(len(up), len(across), 3).repeat(_CELL, axis=0).repeat(_CELL, axis=1)

    def _stamp(self, image: np.ndarray, contexts: np.ndarray, colours: np.ndarray, width: int) -> None:
        spread = np.arange(len(contexts))[:, None] * [0.7548776662, 0.5698402910] % 1  # evenly scattered
        if self._task.n_states is not None:
            spread[:, 0] = (contexts + spread[:, 0]) / self._task.n_states
        else:
            spread[:, : len(self._columns)] = contexts[:, self._columns]
        across, up = (spread * (_SIZE - width, _HEIGHT - width)).astype(np.int64).T
        for dx, dy in np.ndindex(width, width):
            image[_HEIGHT - 1 - up - dy, across + dx] = colours
