"""How a log's arms were assigned: whether they depend on the context, and with what chances."""

import hashlib

import numpy as np

_FITTED_ROWS = 10_000
_LEAST_ROWS = 60
_SURE = 4.5  # a z-score that a randomised log passes about once in 100,000
_latest: dict[bytes, np.ndarray] = {}  # every trial of a study asks about the same table


def arm_scores(contexts: np.ndarray, arms: np.ndarray, n_arms: int) -> np.ndarray:
    """(n, K) rough chances of each arm. Each row's come from a forest fitted on the other half of the rows."""
    from sklearn.ensemble import ExtraTreesClassifier

    key = hashlib.sha256(contexts.tobytes() + arms.tobytes() + b"%d" % n_arms).digest()
    if (scores := _latest.get(key)) is not None:
        return scores
    scores = np.full((len(arms), n_arms), 1 / n_arms, np.float32)
    if len(arms) >= _LEAST_ROWS:
        halves = np.array_split(np.random.default_rng(0).permutation(len(arms)), 2)
        for fitted, judged in (halves, halves[::-1]):
            fitted = fitted[:_FITTED_ROWS]
            # Random cuts also find a rule, such as an exclusive or, that no single column shows.
            forest = ExtraTreesClassifier(
                30, min_samples_leaf=8, max_features=min(contexts.shape[1], 20), random_state=0
            )
            forest.fit(contexts[fitted], arms[fitted])
            scores[judged] = 0
            scores[judged[:, None], forest.classes_] = forest.predict_proba(contexts[judged])
    _latest.clear()
    _latest[key] = scores
    return scores


def depends_on_context(scores: np.ndarray, arms: np.ndarray) -> bool:
    """Whether the scores foretell the arms better than chance can explain."""
    shares = np.bincount(arms, minlength=scores.shape[1]) / len(arms)
    leanings = scores - scores.mean(axis=0)
    gains = leanings[np.arange(len(arms)), arms] - leanings @ shares
    # Each half was fitted on the other, which can double the variance of the sum.
    return bool(gains.sum() > _SURE * np.sqrt(2 * len(gains)) * gains.std() + 1e-6)


def calibrated_chances(scores: np.ndarray, arms: np.ndarray) -> np.ndarray:
    """The chance of each row's own arm: that arm's share among the rows that gave it about the same score."""
    chances, groups = np.empty(len(arms)), int(np.clip(len(arms) / (100 * scores.shape[1]), 2, 20))
    for arm, column in enumerate(scores.T):
        group, pulled = np.quantile(column, np.arange(1, groups) / groups).searchsorted(column), arms == arm
        chances[pulled] = (np.bincount(group, pulled) / np.maximum(np.bincount(group), 1))[group[pulled]]
    return chances
