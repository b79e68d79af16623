"""The Python side of an agent whose rule is three compiled functions over a few arrays."""

from typing import ClassVar

import numpy as np

from agents.base import checks_rounds
from agents.compiled.base import CompiledAgent
from agents.compiled.jit import Direct
from agents.protocols import Context

_CHUNK = 4096
_NO_DRAWS = np.empty(0)


class KernelAgent(CompiledAgent):
    """A subclass keeps its arrays in `_state` and supplies the kernels. `x` is an array even for a state.

    `_choose(x, explore, draws, *state)` gives an arm and changes nothing that matters later.
    `_learn(x, arm, reward, *state)` takes in an outcome.
    `_play_rounds(contexts, rewards, draws, pulled, *state)` calls the two in a loop.
    """

    _choose: ClassVar[Direct]
    _learn: ClassVar[Direct]
    _play_rounds: ClassVar[Direct]
    _state: tuple[np.ndarray, ...]
    _draws_a_round = 0

    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Kernels get their random numbers from outside, so that `act` and `play` use the same ones."""
        return rng.random(shape)

    def _reserve(self, rounds: int) -> None:
        """Make room in `_state` for that many more outcomes."""

    def _features(self, points: np.ndarray) -> np.ndarray:
        """What the kernels get for one point or many."""
        return points

    def act(self, context: Context) -> int:
        with self._guard:
            x = self._features(as_array(self._checked_context(context)))
            draws = self._draw(self.rng, (self._draws_a_round,)) if self._draws_a_round else _NO_DRAWS
            return int(self._choose(x, True, draws, *self._state))

    def update(self, context: Context, arm: int, reward: float) -> None:
        with self._guard:
            x, arm, reward = self._checked_outcome(context, arm, reward)
            self._reserve(1)
            self._learn(self._features(as_array(x)), arm, reward, *self._state)

    @checks_rounds
    def fast_play(self, contexts: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        points, pulled = as_points(contexts), np.empty(len(contexts), np.int64)
        self._reserve(len(points))
        for start in range(0, len(points), _CHUNK):
            rows = slice(start, start + _CHUNK)
            draws = self._draw(self.rng, (len(points[rows]), self._draws_a_round))
            self._play_rounds(self._features(points[rows]), rewards[rows], draws, pulled[rows], *self._state)
        return pulled

    def _predict(self, contexts: np.ndarray, deterministic: bool) -> np.ndarray:
        draws = self._draw(self._prediction_rng, (len(contexts), self._draws_a_round))
        rounds = zip(map(self._features, as_points(contexts)), draws, strict=True)
        return np.array([self._choose(x, not deterministic, row, *self._state) for x, row in rounds], np.int64)


def as_points(contexts: np.ndarray) -> np.ndarray:
    """Checked contexts as an (n, d) float array. States become one column."""
    return contexts if contexts.ndim == 2 else contexts[:, None].astype(np.float64)


def as_array(context: Context) -> np.ndarray:
    return np.array([context], np.float64) if isinstance(context, int) else context
