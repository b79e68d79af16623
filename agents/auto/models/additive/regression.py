"""Bayesian regression in which an arm's effect is a shared part plus a contrast, and the contrasts sum to zero.

Each group of features has a prior variance for each part, found by MacKay's updates (1992). A group that does not
matter ends up near 0. Where the arms' names are numbers, a slope and a curve over those are two more parts.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from agents.auto.models.additive.kernels import Scratch, design, estimate
from agents.auto.models.additive.terms import Features, Term
from agents.auto.rows import Rows

SHARED, CONTRAST, TREND, CURVE = range(4)  # the last two are a slope and a curve over the arms' numbers
CURVED_FEATURES = 24  # the most whose effects may follow the arms' numbers
CURVE_FLOOR = (
    0.3  # the prior variance of the arms' own curve, which the few arms tried so far must not shrink to nothing
)
FLOOR = 2.0  # with no sign of an effect, its prior variance falls to this many squared standard errors
FLOOR_WEIGHT = 0.15  # how hard the variance is pulled towards that floor
LEVEL_FLOOR = 10.0  # the same for the arms' overall levels, which must never be taken as equal for good
START = 1.0  # scales the prior variance of a group that is new
NEGLIGIBLE = 0.05  # of the mean variance; a group with less is left out of the standard errors
_LOOSE = 1e3


class Posterior(NamedTuple):
    effects: np.ndarray  # (K, P)
    inverses: np.ndarray  # (K, P, P): each arm's covariance, were the arms apart
    coupling: np.ndarray  # (P, P): the covariance of arms a and b is less inverses[a] · coupling · inverses[b]
    extra: np.ndarray  # (K, P, R): and more by extra[a] · extra[b]


def solve(grams: np.ndarray, moments: np.ndarray, variances: np.ndarray) -> Posterior:
    """Woodbury's identity makes this K small problems. `variances` is (2, P)."""
    n_arms, size = moments.shape
    inverses = np.array([_inverse(each) for each in grams + np.diag(1 / variances[CONTRAST])])
    tie = 1 / (n_arms**2 * variances[SHARED]) - 1 / (n_arms * variances[CONTRAST])
    coupling = np.linalg.solve(np.eye(size) + tie[:, None] * inverses.sum(axis=0), np.diag(tie))
    pull = coupling @ (inverses @ moments[..., None]).sum(axis=0)
    return Posterior((inverses @ (moments[..., None] - pull))[..., 0], inverses, coupling, np.zeros((n_arms, size, 0)))


def with_curves(
    rest: Posterior, grams: np.ndarray, moments: np.ndarray, design: np.ndarray, variances: np.ndarray
) -> tuple[Posterior, np.ndarray, np.ndarray]:
    """R more effects, which add (K, P, R) `design` to the arms' effects. `rest` is the posterior without them.

    Gives the posterior of the other effects, and the new ones' (R,) means and the (R, R) root of their covariance.
    """
    weighed = grams @ design
    taken = rest.inverses @ weighed  # what each new effect takes over from the others
    taken -= rest.inverses @ (rest.coupling @ taken.sum(axis=0))
    information = np.tensordot(weighed, design - taken, ([0, 1], [0, 1]))
    sizes, directions = np.linalg.eigh(np.sqrt(np.outer(variances, variances)) * information)
    root = np.sqrt(variances)[:, None] * directions / np.sqrt(1 + sizes.clip(0))
    means = root @ (np.tensordot(moments, design - taken, 2) @ root)
    return rest._replace(effects=rest.effects - taken @ means, extra=-taken @ root), means, root


def _inverse(precision: np.ndarray) -> np.ndarray:
    """By Cholesky's method, which is twice as fast, unless rounding has left the matrix short of positive definite."""
    root, failed = lapack.dpotrf(precision.T, lower=True)
    if failed:
        return np.linalg.inv(precision)
    lower = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
    return lower + lower.T - np.diag(lower.diagonal())


class Regression:
    """With `logistic`, rewards are 0 or 1, and the estimates and the rows' offsets are log odds."""

    def __init__(self, logistic: bool, n_arms: int, arm_shapes: np.ndarray | None) -> None:
        self.logistic, self._n_arms, self._arm_shapes = logistic, n_arms, arm_shapes
        self.smooth_in_arms = False  # whether a curve over the arms' numbers explains most of how their levels differ
        self._priors: dict[tuple[Term, int], np.ndarray] = {}
        self.strengths: dict[Term, np.ndarray] = {}  # the variance that each term explains, shared and in contrasts
        self.offset = 0.0  # how much more the sources paid, beyond their rows' offsets
        self._freedom = 0.0  # the effective number of parameters

    def fit(self, features: Features, rows: Rows, steps: int) -> np.ndarray:
        """Go on from the last fit. Gives the rows' residuals."""
        groups, by_arm = features.group_of, rows.by_arm(self._n_arms)
        designs = [_design(features, rows.at(own)) for own in by_arm]

        def fitted_by(posterior: Posterior) -> np.ndarray:
            fitted = rows.offsets.copy()
            for each, own, effects in zip(designs, by_arm, posterior.effects, strict=True):
                fitted[own] += each @ effects
            return fitted

        if self._priors and features is self.features:
            fitted = fitted_by(self._posterior)
        else:
            fitted = self._first_guess(rows) + rows.offsets
        start = START * (4 if self.logistic else 1) / (len(features.groups) + 2)
        priors = np.array([self._priors.get(group, [start] * 4) for group in features.groups]).T
        priors[SHARED, 0] = _LOOSE
        for _ in range(steps):
            precisions, targets = self._linearised(rows, fitted)
            roots = np.sqrt(precisions)
            scaled = [each * roots[own, None] for each, own in zip(designs, by_arm, strict=True)]
            grams = np.array([each.T @ each for each in scaled])
            moments = np.array([(roots * targets)[own] @ each for each, own in zip(scaled, by_arm, strict=True)])
            for _update in range(2 if steps > 2 else 1):
                priors[CONTRAST, -1] = 1e-6 * priors[SHARED, -1]  # an offset is the same for all arms
                posterior, priors = self._solved(grams, moments, priors, groups)
            fitted = fitted_by(posterior)
        self._priors = dict(zip(features.groups, priors.T, strict=True))
        self._keep(features, posterior, grams)
        return rows.rewards - (expit(fitted) if self.logistic else fitted)

    def estimate(self, points: np.ndarray, unsure: str | None = "contrast") -> tuple[np.ndarray, np.ndarray]:
        """(n, K) means, and the variances of each arm's "contrast" with the rest, or of its "mean"."""
        means, variances = np.zeros((2, len(points), self._n_arms))
        places, covariances = self._kept[unsure] if unsure in self._kept else self._of_whole_means()
        scratch = Scratch._make(each.copy() for each in self.features.scratch)  # other threads may be here too
        estimate(points, self.features.basis, scratch, self._effects, places, covariances, means, variances)
        return means, variances

    def _first_guess(self, rows: Rows) -> np.ndarray:
        if self._priors:
            means = self.estimate(rows.points, unsure=None)[0]
            return means[np.arange(len(rows.arms)), rows.arms] + self.offset * rows.past
        level = (rows.weights @ rows.rewards + 0.5) / (rows.weights.sum() + 1)
        return np.full(len(rows.arms), np.log(level / (1 - level)) if self.logistic else level)

    def _linearised(self, rows: Rows, fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's precision and target, for one step of Newton's method."""
        if self.logistic:
            chances = expit(fitted)
            curvatures = np.maximum(chances * (1 - chances), np.abs(rows.rewards - chances) / 8) + 1e-9  # no wild steps
            return rows.weights * curvatures, fitted - rows.offsets + (rows.rewards - chances) / curvatures
        squares = np.bincount(rows.arms, rows.weights * (rows.rewards - fitted) ** 2, self._n_arms)
        counts = np.bincount(rows.arms, rows.weights, self._n_arms)
        noise = (squares.sum() + 1) / (max(counts.sum() - self._freedom, counts.sum() / 4) + 2)
        usual = squares.sum() / counts.sum() + 1e-12
        return rows.weights / (noise * (squares / usual + 30) / (counts + 30))[rows.arms], rows.rewards

    def _solved(
        self, grams: np.ndarray, moments: np.ndarray, priors: np.ndarray, groups: np.ndarray
    ) -> tuple[Posterior, np.ndarray]:
        """The posterior, and the prior variances for the next step."""
        posterior, shapes = solve(grams, moments, priors[:TREND, groups]), self._arm_shapes
        if shapes is None:
            return posterior, np.vstack([self._updated(priors[:TREND], groups, posterior, grams), priors[TREND:]])
        # Each new effect is one feature times one shape. The constant and the slopes are in the smallest groups.
        features = np.argsort(np.bincount(groups)[groups[:-1]], kind="stable")[:CURVED_FEATURES].repeat(shapes.shape[1])
        shape_of = np.arange(len(features)) % shapes.shape[1]
        design = np.zeros((*moments.shape, len(features)))
        design[:, features, np.arange(len(features))] = shapes[:, shape_of]
        places = np.where(shape_of, CURVE, TREND), groups[features]
        rest, means, root = with_curves(posterior, grams, moments, design, priors[places])

        squares, learnt = np.zeros((2, *priors.shape))
        np.add.at(squares, places, means**2)
        np.add.at(learnt, places, (1 - (root**2).sum(axis=1) / priors[places]).clip(0))
        floors = np.full(priors.shape, FLOOR / (grams[:, 0, 0].sum() + 1))
        floors[:, 0] = CURVE_FLOOR
        updated = ((squares + FLOOR_WEIGHT * floors) / (learnt + FLOOR_WEIGHT)).clip(1e-9, _LOOSE)
        updated[:TREND] = self._updated(priors[:TREND], groups, rest, grams)
        self._freedom += learnt.sum()
        curves = design @ means
        self.smooth_in_arms = bool(curves[:, 0].var() > updated[CONTRAST, 0])
        return rest._replace(effects=rest.effects + curves, extra=rest.extra + design @ root), updated

    def _updated(self, priors: np.ndarray, groups: np.ndarray, posterior: Posterior, grams: np.ndarray) -> np.ndarray:
        (effects, inverses, coupling, extra), n_arms = posterior, self._n_arms
        total, shared = inverses.sum(axis=0), effects.mean(axis=0)
        of_shared = (total.diagonal() - ((total @ coupling) * total).sum(axis=1)) / n_arms**2
        of_contrasts = total.diagonal() - ((inverses @ coupling) * inverses).sum(axis=(0, 2)) - n_arms * of_shared
        of_shared += (extra.mean(axis=0) ** 2).sum(axis=1)
        of_contrasts += n_arms * extra.var(axis=0).sum(axis=1)
        sizes = shared**2, ((effects - shared) ** 2).sum(axis=0)
        shares = 1 - of_shared / priors[SHARED, groups], n_arms - 1 - of_contrasts / priors[CONTRAST, groups]
        squares, learnt = (np.array([np.bincount(groups, each) for each in pair]) for pair in (sizes, shares))
        learnt = learnt.clip(0)
        self._freedom = float(learnt.sum())
        information = grams[:, 0, 0].sum() * np.array([[1], [1 / n_arms]]) + 1
        floors = FLOOR / information * np.sqrt(np.bincount(groups))
        weights = np.full(priors.shape, FLOOR_WEIGHT)
        floors[CONTRAST, 0], weights[CONTRAST, 0] = LEVEL_FLOOR / information[CONTRAST, 0], 1
        updated = ((squares + weights * floors) / (learnt + weights)).clip(1e-9, _LOOSE)
        updated[SHARED, 0] = _LOOSE
        return updated

    def _keep(self, features: Features, posterior: Posterior, grams: np.ndarray) -> None:
        (effects, inverses, coupling, extra), n_arms = posterior, self._n_arms
        self.features, self._posterior = features, posterior
        self._effects, self.offset = np.ascontiguousarray(effects.T), float(effects[:, -1].mean())
        usage = grams.sum(axis=0).diagonal() / grams[:, 0, 0].sum()
        apart = inverses - inverses.mean(axis=0)
        # The covariance of an arm less the mean of all arms.
        covariances = (1 - 2 / n_arms) * inverses + inverses.mean(axis=0) / n_arms - apart @ coupling @ apart
        if extra.size:
            extra = extra - np.average(extra, axis=0, weights=grams[:, 0, 0])  # against the arms that are known
            covariances += extra @ extra.transpose(0, 2, 1)
        by_group = np.bincount(features.group_of, covariances.diagonal(0, 1, 2).mean(axis=0) * usage)
        kept = np.flatnonzero((by_group >= NEGLIGIBLE * by_group.mean())[features.group_of] | (features.group_of == 0))
        places = np.full(len(usage), -1)
        places[kept] = np.arange(len(kept))
        self._kept: dict[str | None, tuple[np.ndarray, np.ndarray]] = {
            "contrast": (places, np.ascontiguousarray(covariances[:, kept][:, :, kept])),
            None: (places, np.empty((0, 0, 0))),
        }
        shared = effects.mean(axis=0)
        sizes = np.array([np.bincount(features.group_of, usage * each) for each in (shared**2, effects.var(axis=0))])
        self.strengths = {}
        for (term, _), size in zip(features.groups[1:-1], sizes.T[1:-1], strict=True):
            self.strengths[term] = self.strengths.get(term, 0) + size
        self.least_strength = n_arms / grams[:, 0, 0].sum()  # what chance gives one feature

    def _of_whole_means(self) -> tuple[np.ndarray, np.ndarray]:
        _, inverses, coupling, extra = self._posterior
        return np.arange(len(coupling)), inverses - inverses @ coupling @ inverses + extra @ extra.transpose(0, 2, 1)


def _design(features: Features, rows: Rows) -> np.ndarray:
    table = np.zeros((len(rows.arms), len(features.group_of)))
    design(rows.points, features.basis, features.scratch, table)
    table[:, -1] = rows.past
    return table
