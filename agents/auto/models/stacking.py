"""How much each model counts, by how well it predicted rewards that it had not seen (stacking; Wolpert, 1992)."""

import itertools
import math

import numpy as np

MODELS = SMOOTH, ADDITIVE, FOREST = range(3)
NAMES = ("smooth", "additive", "forest")
MAX_RECORD = 8_000
_GRID = np.array([(a, b, 10 - a - b) for a, b in itertools.product(range(11), repeat=2) if a + b <= 10]) / 10
_PRIOR = np.log(1 + 27 / (_GRID > 0).sum(axis=1) ** 2)  # fewer models are likelier


class Stacking:
    def __init__(self) -> None:
        self.errors = np.empty((0, 3))  # each model's on the latest rows; NaN where it was inactive
        self.head_starts = np.zeros(3)  # in log odds
        self.weights = np.zeros(3)
        self.noise = math.nan  # the mixture's mean squared error, with newer rows counting more
        self.plain_noise = math.nan  # the same with all rows alike

    def record(self, errors: np.ndarray) -> None:
        self.errors = np.concatenate([self.errors, errors])[-MAX_RECORD:]

    def keep_latest(self, rows: int) -> None:
        self.errors = self.errors[max(len(self.errors) - rows, 0) :].copy()

    def weigh(self, active: list[int]) -> None:
        """The posterior mean over a grid of weights for the models that are active."""
        allowed = (np.delete(_GRID, active, axis=1) == 0).all(axis=1)
        grid, beliefs = _GRID[allowed][:, active], (_PRIOR + _GRID @ self.head_starts)[allowed]
        complete = ~np.isnan(self.errors[:, active]).any(axis=1)
        self.errors = self.errors[complete]
        errors = self.errors[:, active]
        if len(errors) >= 2:
            newness = np.linspace(0, 1, len(errors) + 1)[1:]
            losses = ((grid @ ((errors.T * newness) @ errors)) * grid).sum(axis=1) / newness.sum() + 1e-300
            self.noise = float(losses.min())
            self.plain_noise = float(np.mean((errors @ grid[losses.argmin()]) ** 2))
            beliefs = beliefs - newness.sum() / 2 * np.log(losses)
        chances = np.exp(beliefs - beliefs.max())
        self.weights = np.zeros(3)
        # Never 0, since the other models' scores are put in units of the smooth one's weight.
        self.weights[active] = np.maximum(chances @ grid / chances.sum(), 1e-12)
