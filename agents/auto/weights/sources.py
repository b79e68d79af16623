"""The sources' rows, and what a weighting makes of them."""

from typing import NamedTuple

import numpy as np

from agents.auto.rows import Layout, Rows, reduced
from agents.auto.weights.propensities import balancing_weights
from agents.compiled.kernel_agent import as_points
from tl_bandit_envs import Task

MAX_ROWS = 500_000  # of the log, and again of the segments
_LEAST_KEPT = 1_000


class Weighting(NamedTuple):
    """What each of S sources is taken for."""

    weights: np.ndarray  # (S,) how much a row counts, from 0 to 1
    offsets: np.ndarray  # (S, K) how much more it pays than the target


class Sources(NamedTuple):
    """The sites are numbered first, and then the segments."""

    log: Rows
    segments: Rows
    n_sites: int
    randomised: bool  # whether the log came with its propensities
    weighting: Weighting | None = None  # as it was when the last segment ended
    changed: bool = False  # whether that segment ended with a change, and not for want of room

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
        return self.n_sites if self.weighting is None else len(self.weighting.weights)

    @property
    def rows(self) -> Rows:
        return Rows.joined(self.log, self.segments) if len(self.segments.arms) else self.log

    @property
    def sizes(self) -> np.ndarray:
        """(S,) each source's rows."""
        parts = [np.bincount(rows.sources, rows.weights, self.number) for rows in (self.log, self.segments)]
        return parts[0] + parts[1]

    def with_segment(self, rows: Rows, weighting: Weighting, changed: bool) -> "Sources":
        """The target's rows so far become one more source, which stands as the target did."""
        segment = rows._replace(sources=np.full(len(rows.arms), len(weighting.weights)))
        weighting = Weighting(np.append(weighting.weights, 1.0), np.pad(weighting.offsets, ((0, 1), (0, 0))))
        segments = _within_limit(Rows.joined(self.segments, segment))
        return self._replace(segments=segments, weighting=weighting, changed=changed)

    def with_new_arm(self) -> "Sources":
        if self.weighting is None:
            return self
        offsets = np.column_stack([self.weighting.offsets, self.weighting.offsets.mean(axis=1)])
        return self._replace(weighting=self.weighting._replace(offsets=offsets))


def as_trusted(rows: Rows, weighting: Weighting) -> Rows:
    """The rows with their sources' weights and offsets. Those that count for little are thinned, to save time."""
    # Together they keep the weight of a row, so that the models have something to go by before the target pays.
    trust = np.maximum(weighting.weights, 1 / max(rows.weights.sum(), 1))[rows.sources]
    rows = rows._replace(weights=rows.weights * trust, offsets=weighting.offsets[rows.sources, rows.arms])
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
