"""Which decision each row of a table of outcomes belongs to: by its id, by the person's key, or by its content."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tl_bandit_envs.tables import LaterTable
from tl_bandit_lab.campaign.people import DECISION, refuse_rounded_ids
from tl_bandit_lab.campaign.record import Batch, Record, normalised_key
from tl_bandit_lab.row_hashes import matching_rows, row_hashes

NONE = -1  # for a row that belongs to no decision on record
_TELLING_ROWS, _TELLING_SHARE = 5, 0.9  # so many rows of a batch whose contexts mostly differ are no coincidence


class Joined(NamedTuple):
    rows: np.ndarray  # of the record, for each row of the table
    notes: list[str]


def by_id(record: Record, ids: np.ndarray) -> np.ndarray:
    if (first := _first_of_a_run(ids, record.ids)) is not None:
        return np.arange(first, first + len(ids))
    rows = _places(ids, record.ids)
    if (lacking := rows == NONE).any():
        rows[lacking] = _places([each.lower() for each in ids[lacking]], record.ids)
    return np.where(ids == "", NONE, rows)


def by_key(record: Record, table: LaterTable, column: str, batch: Batch | None) -> Joined:
    """A shop's export also has customers who were not in the campaign."""
    import pandas as pd

    keys, own = table.labels(column), np.array(record.keys, object)
    candidates = np.flatnonzero((own != "") & (record.rows["batch"] == batch.number if batch else True))
    if not len(candidates):
        what = f"batch {batch.number} has" if batch else "the decisions on record have"
        raise ValueError(f"{what} no keys, so rewards can find them only by {DECISION}. Next time, pass key= to decide")
    refuse_rounded_ids(table, column, keys)
    codes, known = pd.factorize(own[candidates])
    found = _places(keys, known)
    if (lacking := found == NONE).any():
        found[lacking] = _places(
            list(map(normalised_key, keys[lacking])), list(map(normalised_key, known)), only_once=True
        )
    matched = found != NONE
    _refuse_several_batches(keys[matched], found[matched], known, codes, record.rows["batch"][candidates])
    _refuse_cut_ids(table, column, keys[~matched], known)
    elsewhere = ~matched
    elsewhere[~matched] = _among(keys[~matched], own[own != ""]) if batch and elsewhere.any() else False
    if batch and elsewhere.any() and not matched.any():
        raise ValueError(f"the keys in {table.name}, such as {keys[elsewhere][0]!r}, are not of batch {batch.number}")
    if len(keys) and not matched.any():
        raise ValueError(
            f"no {column!r} in {table.name} is the key of a decision: it has {keys[0]!r}, and the record {known[0]!r}"
        )
    row_of = np.empty(len(known), np.int64)
    row_of[codes] = candidates
    notes = []
    causes = {"no decision has their key": ~matched & ~elsewhere, "their decisions are in another batch": elsewhere}
    for cause, left_out in causes.items():
        if left_out.any():
            example = f"such as {keys[left_out.argmax()]!r} at {table.where(left_out, 1)}"
            notes.append(f"Rows left out, since {cause}: {left_out.sum():,}, {example}.")
    return Joined(np.where(matched, row_of[found], NONE), notes)


def refuse_other_keys(record: Record, table: LaterTable, column: str, rows: np.ndarray) -> None:
    """The rows were found by their ids. A key that a spreadsheet has only mangled is no fault; another person's is."""
    keys, recorded = table.labels(column), np.array(record.keys, object)[rows]
    odd = (keys != recorded) & (keys != "") & (recorded != "")
    if not odd.any():
        return
    odd[odd] = [normalised_key(key) != normalised_key(own) for key, own in zip(keys[odd], recorded[odd], strict=True)]
    odd[odd] = _among(keys[odd], record.keys)
    if odd.any():
        first = odd.argmax()
        raise ValueError(
            f"{table.name} has the {column!r} {keys[first]!r} beside the {DECISION} of {recorded[first]!r}, at "
            f"{table.where(odd)}. Were some columns sorted without the rest? If so, remove the columns that decide "
            "added, and the rewards go by the key"
        )


def _among(keys: np.ndarray, known: Iterable[str]) -> np.ndarray:
    return _places(list(map(normalised_key, keys)), list(map(normalised_key, set(known)))) != NONE


def _refuse_several_batches(
    keys: np.ndarray, found: np.ndarray, known: np.ndarray, codes: np.ndarray, batches: np.ndarray
) -> None:
    """`found` and `codes` are places among the `known` keys. One week's list may have been through a spreadsheet."""
    import pandas as pd

    if not np.ptp(batches):
        return
    person = pd.factorize(np.array(list(map(normalised_key, known)), object))[0]
    in_several = pd.Series(batches).groupby(person[codes]).nunique().to_numpy()[person[found]] > 1
    if in_several.any():
        numbers = np.unique(batches[person[codes] == person[found[in_several.argmax()]]])
        raise ValueError(
            f"{keys[in_several.argmax()]!r} has decisions in the batches {', '.join(map(str, numbers[-5:]))}. "
            'Say which one these rewards belong to with batch=, as a number or "last"'
        )


def _refuse_cut_ids(table: LaterTable, column: str, unknown: np.ndarray, known: np.ndarray) -> None:
    """A workbook keeps only 15 digits of a number."""
    suspects = {key[:14] for key in unknown if len(key) > 15 and key.isdigit() and not key[15:].strip("0")}
    if suspects and any(len(key) > 15 and key[:14] in suspects for key in known):
        raise ValueError(f"a spreadsheet has rounded the long ids in {column!r} of {table.name}. Export them as text")


def by_content(record: Record, outcomes: np.ndarray, batch: Batch | None) -> np.ndarray | None:
    """For a table of (context..., arm, reward) with no known ids: its rows of one batch, if that is sure.

    First comes a batch that has these very rewards, then the earliest that waits for them, and then one of our own.
    """
    recorded = np.column_stack([record.contexts, record.rows["given"], record.rows["reward"]])
    hashes, waits = row_hashes(recorded[:, :-1]), np.isnan(recorded[:, -1])
    possible = set(record.rows["batch"][hashes == row_hashes(outcomes[:1, :-1])[0]].tolist())
    if batch:
        possible &= {batch.number}
    batches = {number: rows for number, rows in record.by_batch().items() if number in possible}

    def within(rows: np.ndarray, columns: slice) -> np.ndarray | None:
        telling = len(outcomes) >= _TELLING_ROWS and len(np.unique(hashes[rows])) >= _TELLING_SHARE * len(rows)
        if len(rows) < len(outcomes) or not (batch or telling or len(rows) == len(outcomes)):
            return None
        places = matching_rows(outcomes[:, columns], recorded[rows, columns])
        return rows[places] if places.min() >= 0 else None

    tries = [(rows, slice(None)) for rows in batches.values()]
    tries += [(part, slice(-1)) for rows in batches.values() if waits[rows].any() for part in (rows[waits[rows]], rows)]
    tries += [(rows, slice(-1)) for number, rows in reversed(batches.items()) if record.batches[number].decided_here]
    return next((found for each in tries if (found := within(*each)) is not None), None)


def _first_of_a_run(ids: np.ndarray, recorded: list[str]) -> int | None:
    """A week's file mostly comes back in the order that it went out, and then needs no search."""
    if not len(ids) or not ids.all() or ids[0] not in recorded:
        return None
    first = recorded.index(ids[0])
    return first if recorded[first : first + len(ids)] == ids.tolist() else None


def _places(wanted: Iterable[str], among: Iterable[str], only_once: bool = False) -> np.ndarray:
    """Where each text is first, or NONE. With `only_once`, a text that is there twice is not found."""
    import pandas as pd

    index = pd.Index(among, dtype=object)
    kept = np.flatnonzero(~index.duplicated(keep=False if only_once else "first"))
    if len(kept) < len(index):
        index = index[kept]
    return np.append(kept, NONE)[index.get_indexer(pd.Index(wanted, dtype=object))]
