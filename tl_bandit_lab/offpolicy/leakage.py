"""Whether an agent has learnt from the very rows that it is judged on."""

import numpy as np
import pandas as pd

from tl_bandit_lab.row_hashes import row_hashes, run_hashes

_SURE = 4.0  # a z-score
_DECIMALS = 4  # an agent's contexts may have been through another encoder


def has_seen(known: np.ndarray, contexts: np.ndarray, arms: np.ndarray, rewards: np.ndarray) -> bool:
    """`known` has a row of (context..., arm, reward) for each outcome that the agent is known to hold."""
    if not len(known):
        return False
    tables = [known, np.column_stack([contexts, arms, rewards])]
    (own_people, own), (people, rows) = (
        (row_hashes(table[:, :-2], _DECIMALS), row_hashes(table, _DECIMALS)) for table in tables
    )
    # Where contexts tell people apart: do the people in both have the same outcome in both?
    (own_once, people_once) = (~pd.Series(each).duplicated(keep=False).to_numpy() for each in (own_people, people))
    _, here, there = np.intersect1d(own_people[own_once], people[people_once], return_indices=True)
    if len(here) >= 20 and np.mean(own[own_once][here] == rows[people_once][there]) > 0.9:
        return True
    # Where they do not: the same rows in any order, a long run of them in the same order, or tallies too alike.
    if np.array_equal(np.sort(own), np.sort(rows)) or np.isin(run_hashes(own)[0], run_hashes(rows)[0]).any():
        return True
    cells = np.concatenate([row_hashes(table[:, :-1], _DECIMALS) for table in tables])
    return _too_alike(cells, np.concatenate([own, rows]), np.arange(len(cells)) < len(own))


def _too_alike(cells: np.ndarray, rows: np.ndarray, in_first: np.ndarray) -> bool:
    """Whether Pearson's statistic is too small: two samples' rewards for one context and arm must differ by chance."""
    table = pd.DataFrame({"cell": cells, "row": rows, "first": in_first})
    tallies = table.groupby(["cell", "row"])["first"].agg(["sum", "size"])
    by_cell = tallies.groupby(level="cell")
    firsts, sizes = (by_cell[name].transform("sum").to_numpy() for name in ("sum", "size"))
    kinds = by_cell["size"].transform("size").to_numpy()
    shares, kept = firsts / sizes, (firsts > 0) & (firsts < sizes) & (kinds > 1)
    found, counts = (tallies[name].to_numpy()[kept] for name in tallies)
    shares, sizes, kinds = shares[kept], sizes[kept], kinds[kept]
    statistic = np.sum((found - counts * shares) ** 2 / (counts * shares * (1 - shares)))
    expected = np.sum((kinds - 1) / kinds * sizes / (sizes - 1))
    return bool(statistic < expected - _SURE * np.sqrt(2 * expected))
