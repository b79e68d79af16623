"""Whether an agent has learnt from the very rows that it is judged on."""

import numpy as np
import pandas as pd

_RUN = 40  # this many rows in the same order are no coincidence


def has_seen(known: np.ndarray, contexts: np.ndarray, arms: np.ndarray, rewards: np.ndarray) -> bool:
    """`known` has a row of (context..., arm, reward) for each outcome that the agent is known to hold."""
    if not len(known):
        return False
    tables = [known, np.column_stack([contexts, arms, rewards])]
    (own_people, own), (people, rows) = ((_hashes(table[:, :-2]), _hashes(table)) for table in tables)
    # Where contexts tell people apart: do the people in both have the same outcome in both?
    (own_once, people_once) = (~pd.Series(each).duplicated(keep=False).to_numpy() for each in (own_people, people))
    _, here, there = np.intersect1d(own_people[own_once], people[people_once], return_indices=True)
    if len(here) >= 20 and np.mean(own[own_once][here] == rows[people_once][there]) > 0.9:
        return True
    # Where they do not: the same rows in any order, or a long run of them in the same order.
    return np.array_equal(np.sort(own), np.sort(rows)) or bool(np.isin(_runs(own), _runs(rows)).any())


def _hashes(table: np.ndarray) -> np.ndarray:
    """Of rounded rows, since an agent's contexts may have been through another encoder."""
    return pd.util.hash_pandas_object(pd.DataFrame(table.astype(np.float32).round(4) + 0.0), index=False).to_numpy()


def _runs(hashes: np.ndarray) -> np.ndarray:
    """A hash of each run of rows, leaving out runs that mostly repeat themselves."""
    count = len(hashes) - _RUN + 1
    runs = np.zeros(max(count, 0), np.uint64)
    for start in range(_RUN if count > 0 else 0):
        runs = runs * np.uint64(1_000_003) + hashes[start : start + count]
    return runs[np.convolve(hashes[1:] != hashes[:-1], np.ones(_RUN - 1), "valid") >= _RUN / 3] if count > 0 else runs
