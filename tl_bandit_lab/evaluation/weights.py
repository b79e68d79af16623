"""How much each row of a log counts: its propensity, and how much denser the target is around it."""

from typing import NamedTuple

import numpy as np

from tl_bandit_envs import SourceData
from tl_bandit_lab.evaluation.class_model import calibrated, cross_fit_chances, hole
from tl_bandit_lab.evaluation.features import Features

_SOME_EVIDENCE, _STRONG_EVIDENCE = 4, 12  # in log-likelihood
_SMALL_TARGET = 50  # rows; too few for a classifier to show that the log has none like them
_ASSUMPTION = (
    "That assumes that the context columns hold everything that decided the arm and also bears on the reward "
    "(no hidden confounding). The log cannot test this, and the interval does not allow for it."
)


class Assignment(NamedTuple):
    propensities: np.ndarray  # (n,)
    untried: np.ndarray  # (n, K): where the log has, in effect, no row of that arm
    warnings: list[str]


class Shift(NamedTuple):
    ratios: np.ndarray  # (n,) the target's density over the log's
    rival_ratios: np.ndarray  # the same by a second model, to show how much hangs on the first
    unreached: np.ndarray  # for each of the target's rows


def assignment_of(source: SourceData, features: Features, folds: np.ndarray, n_arms: int, seed: int) -> Assignment:
    """The log's own propensities, unless it has none or its arms belie them."""
    arms, given, n = source.arms, source.propensities, len(source)
    counts = np.bincount(arms, minlength=n_arms)
    fit = cross_fit_chances(features, folds, arms, n_arms, seed)
    fault = "The log has no propensities" if given is None else _fault(given, arms, counts, fit.evidence)
    propensities = counts[arms] / n if fault or given is None else given
    untried = np.tile(counts == 0, (n, 1))
    if fit.evidence > _SOME_EVIDENCE:
        for arm in np.flatnonzero(counts):
            pulled = arms == arm
            chances = calibrated(fit.blended[:, arm], pulled)
            if fault:
                propensities[pulled] = chances[pulled]
            gap = hole(chances, pulled)
            if fault or _surely_untried(gap, pulled, propensities):
                untried[:, arm] = gap
    how = "from the context" if fit.evidence > _SOME_EVIDENCE else "as the arms' shares, since the arms look randomised"
    return Assignment(propensities, untried, [f"{fault}, so they were estimated {how}. {_ASSUMPTION}"] * bool(fault))


def _surely_untried(gap: np.ndarray, pulled: np.ndarray, propensities: np.ndarray) -> bool:
    """Not if its few rows stand for much of it, nor if it is what the arm's smallest propensities leave by chance."""
    small = np.quantile(propensities[pulled], 0.01)
    return bool(np.sum(1 / propensities[gap & pulled]) < gap.sum() / 3 and gap.sum() * max(small, 30 / len(gap)) >= 8)


def _fault(given: np.ndarray, arms: np.ndarray, counts: np.ndarray, evidence: float) -> str:
    """An arm's 1/p, summed over its rows, should not pass the number of all rows."""
    totals, variances = (np.bincount(arms, each, len(counts)) for each in (1 / given, (1 - given) / given**2))
    if (totals - len(arms) > 5 * np.sqrt(variances) + 0.05 * len(arms)).any():
        return "The propensities are too small for how often the arms were pulled"
    if evidence > _STRONG_EVIDENCE and np.allclose(given, np.bincount(arms, given)[arms] / counts[arms]):
        return "The logged arm depends on the context, but the propensities do not"
    return ""


def shift_of(features: Features, folds: np.ndarray, n: int, seed: int) -> Shift:
    """The first n rows are the log's and the rest the target's. The ratio is the odds of being a target row."""
    logged = np.arange(len(folds)) < n
    fit = cross_fit_chances(features, folds, logged * 1, 2, seed)
    beyond = _beyond_range(features.points, n) & (len(folds) - n < _SMALL_TARGET)
    if fit.evidence <= 1:
        even = np.full(n, np.mean(~beyond[n:]))
        return Shift(even, even, beyond[n:])
    chances = calibrated(fit.blended[:, 1], logged)
    gap = hole(chances, logged) | beyond
    rival = fit.linear[:n, 1].astype(float).clip(chances[:n].min())
    ratios, rivals = (np.where(gap[:n], 0, 1 / each - 1) for each in (chances[:n], rival))
    ratios, rivals = (each * np.mean(~gap[n:]) / (each.mean() or 1) for each in (ratios, rivals))
    return Shift(ratios, rivals, gap[n:])


def _beyond_range(points: np.ndarray, n: int) -> np.ndarray:
    """The rows that lie outside the log's range in some column, by more than chance would leave."""
    margin = 0.02 + 3 / n
    return ((points < points[:n].min(axis=0) - margin) | (points > points[:n].max(axis=0) + margin)).any(axis=1)
