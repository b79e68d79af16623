"""How far to trust the past: compare the target's rewards with what the past alone promised."""

import copy
import math

import numpy as np

from agents.auto.mixture import Mixture
from agents.auto.rows import Layout, Rows, commonest
from agents.auto.smooth.search import place_centres

FAITH, FAITH_WITH_OFFSET = 0.9, 0.6  # the prior probability that the past ranks the arms rightly
GROUPS = (1, 4, 16, 64)  # regions, from coarse to fine
WORTH = 20.0  # about how many independent things a log says of an arm
PROBES = 4.0  # times the noise over the offset squared
_PROBED_ROUNDS = 300  # until then, it goes on probing now and then
_FEW_ROWS, _NEW_ROWS = 100, 1_000
_DISCREPANCIES = 0.5 ** np.arange(-2, 10)  # variances, in units of the past rewards' variance


class Auditor:
    """Groups the errors by arm and region, and by the arm's promised rank. A group's mean error is noise, the past's
    own uncertainty, an offset that all groups share, and a discrepancy.

    However long it is, a past that is off by a variance D is worth about WORTH · noise / D rows of each arm.
    """

    def __init__(self, promised: Mixture, past: Rows, layout: Layout, changed: bool) -> None:
        self._suspicion = 8 if changed else 1
        self._promised, self._layout = copy.deepcopy(promised), layout
        self._past_rows, self._spread = past.weights.sum(), float(past.rewards.var())
        self._logged = np.bincount(past.arms, minlength=layout.n_arms) > 0
        self._checked = np.empty((0, 3 + len(GROUPS)))  # error, variance, and a group for each grouping
        points = past.thinned(2_000).points
        self._relevance = np.maximum(promised.importance(points[:200])[0], 1e-3)
        self._centres = place_centres(points, self._relevance, np.ones(len(points)))[: GROUPS[-1]] * self._relevance
        self._doubted, self.noise = False, self._spread
        self._steady_noise = commonest(past.rewards) is None and len(np.unique(past.rewards[:1_000])) > 2
        self.offset = 0.0  # how much more the past paid

    def weight_after(self, new: Rows) -> float:
        """The weight of a past row, in [0, 1], given the target's rows since the last call."""
        self._add(new.at(np.flatnonzero(self._logged[new.arms])).thinned(_NEW_ROWS))
        errors, variances, *groupings = self._checked.T
        if len(errors) < 3:
            return 1.0
        modelled = max(self._promised.least_noise, 1e-4 * self._spread)
        self._find_offset(errors, variances, modelled)
        errors = errors + self.offset
        support = []
        for grouping in groupings:
            groups = np.unique(grouping, return_inverse=True)[1]
            counts = np.bincount(groups)
            means, unsure = np.bincount(groups, errors) / counts, np.bincount(groups, variances) / counts
            noise = (np.sum((errors - means[groups]) ** 2) + 10 * modelled) / (len(errors) - len(counts) + 10)
            # With rare rewards the noise differs much between groups, and a noisy one must not pass for a wrong one.
            noises = np.maximum(noise, np.bincount(groups, (errors - means[groups]) ** 2) / counts)
            totals = noises / counts + unsure + np.append(0, _DISCREPANCIES * self._spread)[:, None]
            likelihoods = -(np.log(totals) + means**2 / totals).sum(axis=1) / 2
            support.append(likelihoods[1:] - likelihoods[0])
        if self.offset and self._steady_noise:
            # The arms that a flattering past favours all pay less, as with an offset. But then the others scatter.
            totals = 1.3 * modelled + np.append(0, _DISCREPANCIES * self._spread)[:, None]
            likelihoods = -(np.log(totals) + errors**2 / totals).sum(axis=1) / 2
            support.append((likelihoods[1:] - likelihoods[0]) * min(1, 60 / len(errors)))
        faith = FAITH_WITH_OFFSET if self.offset else FAITH
        odds = np.ravel(support) + np.log((1 - faith) / faith / np.size(support))
        chances = np.exp(odds - np.logaddexp(0, np.logaddexp.reduce(odds)))
        # A long log would lose most of its weight to a passing doubt, and a refuted one must not creep back.
        self._doubted = chances.sum() >= (
            0.1 if self._doubted else 0.9 if self.offset and self._suspicion == 1 else 0.5
        )
        # Beside a discrepancy the offset cannot be measured, so it counts as more of one.
        misfits = (_DISCREPANCIES * self._spread + 2 * self.offset**2) * self._suspicion
        log_weights = -np.log1p(self._past_rows * misfits / (WORTH * len(self._logged) * modelled))
        return float(np.exp(chances @ np.tile(log_weights, len(support)) / chances.sum())) if self._doubted else 1.0

    def probes_left(self, rounds: int) -> int:
        """How many more pulls of other arms it takes to tell an offset from a past that flatters the wrong ones."""
        if not self.offset or self._doubted:
            return 0
        needed = np.clip(PROBES * self._suspicion * self.noise / self.offset**2, 12, 20 * self._suspicion)
        return int(needed + min(rounds, _PROBED_ROUNDS) / 15 - np.count_nonzero(self._checked[:, 2] < 1))

    def probed_arms(self, x: np.ndarray) -> np.ndarray:
        """All but the favourite, and the worst twice."""
        ranked = self._promised.estimate(x[None], None)[0][0].argsort()
        return np.append(ranked[0], ranked[:-1])

    def _find_offset(self, errors: np.ndarray, variances: np.ndarray, modelled: float) -> None:
        self.noise = (errors.var() * len(errors) + 3 * modelled) / (len(errors) + 2)
        chance = math.sqrt(self.noise / len(errors) + variances.mean() / 2)
        found = abs(errors.mean()) > (1.5 if self.offset else 3) * chance
        if found and not self.offset and len(errors) <= _FEW_ROWS:
            self._doubted = False  # before it could be measured, the offset passed for a discrepancy
        self.offset = -float(errors.mean()) if found else 0.0

    def _add(self, rows: Rows) -> None:
        (means, errors), pulled = self._promised.estimate(rows.points, "mean"), (np.arange(len(rows.arms)), rows.arms)
        if self._layout.tabular:
            regions = [rows.points[:, 0] * (size > 1) for size in GROUPS]
        else:  # the centres come farthest first, so any first few of them cover the space
            distances = (self._centres**2).sum(axis=1) - 2 * (rows.points * self._relevance) @ self._centres.T
            regions = [distances[:, :size].argmin(axis=1) for size in GROUPS]
        rank = 1 * (rows.arms == means.argmax(axis=1)) - 1 * (rows.arms == means.argmin(axis=1))
        groups = [rank, *(region * len(self._logged) + rows.arms for region in regions)]
        checked = np.column_stack([rows.rewards - means[pulled], errors[pulled] ** 2, *groups])
        self._checked = np.vstack([self._checked, checked])
