"""When to check, to look for a change, to review the trust, to learn the memory, and to fit again.

`n` counts the target's rounds. `known` adds the sources' rows, each as far as it is trusted.
"""

import math

import numpy as np

from agents.auto.history import History

MOST_UNCHECKED = 256  # rounds, or a hundredth of all if that is more
SCANNED_EVERY = 64
GROWTH = 0.5  # of the rounds, between reviews of the trust, and between searches for a drift
EARLY_GROWTH, EARLY_ROUNDS = 0.25, 1_000  # early reviews are cheaper, and change more
SEARCHES, LEAST_HORIZON = 24, 8_000  # at least so many in a horizon, so that a drift is not seen late
FADED_SHARE = 0.25  # of the memory; after so many rounds, the models are fitted to the rows' new weights
MOVE_PAUSE = 20, 500  # rounds: the first more than have passed, but at most the second
STALE_GROWTH = 1.25
SELECTION_GROWTH, SELECTION_FALL = 2.0, 0.25  # which model is best depends on how much is known
AFRESH_SHARE, AFRESH_ROWS = 0.1, 100  # batches that add this much are learnt by starting afresh
FIRST_PULLS = 2  # of each arm, before the models may favour it
WAITED_PULLS = 20  # for each arm; after as many rounds, the first fit waits no longer for an arm that has no rows
WORK = 8e9  # nanoseconds; the share of growth that a fit waits for is the root of its time over this


class Schedule:
    def __init__(self, n: int, known: float, horizon: int, memory: float) -> None:
        """It begins just after a review and a model selection."""
        self.started = self.next_check = self._next_scan = self._next_move = n
        self._horizon, self._faded, self._memory = horizon, n, memory
        self._next_review, self._next_search = _review_after(n), self._search_after(n)
        self._selected = self._refreshed = known
        self._batch_rows_left = max(AFRESH_SHARE * known, AFRESH_ROWS)

    def plan_check(self, n: int, *, fitted: bool) -> int:
        """Gives the rounds until then."""
        pause = min(1 + n // 8, max(MOST_UNCHECKED, n // 100))
        due = min(n + pause, self._next_review, self._next_search)
        self.next_check = max(due, n + 1) if fitted else n + 1
        return self.next_check - n

    def take_scan(self, n: int) -> bool:
        """Whether it is time. If so, the next time is set, as in the other methods named `take`."""
        if n < self._next_scan:
            return False
        self._next_scan = n + SCANNED_EVERY
        return True

    def take_review(self, n: int) -> bool:
        if n < self._next_review:
            return False
        self._next_review = _review_after(n)
        return True

    def take_drift_search(self, n: int) -> bool:
        if n < self._next_search:
            return False
        self._next_search = self._search_after(n)
        return True

    def take_refresh(self, known: float) -> bool:
        if known <= STALE_GROWTH * self._refreshed:
            return False
        self._refreshed = known
        return True

    def take_move(self, n: int) -> bool:
        """Whether the models may now be fitted to a new weighting of the sources, which is dear."""
        if n < self._next_move:
            return False
        self._next_move = n + min(n + MOVE_PAUSE[0], MOVE_PAUSE[1])
        return True

    def take_batch(self, rows: int) -> bool:
        """Whether the batches now call for a fresh start, and so for a new schedule."""
        self._batch_rows_left -= rows
        return self._batch_rows_left <= 0

    def selection_due(self, known: float) -> bool:
        return known >= SELECTION_GROWTH * self._selected or known <= SELECTION_FALL * self._selected

    def note_selection(self, known: float) -> None:
        self._selected = self._refreshed = known

    def note_refit(self, known: float) -> None:
        self._refreshed = known

    def take_fading(self, n: int, memory: float) -> bool:
        has_stopped = self._memory < memory == math.inf
        if n - self._faded <= FADED_SHARE * memory and not has_stopped:
            return False
        self._faded, self._memory = n, memory
        return True

    def _search_after(self, n: int) -> int:
        return n + 3 + int(min(GROWTH * n, max(self._horizon, 2 * n, LEAST_HORIZON) / SEARCHES))


def _review_after(n: int) -> int:
    return n + 3 + int((EARLY_GROWTH if n < EARLY_ROUNDS else GROWTH) * n)


def first_fit_due(history: History) -> bool:
    """With no sources: two rewards must differ, and the arms must have had their first pulls."""
    waited = history.n >= WAITED_PULLS * len(history.pulls)
    return history.varied and bool(history.pulls.min() >= FIRST_PULLS or waited)


def patience_for(work: float, weight: float, error_so_far: float) -> float:
    """The squared error until a model's next fit: a share of all so far, and the dearer the fit, the larger."""
    return float(np.clip(math.sqrt(work / WORK / max(weight, 0.2)), 0.015, 0.3) * error_so_far)
