"""Random numbers looked up by index, for problems with more random parts than fit in memory."""

import numpy as np


def hashed_uniforms(key: np.uint64, indices: np.ndarray, width: int) -> np.ndarray:
    """`width` numbers in [0, 1) for each index. They depend on the key and that index alone."""
    seeds = _scramble(indices.astype(np.uint64) + key)
    return (_scramble(seeds[:, None] + np.arange(width, dtype=np.uint64)) >> np.uint64(11)) / 2**53


def _scramble(counters: np.ndarray) -> np.ndarray:
    """The SplitMix64 output for each counter (Steele, Lea and Flood, 2014)."""
    bits = counters * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
    return bits ^ (bits >> np.uint64(31))
