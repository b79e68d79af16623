"""Trust: the target's rewards weigh the hypotheses, and each source's weight and offsets follow from them."""

import functools
from typing import NamedTuple

import numpy as np

from agents.auto.history import History
from agents.auto.rows import Layout, Rows, reduced
from agents.auto.weights.hypotheses import Posterior, kinship, posterior_of
from agents.auto.weights.overlap import Overlap
from agents.auto.weights.source_model import SourceModel
from agents.auto.weights.sources import Sources, Weighting, as_trusted

WORTH = 4.0  # about how many independent things a source says of an arm
MOVED_WEIGHT = 0.5  # the share of what is known that must change hands, for the models to be fitted again
MOVED_OFFSET = 0.3  # the same for the offsets, in units of the noise
NEW_ROWS, FIRST_ROWS = 1_000, 5_000  # the most that a review takes in, once it has had the first rows whole
_SAMPLE = 10_000


class Bias(NamedTuple):
    """What the sources may have put wrong in each arm's estimate."""

    corrections: np.ndarray  # (K,) to be added, until the models are next fitted
    errors: np.ndarray  # (K,) the standard error of that


class Finding(NamedTuple):
    """All that the models need of a review. A saved agent has its first, so that loading need not fit the sources."""

    weighting: Weighting
    bias: Bias


class Trust:
    """How far the sources count. It is not `active` if they have no rows to learn from.

    Attributes:
        advice: the weighting by the latest review.
        weighting: the one that the models were fitted under.
        rows: the sources', under that weighting. `sample` stands for them, and `known_by_arm` is their (S, K) weight.
        sizes: each source's rows.
        counts: the number of the sources' rows for each arm, whatever their weight.
        bias: what the models may have wrong on their account.
    """

    def __init__(self, sources: Sources, layout: Layout, seed: int) -> None:
        self.sources, self._layout, self._seed = sources, layout, seed
        rows = sources.rows
        self.active = bool(len(rows.rewards) and np.ptp(rows.rewards))
        self.sizes, self.counts = sources.sizes, np.bincount(rows.arms, minlength=layout.n_arms)

    @functools.cached_property
    def source_model(self) -> SourceModel:
        return SourceModel(self.sources, self._layout, self._seed)

    @functools.cached_property
    def overlap(self) -> Overlap:
        return Overlap(self._layout, self.sources.rows)

    def begin(self, history: History, found: Finding | None = None) -> None:
        """Forget all reviews, and make the first. If its finding is known, it is put off until another needs it."""
        n_arms, n_sources = self._layout.n_arms, self.sources.number
        self._first_rows, self._compared, self._rounds = history.rows(), list[Rows](), 0
        self.bias = Bias(*np.zeros((2, n_arms)))
        if not self.active:
            self.advice = Weighting(np.zeros(n_sources), np.zeros((n_sources, n_arms)))
        elif found:
            self.advice, self.bias = found
        else:
            self._compare(self._first_rows)
            self.advice = (
                weighting_from(self._posterior, self.source_model) if history.n else self.source_model.weighting
            )
        self.adopt()
        if not found:
            self.reckon_bias(history.pulls)

    def review(self, history: History) -> None:
        if self.active:
            self._compare_first_rows()
            self._compare(history.rows(self._rounds))
            self.advice = weighting_from(self._posterior, self.source_model)

    def weights_moved(self, n: int) -> bool:
        sizes, old, new = self.sizes, self.weighting.weights, self.advice.weights
        return bool(sizes @ np.abs(new - old) > MOVED_WEIGHT * (sizes @ np.minimum(old, new) + n + 10))

    def offsets_moved(self, n: int) -> bool:
        if not self.active:
            return False
        moves = (self.advice.offsets - self.weighting.offsets) / self.source_model.residuals.unit
        return bool(np.sum(self.known_by_arm * moves**2) > MOVED_OFFSET**2 * (self.known + n + 10))

    def adopt(self) -> None:
        self.weighting = self.advice
        self.rows = rows = as_trusted(self.sources.rows, self.weighting)
        self.sample = reduced(rows, _SAMPLE)
        self.known_by_arm = np.zeros(self.weighting.offsets.shape)
        np.add.at(self.known_by_arm, (rows.sources, rows.arms), rows.weights)

    @property
    def known(self) -> float:
        return float(self.known_by_arm.sum())

    @property
    def fall(self) -> float:
        """How much less the target pays than the sources did, by the latest review."""
        return float(np.vdot(self.known_by_arm, self.advice.offsets) / (self.known + 1))

    def reckon_bias(self, pulls: np.ndarray) -> None:
        """An error in the sources reaches an arm's estimate in proportion to their part in its rows."""
        if not self.active:
            return
        self._compare_first_rows()
        posterior, unit, known = self._posterior, self.source_model.residuals.unit, self.known_by_arm
        of_arms = known.sum(axis=0) + 1e-300
        parts = of_arms / (of_arms + pulls + 1)
        fitted = (known * (self.source_model.levels - self.weighting.offsets / unit)).sum(axis=0) / of_arms
        expected = posterior.mean(posterior.levels)
        corrections, strays = expected - fitted, posterior.levels - expected
        # What all arms share changes no choice.
        corrections -= np.average(corrections, weights=parts)
        strays -= np.average(strays, axis=-1, weights=pulls + 1)[..., None]
        variances = posterior.mean(strays**2 + posterior.variances) + posterior.median(posterior.distances[..., None])
        self.bias = Bias(unit * parts * corrections, unit * parts * np.sqrt(variances))

    def _compare_first_rows(self) -> None:
        if not self._compared:
            self._compare(self._first_rows)

    def _compare(self, rounds: Rows) -> None:
        """Weigh the hypotheses again with these rounds too, as far as the sources have rows like them."""
        new = rounds.thinned(max(NEW_ROWS, FIRST_ROWS - self._rounds))
        self._compared.append(self.source_model.residuals.of_rows(new.at(self.overlap.covers(new))))
        self._rounds += len(rounds.arms)
        self._posterior = posterior_of(self.source_model, self.sources, Rows.joined(*self._compared))


def weighting_from(posterior: Posterior, source_model: SourceModel) -> Weighting:
    """A source gets the posterior median of the weights that it deserves, and the posterior mean of its offsets.

    However long it is, a source at distance D is worth about WORTH / D rows of each arm, and less as its kinship fades.
    """
    n_arms, deserved = len(source_model.features), []
    for like, own in zip(source_model.likenesses, posterior.distances, strict=True):
        distances = own[:, None] + like.distances
        deserved.append(like.weights * kinship(distances, like) ** 2 / (1 + like.sizes * distances / (WORTH * n_arms)))
    offsets = (source_model.levels - posterior.mean(posterior.levels)) * source_model.residuals.unit
    return Weighting(posterior.median(np.array(deserved)), offsets)
