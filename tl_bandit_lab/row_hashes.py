"""Hashes of rows, and of runs of rows."""

import numpy as np
import pandas as pd

RUN = 40  # this many rows in the same order are no coincidence


def row_hashes(table: np.ndarray) -> np.ndarray:
    """Of rounded rows, since an agent's contexts may have been through another encoder."""
    return pd.util.hash_pandas_object(pd.DataFrame(table.astype(np.float32).round(4) + 0.0), index=False).to_numpy()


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
