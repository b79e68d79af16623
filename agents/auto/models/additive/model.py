"""The additive model. Where most rewards are one value, it learns whether there is another, and how large, apart."""

import numpy as np
from scipy.special import expit, logit

from agents.auto.models.additive.regression import Regression
from agents.auto.models.additive.terms import Columns, Features, Term, choose_terms
from agents.auto.rewards import usual_reward
from agents.auto.rows import Layout, Rows, reduced

_MAX_CELLS = 12_000_000  # rows × features
_SEARCH_ROWS = 20_000
_SEARCH_GROWTH = 1.3


class Part:
    """One regression, with its own choice of terms."""

    def __init__(self, layout: Layout, logistic: bool) -> None:
        self._layout, self.regression = (
            layout,
            Regression(logistic, layout.n_arms, layout.neighbours and layout.neighbours.shapes),
        )
        self._terms: list[Term] = []
        self._searched = self.work = 0.0

    def fit(self, rows: Rows) -> None:
        weight, regression = rows.weights.sum(), self.regression
        if not self._searched / _SEARCH_GROWTH < weight < self._searched * _SEARCH_GROWTH:
            sample = reduced(rows, _SEARCH_ROWS)
            self._columns = Columns(self._layout, sample.points)
            if not self._searched:
                self._choose(sample, sample.rewards - np.average(sample.rewards, weights=sample.weights))
            for _ in range(3):
                before = set(self._terms)
                residuals = regression.fit(self._features_now(), sample, steps=2 if self._searched else 4)
                self._choose(sample, residuals)
                if not set(self._terms) - before:
                    break
            self._searched, self._features, steps = weight, self._features_now(), 2
        else:
            steps = 1 + regression.logistic
        size = len(self._features.group_of)
        rows = reduced(rows, _MAX_CELLS // max(size, 100))
        regression.fit(self._features, rows, steps)
        self.work = steps * size * (len(rows.arms) * (size + 200) + 12 * self._layout.n_arms * size**2) / 15 + 3e6

    def _features_now(self) -> Features:
        return self._columns.features(self._terms)

    def _choose(self, rows: Rows, residuals: np.ndarray) -> None:
        strengths = self.regression.strengths
        useful = [
            term for term in self._terms if term in strengths and strengths[term].sum() > self.regression.least_strength
        ]
        useful.sort(key=lambda term: -strengths[term].sum())
        self._terms = choose_terms(self._layout, self._columns, rows, residuals, useful, pairs_too=bool(strengths))


class Additive:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._chance: Part | None = None
        self._size: Part | None = None
        self._usual: float | None = None

    def fit(self, rows: Rows) -> None:
        usual = usual_reward(rows)
        if usual != self._usual:
            self._usual, self._chance, self._size = usual, None, None
        if usual is None:
            rows = rows.shifted()
        else:
            self._chance = self._chance or Part(self._layout, logistic=True)
            self._chance.fit(as_chances(rows, usual))
            rows = rows.at(np.flatnonzero(rows.rewards != usual))
        level = np.average(rows.rewards, weights=rows.weights)
        scale = np.sqrt(np.average((rows.rewards - level) ** 2, weights=rows.weights)) * (np.ptp(rows.rewards) > 0)
        self._level, self._scale = level - (usual or 0), scale
        self._size = (self._size or Part(self._layout, logistic=False)) if scale else None
        if self._size:
            self._size.fit(rows._replace(rewards=(rows.rewards - level) / scale, offsets=0 * rows.offsets))

    def estimate(self, points: np.ndarray, unsure: str | None = "contrast") -> tuple[np.ndarray, np.ndarray]:
        """(n, K) means, and standard errors as in Regression.estimate."""
        sizes, errors = self._level, 0.0
        if self._size:
            means, variances = self._size.regression.estimate(points, unsure)
            sizes, errors = self._level + self._scale * means, self._scale * np.sqrt(np.abs(variances))
        if self._chance is None:
            return sizes, errors  # type: ignore[return-value]
        odds, variances = self._chance.regression.estimate(points, unsure)
        chances = expit(odds)
        upwards = expit(odds + np.sign(sizes) * np.sqrt(np.abs(variances))) - chances
        return self._usual + chances * sizes, np.hypot(upwards * sizes, chances * errors)

    @property
    def work(self) -> float:
        """About how many nanoseconds a fit takes."""
        return sum(part.work for part in (self._chance, self._size) if part)

    @property
    def smooth_in_arms(self) -> bool:
        """Whether curves over the arms' numbers explain most of how the arms differ."""
        return any(part.regression.smooth_in_arms for part in (self._chance, self._size) if part)

    @property
    def strengths(self) -> dict[Term, np.ndarray]:
        part = self._chance or self._size
        return part.regression.strengths if part else {}


def as_chances(rows: Rows, usual: float) -> Rows:
    """Rewards of 1 for anything but the usual, with the offsets in log odds.

    What all the sources' offsets have in common is left out, since the regression has an effect for that.
    """
    hits, past = (rows.rewards != usual) * 1.0, rows.past
    offsets, rate = np.zeros(len(hits)), np.average(hits, weights=rows.weights)
    size = np.average(rows.rewards - usual, weights=rows.weights) / rate
    if past.any() and size:
        beyond = (rows.offsets[past] - np.average(rows.offsets[past], weights=rows.weights[past])) / size
        offsets[past] = logit(np.clip(rate + beyond, rate / 10, 1 - (1 - rate) / 10)) - logit(rate)
    return rows._replace(rewards=hits, offsets=offsets)
