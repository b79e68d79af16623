"""The sources' rows, and what a standing makes of them."""

from typing import NamedTuple

import numpy as np

from agents.auto.rows import Layout, Rows, reduced
from agents.auto.sources.propensities import balancing_weights
from agents.compiled.kernel_agent import as_points
from tl_bandit_envs import Task

MAX_ROWS = 500_000  # of the log, and again of the stretches
_LEAST_KEPT = 1_000


class Standing(NamedTuple):
    """What each of S sources is taken for."""

    weights: np.ndarray  # (S,) how much a row counts, from 0 to 1
    offsets: np.ndarray  # (S, K) how much more it pays than the target


class Sources(NamedTuple):
    """The sites are numbered first, and then the stretches."""

    log: Rows
    stretches: Rows
    n_sites: int
    randomised: bool  # whether the log came with its propensities
    standing: Standing | None = None  # as it was when the last stretch ended
    changed: bool = False  # whether that stretch ended with a change, and not for want of room

    @classmethod
    def of(cls, task: Task, layout: Layout) -> "Sources":
        source = task.source
        sites = 0 if source.sites is None else source.sites
        log = Rows.of(as_points(source.contexts), source.arms, source.rewards, sites)
        n_sites = len(task.site_names or ()) or int(np.max(sites, initial=0)) + 1
        if not (len(source) and np.ptp(source.rewards)):  # equal rewards favour no arm
            log = log.at(slice(0))
        elif source.propensities is not None:
            log = log._replace(weights=balancing_weights(log, source.propensities, layout))
        return cls(_within_limit(log), log.at(slice(0)), n_sites, source.propensities is not None)

    @property
    def number(self) -> int:
        return self.n_sites if self.standing is None else len(self.standing.weights)

    @property
    def rows(self) -> Rows:
        return Rows.joined(self.log, self.stretches) if len(self.stretches.arms) else self.log

    @property
    def sizes(self) -> np.ndarray:
        """(S,) each source's rows."""
        parts = [np.bincount(rows.sources, rows.weights, self.number) for rows in (self.log, self.stretches)]
        return parts[0] + parts[1]

    def with_stretch(self, rows: Rows, standing: Standing, changed: bool) -> "Sources":
        """The target's rows so far become one more source, which stands as the target did."""
        stretch = rows._replace(sources=np.full(len(rows.arms), len(standing.weights)))
        standing = Standing(np.append(standing.weights, 1.0), np.pad(standing.offsets, ((0, 1), (0, 0))))
        stretches = _within_limit(Rows.joined(self.stretches, stretch))
        return self._replace(stretches=stretches, standing=standing, changed=changed)

    def with_new_arm(self) -> "Sources":
        if self.standing is None:
            return self
        offsets = np.column_stack([self.standing.offsets, self.standing.offsets.mean(axis=1)])
        return self._replace(standing=self.standing._replace(offsets=offsets))


def as_trusted(rows: Rows, standing: Standing) -> Rows:
    """The rows with their sources' weights and offsets. Those that count for little are thinned, to save time."""
    # Together they keep the weight of a row, so that the models have something to go by before the target pays.
    trust = np.maximum(standing.weights, 1 / max(rows.weights.sum(), 1))[rows.sources]
    rows = rows._replace(weights=rows.weights * trust, offsets=standing.offsets[rows.sources, rows.arms])
    slight = trust < 0.1
    if not slight.any():
        return rows
    decades = np.floor(np.log10(trust)).clip(-3)
    parts = [rows.at(np.flatnonzero(~slight))]
    for decade in np.unique(decades[slight]):
        part = rows.at(np.flatnonzero(decades == decade))
        parts.append(reduced(part, max(_LEAST_KEPT, int(10 * part.weights.sum()))))
    return Rows.joined(*parts)


def _within_limit(rows: Rows) -> Rows:
    return reduced(rows, MAX_ROWS) if len(rows.arms) > 1.01 * MAX_ROWS else rows
