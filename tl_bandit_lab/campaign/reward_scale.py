"""Whether new rewards seem to be in another unit or coding than the known ones."""

import warnings
from typing import NamedTuple

import numpy as np

LEAST_KNOWN, LEAST_ODD = 30, 5  # rewards
OTHER_SIZE = 5.0  # times larger or smaller; good decisions alone do not change an arm's typical success so much
FAR = 5  # times the range of the known rewards


class Rewards(NamedTuple):
    arms: np.ndarray
    values: np.ndarray


def check_scale(new: Rewards, known: Rewards, latest: Rewards, sign: int) -> None:
    """Refuse most of the rewards being unlike the known, unless they are like the latest, which the user accepted."""
    if len(known.values) < LEAST_KNOWN or not len(new.values):
        return
    if len(latest.values) >= LEAST_ODD and np.ptp(latest.values) and _doubt(latest, known) and not _doubt(new, latest):
        return
    if doubt := _doubt(new, known):
        shown, before = (
            f"{(sign * each.values).min() + 0:g} to {(sign * each.values).max() + 0:g}" for each in (new, known)
        )
        raise ValueError(
            f"these rewards run from {shown}, and those that the agent knows from {before}. {doubt} "
            "If so, pass new_scale=True"
        )
    coded = np.unique(known.values)
    if len(coded) == 2 and len(odd := np.setdiff1d(new.values, coded)):
        low, high = np.sort(sign * coded) + 0.0
        found = f"the rewards so far were all {low:g} or {high:g}, but these include {sign * odd[0] + 0:g}"
        warnings.warn(f"{found}. If that is a mistake, undo this update", stacklevel=2)
    elif 1 < (far := _are_far(new.values, known.values)).sum() == np.count_nonzero(new.values):
        found = f"these few rewards, such as {sign * new.values[far][0]:g}, are all far beyond the known ones"
        warnings.warn(f"{found}. If they are in another unit, undo this update", stacklevel=2)


def _are_far(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    reach = FAR * np.ptp(known) or np.inf
    return (values < known.min() - reach) | (values > known.max() + reach)


def _doubt(new: Rewards, known: Rewards) -> str:
    values, low, high = new.values, known.values.min(), known.values.max()
    if low == high:
        return ""
    unit, coding = "Are they in the same unit?", "Are they coded alike?"
    if _most(_are_far(values, known.values), values):
        return unit
    if (low >= 0 and _most(values < 0, values)) or (high <= 0 and _most(values > 0, values)):
        return coding
    if np.isin(known.values, (low, high)).all():
        replaced = not np.isin((low, high), values).all()
        return coding if replaced and np.count_nonzero(~np.isin(values, (low, high))) >= LEAST_ODD else ""
    return unit if _of_another_size(new, known) else ""


def _most(odd: np.ndarray, values: np.ndarray) -> bool:
    return bool(odd.sum() >= LEAST_ODD and odd.sum() > np.count_nonzero(values) / 2)


def _of_another_size(new: Rewards, known: Rewards) -> bool:
    """Each reward but 0 is compared with its own arm's median size, since arms may pay very differently."""
    (arms, sizes), (known_arms, known_sizes) = (
        (each.arms[each.values != 0], np.log(np.abs(each.values[each.values != 0]))) for each in (new, known)
    )
    gaps, spreads = [], []
    for arm in np.unique(arms):
        if len(own := known_sizes[known_arms == arm]) >= LEAST_ODD:
            gaps.append(sizes[arms == arm] - np.median(own))
            spreads.append(own - np.median(own))
    if sum(map(len, gaps)) < LEAST_ODD:
        return False
    gap, spread = np.concatenate(gaps), np.concatenate(spreads)
    error = 1.25 * spread.std() * np.sqrt(1 / len(gap) + 1 / len(spread))  # of a difference of medians
    return bool(abs(np.median(gap)) > max(np.log(OTHER_SIZE), 4 * error))
