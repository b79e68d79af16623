"""The wheel of Riquelme, Tucker and Snoek, "Deep Bayesian Bandits Showdown" (2018)."""

import numpy as np

from tl_bandit_envs import checks
from tl_bandit_envs.problems.base import Problem

_PLAIN, _SAFE, _PRIZE = 1.0, 1.2, 50.0


class Wheel(Problem):
    """Contexts are uniform on a disc. Arm 0 pays 1.2 and the others 1, but on the rim one arm in each quadrant pays 50.

    The disc fills the unit square, and the rim begins at `delta` of its radius. The log lies within `source_radius`.
    The authors' script differs from our defaults: it has δ = 0.95, and noise 0.05 away from the prize.
    """

    keywords = (*Problem.keywords, "delta", "source_radius")
    n_arms, dim, horizon, n_source, noise = 5, 2, 2_000, 2_000, 0.01
    reward_scale = _PRIZE
    delta = 0.7
    source_radius = 1.0

    def setup(self, rng: np.random.Generator) -> None:
        if self.n_arms != 5 or self.rewards != "gaussian":
            raise ValueError(f"the wheel has n_arms=5 and Gaussian rewards, got {self.n_arms} and {self.rewards!r}")
        self.delta = checks.number("delta", self.delta, 0, 1)
        self.source_radius = checks.number("source_radius", self.source_radius, 0, 1, above=True)

    def mean_rewards(self, contexts: np.ndarray) -> np.ndarray:
        across, up = (2 * contexts - 1).T
        quadrants = np.where(up >= 0, np.where(across >= 0, 1, 2), np.where(across < 0, 3, 4))
        on_rim = np.hypot(across, up) >= self.delta
        means = np.full((len(contexts), self.n_arms), _PLAIN)
        means[:, 0] = _SAFE
        means[on_rim, quadrants[on_rim]] = _PRIZE
        return means

    def target_contexts(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return _on_disc(rng, n, 1.0)

    def source_contexts(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return _on_disc(rng, n, self.source_radius)


def _on_disc(rng: np.random.Generator, n: int, largest: float) -> np.ndarray:
    area, turn = rng.random((n, 2)).T
    points = largest * np.sqrt(area) * np.exp(2j * np.pi * turn)
    return (1 + np.column_stack([points.real, points.imag])) / 2
