"""The ways in which the target may differ from the sources, and how likely each is by the target's rewards.

A hypothesis has four parts, which are the axes here: what the target is like, at what distance, with how large an
offset, and with which arms biased. Everything is Gaussian given those, and in units of the sources' noise.
"""

from typing import NamedTuple

import numpy as np

from agents.auto.rewards import limits_of
from agents.auto.rows import Rows
from agents.auto.weights.regression import Regression, Tallies
from agents.auto.weights.residuals import ADVANTAGE, LEVEL, Residuals
from agents.auto.weights.source_model import Likeness, SourceModel
from agents.auto.weights.sources import Sources

# A distance is a mean squared difference, here as a share of the forecasts' variance. The last stands for sources that
# overrate their favourites: those pay less, as with an offset, but some arms that the sources rank low pay far more.
DISTANCES = 0, 0.003, 0.02, 0.1, 0.4, 1.5, 0
OVERRATED = -1
DISTANCE_CHANCES = 0.6, 0.05, 0.07, 0.08, 0.11, 0.04, 0.05
UNRELATED = 1.0  # times the variance between the arms; at that distance a source says nothing of their order
OFFSET_CHANCES = 0.6, 0.2, 0.2  # of none, one like the forecasts' spread, and one of any size
OVERRATING = 1.3  # by how much a favourite is overrated, in standard deviations between the arms
UNDERRATED = 0.3, 0.8  # the share of low-ranked pulls that then pay more: with slight noise, and with much
BIAS = 0.5  # the variance of an arm's bias, besides that between the arms
BIAS_CHANCE, RANDOMISED_BIAS_CHANCE = 0.2, 0.03
CROWDING = 6.0  # the target's rows crowd on the favourites, so each forecast's error is met this much more often
_BIASED_GROUPS = 32
_PRIOR_ROWS = 10  # how many rows the sources' noise is worth, as a guess at the target's


class Posterior(NamedTuple):
    chances: np.ndarray  # (likenesses, distances, offsets, biases)
    distances: np.ndarray  # (likenesses, distances)
    levels: np.ndarray  # as chances, and then K: how much more than the forecasts the target pays for each arm
    variances: np.ndarray  # of those, apart from the offset

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of values that have the axes of `chances`, and then K."""
        return np.tensordot(self.chances, values, 4)

    def median(self, values: np.ndarray) -> np.ndarray:
        """Of values that have the axes of `distances`, and then one more."""
        values, chances = values.reshape(-1, values.shape[-1]), self.chances.sum(axis=(2, 3)).ravel()
        places = (chances[values.argsort(axis=0)].cumsum(axis=0) < 0.5).sum(axis=0)
        return np.sort(values, axis=0)[places, np.arange(values.shape[1])]


def posterior_of(source_model: SourceModel, sources: Sources, target: Rows) -> Posterior:
    """`target` is the target's rows as `Residuals.of_rows` gives them."""
    residuals, n_arms = source_model.residuals, len(source_model.features)
    signal, shares = residuals.signal, residuals.shares
    target = limits_of(target, n_arms).winsorised(target)
    # The forecasts' fine errors do not average out, so the target cannot say much more of the sources than they know.
    noise = _noise_of(target, signal * shares, n_arms) + CROWDING * len(target.arms) / source_model.sizes.sum()
    tallies = Tallies.of(target._replace(weights=target.weights / noise), n_arms)
    biased, bias_chances = _bias_patterns(sources, n_arms)
    between_sources = source_model.levels[source_model.sizes > 0].mean(axis=1).var()
    any_size = 25 * (1 + signal) + (target.rewards.mean() ** 2 if len(target.arms) else 0)
    offset_variances = between_sources + np.tile([0, signal, any_size], (len(DISTANCES), 1))

    found = []
    for like in source_model.likenesses:
        distances, overrating = like.signal * np.array(DISTANCES), OVERRATING * np.sqrt(like.advantage)
        means, covariances = _shape_priors(residuals, like, distances, source_model.usual_error)
        means[OVERRATED, :, LEVEL] -= overrating
        offset_variances[OVERRATED] = between_sources + (overrating / 3) ** 2
        of_shapes, scores, information = shape_evidence(tallies, means, covariances)
        of_shapes[OVERRATED] += overrating_evidence(target, 2 * overrating)
        level_variances = shares[LEVEL] * distances[:, None, None] + like.scatter + (BIAS + like.advantage) * biased
        of_levels, levels, variances = level_evidence(scores, information, offset_variances, level_variances)
        beliefs = np.log(like.chance) + of_shapes[:, None, None] + of_levels
        distances[OVERRATED] = UNRELATED * like.advantage
        found.append((beliefs, distances, levels + source_model.levels_of(means)[:, None, None], variances))
    beliefs, distances, levels, variances = map(np.array, zip(*found, strict=True))

    priors = np.outer(DISTANCE_CHANCES, OFFSET_CHANCES)
    chances = priors[..., None] * bias_chances * np.exp(beliefs - beliefs.max())
    return Posterior(chances / chances.sum(), distances, levels, variances)


def _shape_priors(
    residuals: Residuals, like: Likeness, distances: np.ndarray, error: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of the target's effects at each distance: the likeness's own, faded and widened."""
    kept = kinship(distances, like)[:, None]
    means = kept[..., None] * like.regression.effects
    means[..., ADVANTAGE] -= (1 - kept) * residuals.forecast[ADVANTAGE]
    variances = distances[:, None] * residuals.shares
    variances[:, LEVEL] = 0  # `level_evidence` takes that part
    variances += error * residuals.shares
    return means, like.regression.covariances + variances[:, None, :, None] * np.eye(len(residuals.shares))


def kinship(distances: np.ndarray, like: Likeness) -> np.ndarray:
    """The share of the arms' differences that holds at those distances."""
    return np.maximum(1 - distances / (UNRELATED * like.advantage), 0)


def shape_evidence(tallies: Tallies, means: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, ...]:
    """The log marginal likelihood of effects with that prior, for each distance.

    Also each arm's score and information for a shift in its level, with the effects integrated out.
    """
    grams, moments = tallies
    left = moments - (grams @ means[..., None])[..., 0]
    widened = np.eye(grams.shape[-1]) + grams @ covariances
    solved = np.linalg.solve(widened, np.stack(np.broadcast_arrays(left, grams[..., LEVEL]), axis=-1))
    explained = np.sum(left * (covariances @ solved[..., :1])[..., 0] + means * (moments + left), axis=-1)
    evidence = (explained - np.linalg.slogdet(widened)[1]).sum(axis=-1) / 2
    return evidence, solved[..., LEVEL, 0], solved[..., LEVEL, 1].clip(0)


def level_evidence(
    scores: np.ndarray, information: np.ndarray, offset_variances: np.ndarray, level_variances: np.ndarray
) -> tuple[np.ndarray, ...]:
    """What an offset and each arm's own level add to the log marginal likelihood, as (distances, offsets, biases).

    Also, for each arm, the posterior mean of the two together, and the variance of its own level.
    """
    scores, information = scores[:, None, None], information[:, None, None]
    priors, offset_priors = level_variances[:, None], offset_variances[..., None, None]
    left = 1 / (1 + priors * information)  # of an arm's mean error, what its own level leaves to the offset
    evidence = np.sum(scores**2 * priors * left + np.log(left), axis=-1, keepdims=True)
    score, total = (np.sum(each * left, axis=-1, keepdims=True) for each in (scores, information))
    uncertainty = offset_priors / (1 + offset_priors * total)
    evidence = evidence + score**2 * uncertainty - np.log1p(offset_priors * total)
    offsets = uncertainty * score
    levels = offsets + priors * left * (scores - information * offsets)
    return evidence[..., 0] / 2, levels, priors * left + (1 - left) ** 2 * uncertainty


def overrating_evidence(target: Rows, gain: float) -> float:
    """The log likelihood ratio for some of the low-ranked pulls paying about `gain` more than their arms' others.

    It only counts against overrating. Pulls that do pay more show as a distance, and must not count twice.
    """
    means = np.bincount(target.arms, target.rewards)[target.arms] / np.bincount(target.arms)[target.arms]
    surprises = (target.rewards - means)[target.points[:, ADVANTAGE] < 0].clip(-10, 10)
    variance = 1 + (gain / 2) ** 2
    ratios = np.exp(surprises**2 / 2 - (surprises - gain) ** 2 / (2 * variance)) / np.sqrt(variance)
    share = UNDERRATED[0] + (UNDERRATED[1] - UNDERRATED[0]) / variance
    return min(float(np.log(1 - share + share * ratios).sum()), 0.0)


def _bias_patterns(sources: Sources, n_arms: int) -> tuple[np.ndarray, np.ndarray]:
    """(patterns, K) booleans and their prior chances: no arm is biased, every arm is, or one is."""
    chance = RANDOMISED_BIAS_CHANCE if sources.randomised and not sources.changed else BIAS_CHANCE
    groups = min(n_arms, _BIASED_GROUPS)
    patterns = np.vstack([np.zeros(n_arms), np.ones(n_arms), np.arange(n_arms) % groups == np.arange(groups)[:, None]])
    return patterns, np.array([1 - chance, chance / 2, *[chance / 2 / groups] * groups])


def _noise_of(target: Rows, variances: np.ndarray, n_arms: int) -> float:
    """The target's variance about a regression of its own, and at least the sources'."""
    if not len(target.arms):
        return 1.0
    centred = target._replace(rewards=target.rewards - target.rewards.mean())
    tallies = Tallies.of(centred, n_arms)
    regression = Regression.of(tallies, variances)
    freedom = len(target.arms) - np.sum(regression.covariances * tallies.grams)
    return max(1.0, float(np.sum(regression.residuals(centred) ** 2) + _PRIOR_ROWS) / (freedom + _PRIOR_ROWS))
