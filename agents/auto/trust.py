"""How far to trust the log: compare the target's rewards with what the log alone promised."""

import numpy as np

from agents.auto.rounds import Model, estimate_all, scratch_for
from agents.auto.smooth import Basis, Rows

FAITH = 0.9  # the prior probability that the log is right
GROUPS = (1, 4, 16, 64)  # regions, from coarse to fine
WORTH = 20.0  # about how many independent things a log says of an arm
_NEW_ROWS = 1_000
_DISCREPANCIES = 0.5 ** np.arange(-2, 10)  # variances, in units of the log's rewards' variance


class Auditor:
    """Groups the errors by arm and region. A group's mean error is noise, the log's own uncertainty, and a discrepancy.

    However long it is, a log that is off by a variance D is worth about WORTH · noise / D rows of each arm.
    """

    def __init__(self, model: Model, basis: Basis, log: Rows, tabular: bool) -> None:
        self._model, self._basis, self._tabular = model, basis, tabular
        self._log_rows, self._spread = len(log.arms), float(log.rewards.var())
        self._logged = np.bincount(log.arms, minlength=len(model.fits)) > 0
        self._checked = np.empty((0, 3 + len(GROUPS)))  # rows of (arm, error, variance, a region for each grouping)

    def weight_after(self, new: Rows) -> float:
        """The weight of a row of the log, in [0, 1], given the target's rows since the last call."""
        self._add(new.at(np.flatnonzero(self._logged[new.arms])).thinned(_NEW_ROWS))
        arms, errors, variances, *regions = self._checked.T
        if len(errors) < 3:
            return 1.0
        modelled = float(self._model.fits["noise"][arms.astype(np.int64)].mean())
        support, log_weights = [], []
        for region in regions:
            groups = np.unique(region * len(self._logged) + arms, return_inverse=True)[1]
            counts = np.bincount(groups)
            means, unsure = np.bincount(groups, errors) / counts, np.bincount(groups, variances) / counts
            noise = (np.sum((errors - means[groups]) ** 2) + 10 * modelled) / (len(errors) - len(counts) + 10)
            totals = noise / counts + unsure + np.append(0, _DISCREPANCIES * self._spread)[:, None]
            likelihoods = -(np.log(totals) + means**2 / totals).sum(axis=1) / 2
            support.append(likelihoods[1:] - likelihoods[0])
            worth = WORTH * len(self._logged) * modelled / (_DISCREPANCIES * self._spread)
            log_weights.append(-np.log1p(self._log_rows / worth))
        odds = np.ravel(support) + np.log((1 - FAITH) / FAITH / np.size(support))
        chances = np.exp(odds - np.logaddexp(0, np.logaddexp.reduce(odds)))
        if chances.sum() < 0.5:  # a long log would lose most of its weight to a passing doubt
            return 1.0
        return float(np.exp(chances @ np.ravel(log_weights)))

    def favourite(self, x: np.ndarray) -> int:
        """The best of the logged arms, by the log alone."""
        return int(np.where(self._logged, self._promises(x[None])[0][0], -np.inf).argmax())

    def _promises(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means, variances = np.empty((2, len(points), len(self._logged)))
        estimate_all(points, self._model, scratch_for(self._model), means, variances)
        return means, variances

    def _add(self, rows: Rows) -> None:
        (means, variances), pulled = self._promises(rows.points), (np.arange(len(rows.arms)), rows.arms)
        if self._tabular:
            regions = [rows.points[:, 0] * (size > 1) for size in GROUPS]
        else:  # the centres come farthest first, so any first few of them cover the space
            centres = self._basis.scaled_centres
            distances = (centres**2).sum(axis=0) - 2 * (rows.points * self._basis.scales) @ centres
            regions = [distances[:, :size].argmin(axis=1) for size in GROUPS]
        checked = np.column_stack([rows.arms, rows.rewards - means[pulled], variances[pulled], *regions])
        self._checked = np.vstack([self._checked, checked])
