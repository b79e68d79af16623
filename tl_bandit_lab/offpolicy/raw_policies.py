"""Policies that are written in the user's own values."""

from typing import Any

import numpy as np

_COMPARISONS = {np.equal, np.not_equal, np.greater, np.greater_equal, np.less, np.less_equal}


class Watched(np.ndarray):
    """Encoded contexts that note a comparison which only makes sense for raw values, such as x[:, 0] > 50."""

    slips: list[float]

    @classmethod
    def of(cls, contexts: np.ndarray) -> "Watched":
        watched = contexts.copy().view(cls)
        watched.slips = []
        return watched

    def __array_finalize__(self, parent: object) -> None:
        self.slips = getattr(parent, "slips", [])

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> object:
        plain = [np.asarray(each) if isinstance(each, Watched) else each for each in inputs]
        if "out" in options:
            self.slips = []  # changed in place, it holds no contexts any more
            options["out"] = tuple(np.asarray(each) for each in options["out"])
        result = getattr(ufunc, method)(*plain, **options)
        numbers = [each for each in inputs if isinstance(each, int | float | np.number)]
        if ufunc in _COMPARISONS and method == "__call__" and numbers and np.size(result) > 1:
            is_equality = ufunc in (np.equal, np.not_equal)
            if (is_equality or not 0 < numbers[0] < 1) and np.all(result == result.flat[0]):
                self.slips.append(float(numbers[0]))
        return result

    def warnings(self) -> list[str]:
        if not self.slips:
            return []
        return [
            f"The policy compares a context with {self.slips[0]:g}, which comes out the same for every row: it is "
            "given encoded contexts, between 0 and 1. For a rule on your own columns and values, pass raw=True."
        ]
