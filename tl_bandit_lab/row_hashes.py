"""Telling which rows of numbers are the same, by their content."""

import numpy as np

RUN = 40  # this many rows in the same order are no coincidence


def row_hashes(table: np.ndarray, decimals: int | None = None) -> np.ndarray:
    """In single precision, since a spreadsheet keeps only 15 digits."""
    import pandas as pd

    single = table.astype(np.float32)
    if decimals is not None:
        single = single.round(decimals)
    return pd.util.hash_pandas_object(pd.DataFrame(single + 0.0), index=False).to_numpy()


def matching_rows(table: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each row, its place among the others, or -1. Equal rows are paired off in order."""
    import pandas as pd

    def numbered(rows: np.ndarray) -> "pd.MultiIndex":
        hashes = pd.Series(row_hashes(rows))
        return pd.MultiIndex.from_arrays([hashes, hashes.groupby(hashes).cumcount()])

    return numbered(among).get_indexer(numbered(table))


def run_hashes(hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A hash of each run, and its first row. Runs that mostly repeat one row are left out."""
    count = len(hashes) - RUN + 1
    if count <= 0:
        return hashes[:0], np.zeros(0, np.int64)
    runs = np.zeros(count, np.uint64)
    for start in range(RUN):
        runs = runs * np.uint64(1_000_003) + hashes[start : start + count]
    starts = np.flatnonzero(np.convolve(hashes[1:] != hashes[:-1], np.ones(RUN - 1), "valid") >= RUN / 3)
    return runs[starts], starts
