"""What the sources may have put wrong in the models' estimates, and how much of it is worth exploring."""

from typing import NamedTuple

import numpy as np

from agents.auto.sources.sources import Standing
from agents.auto.trust.hypotheses import FLATTERED, Posterior
from agents.auto.trust.promise import Promise

NEGLIGIBLE = 0.25  # in standard deviations between the arms; exploring a smaller error would only add noise
SETTLING = 20  # rounds
LOOK_AHEAD = 1_000  # rounds, or as many as have passed
CURIOSITY, FLATTERY_CURIOSITY = 40.0, 6.0  # less for flattery, since exploring that always costs a round


class Doubt(NamedTuple):
    leans: np.ndarray  # (K,) what is to be added to each arm's estimate, until the models are next fitted
    errors: np.ndarray  # (K,) the standard error of that
    chances: np.ndarray  # (K,) with these chances, an arm is explored as if it were off by about its spread
    spreads: np.ndarray  # (K,)
    flattery: float  # the chance of pulling any arm, in case the sources flatter the wrong ones

    @classmethod
    def none(cls, n_arms: int) -> "Doubt":
        zeros = np.zeros(n_arms)
        return cls(zeros, zeros, zeros, zeros, 0.0)


def doubt_from(
    posterior: Posterior,
    promise: Promise,
    standing: Standing,  # that the models were fitted under
    known: np.ndarray,  # (S, K) the weight that they gave each source's rows of each arm
    pulls: np.ndarray,  # (K,) the target's
    favoured: np.ndarray,  # (K,) the share of people for whom each arm now looks best
) -> Doubt:
    """An error in the sources reaches an arm's estimate in proportion to their part in its rows."""
    unit, of_arms = promise.forecaster.unit, known.sum(axis=0) + 1e-300
    parts = of_arms / (of_arms + pulls + 1)
    fitted = (known * (promise.levels - standing.offsets / unit)).sum(axis=0) / of_arms
    expected = posterior.mean(posterior.levels)
    leans, strays = expected - fitted, posterior.levels - expected
    # What all arms share changes no choice.
    leans -= np.average(leans, weights=parts)
    strays -= np.average(strays, axis=-1, weights=pulls + 1)[..., None]
    variances = strays**2 + posterior.variances + posterior.quantile(posterior.distances[..., None])
    # What the favourites' own rewards will settle anyway is not worth exploring.
    unsettled = variances / (1 + variances * favoured * max(pulls.sum(), LOOK_AHEAD))
    chances, spreads = as_rare_error(posterior.mean(unsettled), posterior.mean(unsettled**2))
    flattery = eagerness(posterior.chances[:, FLATTERED].sum(), FLATTERY_CURIOSITY) * parts.mean()
    # The first few rewards may suggest an offset by chance, and real flattery shows long before LOOK_AHEAD rounds.
    flattery *= pulls.sum() / (pulls.sum() + SETTLING) * (LOOK_AHEAD / max(pulls.sum(), LOOK_AHEAD)) ** 2
    scales, errors = unit * parts, np.sqrt(posterior.mean(variances))
    chances *= spreads > NEGLIGIBLE * np.sqrt(promise.likenesses[0].advantage)
    return Doubt(scales * leans, scales * errors, eagerness(chances, CURIOSITY), scales * spreads, float(flattery))


def as_rare_error(variances: np.ndarray, squared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chance and the spread of one occasional error, whose variance has that mean and that mean square."""
    return variances**2 / (squared + 1e-300), np.sqrt(squared / (variances + 1e-300))


def eagerness(chance: np.ndarray, curiosity: float) -> np.ndarray:
    """How often to explore a doubt. A real one is best settled early, and a faint one is not worth its cost."""
    return curiosity * chance**2 / (1 + curiosity * chance**2)
