"""The smooth model as the mixture sees it. It reads only the columns that are numbers."""

import numpy as np

from agents.auto.models.smooth.fitting import Fitted
from agents.auto.models.smooth.kernels import learn_all
from agents.auto.rows import Layout, Rows


class Smooth:
    """Its tiles learn in every round, and each arm is fitted again when it asks."""

    fitted: Fitted

    def __init__(self, layout: Layout, axes: np.ndarray, seed: int) -> None:
        self._layout, self._rng = layout, np.random.default_rng(seed)
        self.axes = None if len(axes) == len(layout.levels) else axes

    def own(self, points: np.ndarray) -> np.ndarray:
        return points if self.axes is None else points.take(self.axes, axis=-1)

    def fit(self, rows: Rows) -> None:
        n_arms, previous = self._layout.n_arms, getattr(self, "fitted", None)
        self._stand_in = rows.at(slice(1))._replace(
            rewards=np.array([np.average(rows.rewards, weights=rows.weights)]), weights=np.array([0.1])
        )
        by_arm = Rows.joined(*(self._of_arm(arm, rows) for arm in range(n_arms)))
        self.fitted = Fitted(by_arm, n_arms, self._layout.tabular, previous, self._rng)

    def fit_arm(self, arm: int, rows: Rows) -> None:
        self.fitted.fit_arm(arm, self._of_arm(arm, rows))

    def learn_batch(self, rows: Rows) -> None:
        """As in a round, but for rows whose arms are given."""
        learn_all(self.own(rows.points), rows.arms, rows.rewards, self.fitted.model, self.fitted.scratch)

    def due_arms(self) -> list[int]:
        return np.flatnonzero(self.fitted.model.fits["patience"] <= 0).tolist()

    def absorb(self, rows: Rows) -> None:
        """Let the tiles take in a few more rows, which is cheaper than a fit."""
        for arm, basis in enumerate(self.fitted.bases):
            own, model = rows.at(np.flatnonzero(rows.arms == arm)), self.fitted.model
            points = self.own(own.points)
            means = model.fits[arm]["level"] + basis.predict(points, model.weights[arm, : len(basis.centres)])
            self.fitted.tally(arm, own._replace(points=points), own.rewards - means)

    def estimate(self, points: np.ndarray, unsure: str | None = "contrast") -> tuple[np.ndarray, np.ndarray]:
        return self.fitted.estimate(self.own(points), unsure is not None)

    def _of_arm(self, arm: int, rows: Rows) -> Rows:
        """An arm with no row gets a stand-in."""
        own = rows.at(np.flatnonzero(rows.arms == arm))
        if not len(own.arms):
            own = self._stand_in._replace(arms=np.array([arm]))
        return own._replace(points=self.own(own.points))
