"""Each arm's expected reward, predicted for every row by models that never saw that row."""

import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge

from tl_bandit_envs.propensity.features import Features

_MAX_FITTED = 200_000
_BOOSTED_FROM = 100  # rows
_FLAGGED_ARMS = 10  # the most pulled get an indicator each


def cross_fit_rewards(
    features: Features, folds: np.ndarray, arms: np.ndarray, rewards: np.ndarray, n_arms: int, seed: int
) -> np.ndarray:
    """(rows, K) predictions. The log's rows come first in `features` and `folds`; any others are only predicted.

    There are three steps: the arms' means, a linear model, and boosted trees on what that leaves. A step counts as
    far as it helps on the rows that it did not see.
    """
    n, scale = len(arms), rewards.std() or 1.0
    level, steps = np.empty(len(folds)), np.zeros((3, len(folds), n_arms), np.float32)
    for fold in np.unique(folds):
        known, asked = np.flatnonzero(folds[:n] != fold), np.flatnonzero(folds == fold)
        known = known[:: 1 + (len(known) - 1) // _MAX_FITTED]
        level[asked] = mean = rewards[known].mean()
        outcomes = (rewards[known] - mean) / scale
        steps[:, asked] = _steps(features.at(known), arms[known], outcomes, features.at(asked), n_arms, seed)
    sizes = nnls(steps[:, np.arange(n), arms].T.astype(float), (rewards - level[:n]) / scale)[0].clip(0, 1.2)
    predictions = level[:, None] + scale * np.einsum("s,snk->nk", sizes, steps)
    return predictions.clip(rewards.min(), rewards.max())


def _steps(
    known: Features, arms: np.ndarray, outcomes: np.ndarray, asked: Features, n_arms: int, seed: int
) -> np.ndarray:
    steps = np.zeros((3, len(asked.points), n_arms))
    steps[0] = means = np.bincount(arms, outcomes, n_arms) / (np.bincount(arms, minlength=n_arms) + 1)

    # Each effect is a part that all arms share, plus each arm's own.
    shared, width = known.sparse, known.sparse.shape[1]
    places = shared.indices + width * np.repeat(arms, np.diff(shared.indptr))
    design = sparse.hstack(
        [shared, sparse.csr_matrix((shared.data, places, shared.indptr), (len(arms), n_arms * width))]
    )
    ridge = Ridge(5.0, fit_intercept=False, solver="lsqr", tol=1e-3).fit(design.tocsr(), outcomes - means[arms])
    effects = (ridge.coef_[:width] + ridge.coef_[width:].reshape(n_arms, width)).T
    steps[1], linear = asked.sparse @ effects, means[arms] + ridge.predict(design)

    if len(arms) >= _BOOSTED_FROM:
        flagged = np.argsort(-np.bincount(arms, minlength=n_arms), kind="stable")[:_FLAGGED_ARMS]
        codes = np.column_stack([means, np.eye(n_arms)[:, flagged]])
        trees = HistGradientBoostingRegressor(
            learning_rate=0.2,
            max_iter=200,
            max_bins=int(np.clip(len(arms) / 30, 16, 255)),
            max_leaf_nodes=int(np.clip(len(arms) / 150, 6, 31)),
            early_stopping=True,
            n_iter_no_change=5,
            random_state=seed,
        ).fit(np.column_stack([linear, codes[arms], known.points]), outcomes - linear)
        table = np.column_stack([np.zeros((len(asked.points), 1 + codes.shape[1])), asked.points])
        for arm in np.unique(arms):
            table[:, 0], table[:, 1 : 1 + codes.shape[1]] = means[arm] + steps[1, :, arm], codes[arm]
            steps[2, :, arm] = trees.predict(table)
    return steps
