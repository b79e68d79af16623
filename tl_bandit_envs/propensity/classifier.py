"""The chance of each class given the context, cross-fitted. The classes are the arms, or the two populations."""

import warnings
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.isotonic import isotonic_regression
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeRegressor, ExtraTreeRegressor

from tl_bandit_envs.propensity.features import Features

_MAX_FITTED = 20_000
_TREES = 10
_GROUPED = 4  # the members due in a group, were they spread evenly
_NO_CHANCE = 7  # to find no row of a class where this many are due is no chance
_THIN = 1 / 15  # of a class's overall share, in a log of up to 2,000 rows


class Chances(NamedTuple):
    blended: np.ndarray  # (n, classes)
    linear: np.ndarray  # those of the logistic regression alone
    evidence: float  # the log-likelihood gained over the classes' shares; chance alone gives about 1


def cross_fit_chances(features: Features, folds: np.ndarray, classes: np.ndarray, count: int, seed: int) -> Chances:
    """A blend of the shares, a logistic regression, one tree for sharp rules, and a forest for hidden ones."""
    n = len(classes)
    found = np.zeros((4, n, count), np.float32)
    found[0] = np.bincount(classes, minlength=count) / n
    for fold in np.unique(folds):
        known, asked = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
        known = known[np.random.default_rng(seed).permutation(len(known))[:_MAX_FITTED]]
        found[1:, asked] = _three_models(features.at(known), classes[known], features.at(asked), count, seed)
    own, weights = found[:, np.arange(n), classes], np.full(4, 0.25)
    sample = own[:, :: 1 + n // _MAX_FITTED]
    for _ in range(60):  # expectation-maximisation
        weights = weights * (sample / (weights @ sample)).mean(axis=1)
    return Chances(np.einsum("m,mnk->nk", weights, found), found[1], float(np.log(weights @ own / own[0]).sum()))


def _three_models(known: Features, classes: np.ndarray, asked: Features, count: int, seed: int) -> np.ndarray:
    chances, indicators = np.zeros((3, len(asked.points), count)), np.eye(count)[classes]
    if np.ptp(classes) == 0:
        return chances + indicators[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # a rough fit gets little weight
        warnings.filterwarnings("ignore", "The number of unique classes")
        linear = LogisticRegression(tol=1e-3, max_iter=40).fit(known.sparse, classes)
    chances[0][:, linear.classes_] = linear.predict_proba(asked.sparse)

    def grown(tree: DecisionTreeRegressor) -> np.ndarray:
        return tree.fit(known.points, indicators, check_input=False).predict(asked.points, check_input=False)

    settings = {
        "min_samples_leaf": int(np.clip(len(classes) / 100, 3, 20)),
        "random_state": np.random.RandomState(seed),
    }
    chances[1] = grown(DecisionTreeRegressor(max_leaf_nodes=count + 10, **settings))
    columns = min(known.points.shape[1], 20)
    chances[2] = sum(grown(ExtraTreeRegressor(max_features=columns, **settings)) for _ in range(_TREES)) / _TREES
    return chances


def calibrated(scores: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The share of members among rows with about the same score. It is never 0 for a member."""
    # Groups keep the lowest and the highest share from resting on a row or two.
    order = scores.argsort(kind="stable")
    size = int(np.clip(_GROUPED / members.mean(), 1, len(scores) / 8))
    edges = np.unique(scores[order[size : len(scores) - size + 1 : size]])
    groups = np.unique(edges.searchsorted(scores, "right"), return_inverse=True)[1]
    rows = np.bincount(groups)
    return isotonic_regression(np.bincount(groups, members) / rows, sample_weight=rows)[groups]


def hole(chances: np.ndarray, members: np.ndarray) -> np.ndarray:
    """By calibrated chances, the rows among which the class is absent, or too rare to tell from absent."""
    share, absent = members.mean(), chances == 0
    if not share:
        return absent
    least = _THIN * share * min(1.0, np.sqrt(2_000 / len(members)))
    if (thin := chances < least).sum() * least >= 3:
        return thin
    # A small gap counts if it has a sharp edge.
    beside = np.sort(chances[~absent])[: 2 * absent.sum()]
    return absent & bool(beside.sum() / 2 >= _NO_CHANCE)
