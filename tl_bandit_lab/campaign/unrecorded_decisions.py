"""Outcomes of decisions that are not on record: made by an earlier release, from a read-only file, or by other means.

Their table must have the contexts and the arms. They join the record as batches of their own.
"""

import hashlib
import re

import numpy as np

from tl_bandit_lab.campaign.record import Record, new_rows

_OUR_ID = re.compile(r"(d[0-9a-f]+)_(\d{1,18})")


def prefix_and_place(decision_id: str) -> tuple[str, int]:
    """("", 0) for an id that `decide` did not make."""
    found = _OUR_ID.fullmatch(decision_id.lower())
    return (found[1], int(found[2])) if found else ("", 0)


def enter(
    record: Record, outcomes: np.ndarray, probabilities: np.ndarray, ids: np.ndarray, labels: tuple[str, int, str]
) -> np.ndarray:
    """Put rows of (context..., arm, reward) on record, still with no reward. Gives each one's row of the record.

    `labels` are the file's name, the number of arms and the arms' column. Rows with one id are one decision, and ids
    with one prefix are one batch, in however many files they come.
    """
    import pandas as pd

    name, n_arms, arm_column = labels
    ids = np.array([each.lower() for each in ids], object)
    codes = pd.factorize(ids)[0] if ids.all() else np.arange(len(ids))
    firsts = np.unique(codes, return_index=True)[1]
    prefixes, places = zip(*map(prefix_and_place, ids[firsts]), strict=True)
    numbers = {batch.prefix: batch.number for batch in record.batches.values() if batch.prefix}
    for prefix in dict.fromkeys(prefixes):
        if prefix not in numbers:
            numbers[prefix] = record.begin_batch(prefix, name, n_arms, (arm_column, ""), decided_here=False).number
    rows = new_rows(0, outcomes[firsts, -2], probabilities[firsts], np.array(places))
    rows["batch"] = [numbers[prefix] for prefix in prefixes]
    return record.add(rows, outcomes[firsts, :-2], ids[firsts].tolist(), [""] * len(firsts))[codes]


def learnt_before(hashes: np.ndarray, outcomes: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The rows that a release with no record has learnt. It kept a hash of each id, and one of each whole table."""
    if not len(hashes):
        return np.zeros(len(outcomes), bool)
    rewarded = ~np.isnan(outcomes[:, -1])
    table = outcomes[rewarded].astype(np.float32) + 0.0
    known = np.zeros(len(ids), bool)
    for spelt in (ids, [each.lower() for each in ids]):
        known |= np.isin(np.array([_hash(each.encode(errors="replace")) for each in spelt], np.uint64), hashes)
    if not known.any() and np.uint64(_hash(table[np.lexsort(table.T)].tobytes())) in hashes:
        return rewarded
    return known


def _hash(content: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(content, digest_size=8).digest())
