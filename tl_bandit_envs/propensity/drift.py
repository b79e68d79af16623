"""Shares that ramp up along the file. Rewards often move with time too, and that would pass for the arm's effect."""

import numpy as np

from tl_bandit_envs.propensity.diagnostics import by_unit
from tl_bandit_envs.propensity.features import Features
from tl_bandit_envs.task import SourceData

_SURE = 2.4  # the largest excursion of a Brownian bridge passes this about twice in 100,000
_LEAST_UNITS = 60
_MOST_PARTS = 12


def with_drift(features: Features, log: SourceData, units: np.ndarray, chances: np.ndarray) -> Features | None:
    """The features with each row's place in its site's part of the file. None if the arms do not go by that."""
    import pandas as pd

    sites = np.zeros(len(log), int) if log.sites is None else log.sites
    by_site = np.argsort(sites, kind="stable")
    by_site = by_site[np.diff(units[by_site], prepend=-1) != 0]  # a unit's rows in a row count once
    if len(by_site) < _LEAST_UNITS:
        return None
    # An order that the arm or the reward made is not time, and one that a column made is known to the model already.
    outcomes, contexts = (log.arms[by_site], log.rewards[by_site]), log.contexts.reshape(len(log), -1)
    if any(map(_is_in_blocks, outcomes)) or any(map(_is_sorted, outcomes)):
        return None
    keys = [column for column in contexts.T if _is_sorted(column[by_site])]
    if any(len(pd.unique(column)) > _MOST_PARTS for column in keys):
        return None
    # A column with a few values only cuts the file into parts, as sites do, and each may still be in order of time.
    parts = np.unique(np.column_stack([sites, *keys]), axis=0, return_inverse=True)[1].ravel() if keys else sites
    places = pd.Series(np.arange(len(log))).groupby(parts).rank(pct=True).to_numpy()
    order = np.argsort(places, kind="stable")
    surprises = pd.DataFrame((log.arms[order, None] == np.arange(chances.shape[1])) - chances[order])
    centred = (surprises - surprises.groupby(parts[order]).transform("mean")).to_numpy()
    variances = np.maximum(*((each**2).sum(axis=0) for each in (centred, by_unit(centred, units[order]))))
    # The bridge is no guide for an arm with a handful of rows.
    excursions = np.abs(centred.cumsum(axis=0)) / np.sqrt(variances + 10)
    if excursions.max() < _SURE:
        return None
    turn = places[order[excursions.max(axis=1).argmax()]]
    return features.with_number(places).with_category(1 * (places > turn))


def _is_sorted(values: np.ndarray) -> bool:
    """Whether it nearly always steps one way."""
    steps = np.sign(np.diff(values))
    return _varies(values) and bool(abs(steps.sum()) > 0.9 * np.count_nonzero(steps))


def _is_in_blocks(values: np.ndarray) -> bool:
    """Whether a value nearly never stands alone, as in a file that is sorted by something else first."""
    changes = np.diff(values) != 0
    return _varies(values) and bool(np.sum(changes[1:] & changes[:-1]) < 0.1 * changes.sum())


def _varies(values: np.ndarray) -> bool:
    return bool(np.count_nonzero(values != np.median(values)) >= 20)
