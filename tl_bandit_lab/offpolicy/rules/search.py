"""Finding a short list of rules that earns most, given each row's score for each arm.

The first rule that fits a row gives its arm. Rules are put in one at a time, where they gain most, and after each the
others are fitted again.
"""

from typing import NamedTuple

import numpy as np

MOST_CONDITIONS = 3  # in one rule
RULE_PRICE, BOUND_PRICE = 0.01, 0.002  # what each must gain, as a share of all that could be gained
NAME_PRICE = 0.5  # for naming a category, in bounds
_MOST_ARMS = 8
_SWEEPS = 3

Conditions = dict[int, np.ndarray]  # by axis, which of its bins fit


class Bins(NamedTuple):
    codes: np.ndarray  # (d, n)
    sizes: list[int]
    ordered: list[bool]  # a condition on such an axis is a range; on any other, a set

    def fitting(self, conditions: Conditions) -> np.ndarray:
        rows = np.ones(self.codes.shape[1], bool)
        for axis, kept in conditions.items():
            rows &= kept[self.codes[axis]]
        return rows


class Found(NamedTuple):
    conditions: Conditions  # the last rule has none
    arm: int


def search(bins: Bins, scores: np.ndarray, most_rules: int) -> list[Found]:
    """`scores` are (n, K)."""
    return _Search(bins, scores).run(most_rules)


class _Search:
    def __init__(self, bins: Bins, scores: np.ndarray) -> None:
        self._bins, self._scores, self._rows = bins, scores, np.arange(len(scores))
        self._best_arm = int(scores.mean(axis=0).argmax())
        gains = np.maximum(scores - scores[:, [self._best_arm]], 0).sum(axis=0)
        self._arms = [self._best_arm, *(arm for arm in np.argsort(-gains)[: _MOST_ARMS - 1].tolist() if gains[arm] > 0)]
        self._possible = float(np.sum(scores.max(axis=1) - scores[:, self._best_arm]))

    def run(self, most_rules: int) -> list[Found]:
        rules = [Found({}, self._best_arm)]
        if not self._possible:
            return rules
        for _ in range(most_rules + 2):  # the last turns may swap the weakest rule for a better one
            start = rules if len(rules) < most_rules else self._without_the_weakest(rules)
            if len(start) >= most_rules:
                break
            grown = self._refitted(self._with_one_more(start))
            if self._worth(grown) <= self._worth(rules):
                break
            rules = grown
        while len(rules) > 1 and self._worth(shorter := self._without_the_weakest(rules)) >= self._worth(rules):
            rules = shorter
        return rules

    def _arms_by(self, rules: list[Found]) -> np.ndarray:
        arms = np.full(len(self._rows), rules[-1].arm)
        for rule in rules[-2::-1]:
            arms[self._bins.fitting(rule.conditions)] = rule.arm
        return arms

    def _earned(self, rules: list[Found]) -> np.ndarray:
        return self._scores[self._rows, self._arms_by(rules)]

    def _worth(self, rules: list[Found]) -> float:
        bounds = sum(self._bounds(rule.conditions) for rule in rules)
        return float(self._earned(rules).sum()) - self._possible * (RULE_PRICE * len(rules) + BOUND_PRICE * bounds)

    def _bounds(self, conditions: Conditions) -> float:
        bounds = 0.0
        for axis, kept in conditions.items():
            if self._bins.ordered[axis]:
                bounds += 2 - int(kept[0]) - int(kept[-1])
            else:
                bounds += 1 + NAME_PRICE * min(kept.sum(), (~kept).sum())
        return bounds

    def _reaching(self, earlier: list[Found]) -> np.ndarray:
        left = np.ones(len(self._rows), bool)
        for rule in earlier:
            left &= ~self._bins.fitting(rule.conditions)
        return left

    def _with_one_more(self, rules: list[Found]) -> list[Found]:
        earned, candidates = self._earned(rules), [rules]
        for place in {0, len(rules) // 2, len(rules) - 1}:
            reaching = self._reaching(rules[:place])
            for arm in self._arms:
                gains = (self._scores[:, arm] - earned) * reaching
                # A small group that gains may lie among many who lose, so some starts discount the losses.
                for loss_weight in (1, 0.3, 0.05):
                    start = self._improved({}, np.where(gains < 0, loss_weight * gains, gains), 1)
                    if conditions := self._improved(start, gains, _SWEEPS):
                        candidates.append([*rules[:place], Found(conditions, arm), *rules[place:]])
        return max(candidates[1:] or candidates, key=self._worth)

    def _refitted(self, rules: list[Found]) -> list[Found]:
        for _ in range(_SWEEPS):
            before, rules = self._worth(rules), list(rules)
            for place, rule in enumerate(rules[:-1]):
                gains = (self._scores[:, rule.arm] - self._earned(rules[place + 1 :])) * self._reaching(rules[:place])
                rules[place] = Found(self._improved(rule.conditions, gains, 1) or rule.conditions, rule.arm)
            rules[-1] = Found({}, int((self._reaching(rules[:-1]) @ self._scores).argmax()))
            if self._worth(rules) <= before:
                break
        return rules

    def _without_the_weakest(self, rules: list[Found]) -> list[Found]:
        shorter = [[*rules[:place], *rules[place + 1 :]] for place in range(len(rules) - 1)]
        return self._refitted(max(shorter, key=self._worth)) if shorter else rules

    def _improved(self, conditions: Conditions, gains: np.ndarray, sweeps: int) -> Conditions:
        """Add the best conditions, and choose each anew given the others, for the largest sum of the gains."""
        for _ in range(sweeps):
            before = conditions
            for axis in list(conditions):
                if axis in conditions:
                    conditions = self._with_the_best(
                        {each: conditions[each] for each in conditions if each != axis}, gains
                    )
            for _ in range(MOST_CONDITIONS - len(conditions)):
                conditions = self._with_the_best(conditions, gains)
            if conditions.keys() == before.keys() and all(np.array_equal(before[a], conditions[a]) for a in before):
                break
        return conditions

    def _with_the_best(self, conditions: Conditions, gains: np.ndarray) -> Conditions:
        rows, price = np.flatnonzero(self._bins.fitting(conditions) & (gains != 0)), BOUND_PRICE * self._possible
        gains, best, found = gains[rows], float(gains[rows].sum()), conditions
        for axis, size in enumerate(self._bins.sizes):
            if axis not in conditions and size > 1:
                sums = np.bincount(self._bins.codes[axis, rows], gains, size)
                kept, worth = _best_range(sums, price) if self._bins.ordered[axis] else _best_set(sums, price)
                if worth > best and kept.any() and not kept.all():
                    best, found = worth, conditions | {axis: kept}
        return found


def _best_range(sums: np.ndarray, price: float) -> tuple[np.ndarray, float]:
    totals = np.append(0, sums.cumsum())
    starts, ends = totals[:-1] + price, totals[1:] - price
    starts[0], ends[-1] = 0, totals[-1]  # an open end is no bound
    worths = ends - np.minimum.accumulate(starts)
    end = int(worths.argmax())
    kept = np.zeros(len(sums), bool)
    kept[starts[: end + 1].argmin() : end + 1] = True
    return kept, float(worths[end])


def _best_set(sums: np.ndarray, price: float) -> tuple[np.ndarray, float]:
    """Either those that gain are named, or those that lose. A level that hardly matters is not worth its name."""
    name = NAME_PRICE * price
    gaining, losing = sums > name, sums < -name
    options = (
        (gaining, sums[gaining].sum() - name * gaining.sum()),
        (~losing, sums[~losing].sum() - name * losing.sum()),
    )
    kept, worth = max(options, key=lambda option: option[1])
    return kept, float(worth) - price
