"""`Evaluation`: a policy's value or a difference of two, with its interval and its warnings."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from tl_bandit_lab.offpolicy import estimators
from tl_bandit_lab.offpolicy.periods import batches_in_words
from tl_bandit_lab.offpolicy.terms import Basis, Terms, error_of_mean, margins, part_of, worst_case_margins

_FEW_ROWS = 100
_FEW_EVENTS = 10
_DOMINANT = 0.15  # the share of the rewards' variance that one row may have without a word
_LEAST_UNITS = 5  # for an interval
_NEVER_TOGETHER = (
    "The two policies' arms never had a chance in the same batch. A difference cannot be told from a change over time, "
    "so the interval allows for any."
)


class Estimate(NamedTuple):
    """A value for some of the log's rows."""

    value: float
    interval: tuple[float, float]
    rows: int


class Judged(NamedTuple):
    """A policy, or the difference of two, on every row of the log."""

    terms: Terms
    basis: Basis
    rows: np.ndarray  # whether each counts. It does not in a period in which the policy's arms had no chance
    warnings: list[str]  # of the log and the policy
    caveats: Sequence[str] = ()  # of the rows that count
    paired: bool = False

    def part(self, rows: np.ndarray | None = None) -> tuple[Terms, Basis]:
        if rows is not None:
            return part_of(self.terms, self.basis, rows)
        return part_of(self.terms, self.basis, slice(None) if self.rows.all() else self.rows)

    def as_fields(self) -> dict[str, Any]:
        scope = self.rows, self.warnings, self.caveats
        return {"_terms": self.terms, "_basis": self.basis, "_paired": self.paired, "_scope": scope}

    def clipped(self, low: float, high: float) -> tuple[float, float]:
        if self.basis.bounds == (0, 1):
            return max(low, -1.0 if self.paired else 0.0), min(high, 1.0)
        return low, high


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` returns.

    Attributes:
        value: the doubly robust estimate of the mean reward.
        interval: its 95% interval, as (low, high). It holds for one look at the data, or with `anytime` for all.
        effective_rows: how many rows of equal weight would tell as much about this policy.
        unsupported: the share of the population for which the log says nothing of this policy. The interval allows
            for any reward there, between the log's least and greatest.
        estimates: "doubly_robust", "self_normalised" and "direct", to compare.
        warnings: sentences to read before trusting the value.
        worst_case: the interval, widened to hold wherever in the logged range the missing rewards lay. None if under
            2% are missing.
    """

    value: float
    interval: tuple[float, float]
    effective_rows: float
    unsupported: float
    estimates: dict[str, float]
    warnings: list[str]
    _terms: Terms = field(repr=False)
    _basis: Basis = field(repr=False)
    _paired: bool = field(default=False, repr=False)
    worst_case: tuple[float, float] | None = None
    _scope: tuple[Any, ...] = field(default=(), repr=False)  # the rest of its Judged

    @property
    def _judged(self) -> Judged:
        return Judged._make((self._terms, self._basis, *self._scope, self._paired))

    @property
    def by_site(self) -> dict[str, Estimate]:
        """Each site's `value`, `interval` and `rows`, by its name. It is empty with no sites, or with a target."""
        sites, names = self._basis.sites, self._basis.site_names
        if sites is None or self._basis.shifted:
            return {}
        order, sizes = np.argsort(sites, kind="stable"), np.bincount(sites)
        parts = enumerate(np.split(order, sizes.cumsum()[:-1]))
        return {names[site] if names else str(site): self.among(rows) for site, rows in parts if len(rows)}

    def difference(self, other: Self) -> "Evaluation":
        """This policy's value less the other's. The rows are paired, so rows where they agree add no noise.

        In a campaign, only the batches count in which both had a chance.
        """
        if not isinstance(other, Evaluation) or other._basis.fingerprint != self._basis.fingerprint:
            raise ValueError("a paired difference needs two results of evaluate with the same log, target and seed")
        own, rival = self._judged, other._judged
        terms = Terms._make(map(operator.sub, own.terms, rival.terms))
        terms = terms._replace(missing=max(own.terms.missing, rival.terms.missing) * terms.weights.any())
        basis = own.basis._replace(anytime=own.basis.anytime or rival.basis.anytime)
        both = Judged(
            terms, basis, own.rows & rival.rows, list(dict.fromkeys(own.warnings + rival.warnings)), paired=True
        )
        together = are_enough(both.rows, basis)
        first: Evaluation = self
        second: Evaluation = other
        if together and not np.array_equal(own.rows, rival.rows):
            first, second = (evaluation_of(each._replace(rows=both.rows)) for each in (own, rival))
        value = first.value - second.value
        estimates = {name: each - second.estimates[name] for name, each in first.estimates.items()}
        if not together:
            both, span = both._replace(rows=own.rows | rival.rows), basis.bounds[1] - basis.bounds[0] or math.inf
            return Evaluation(
                value, (-span, span), 0.0, 1.0, estimates, [*both.warnings, _NEVER_TOGETHER], **both.as_fields()
            )
        rows, unsupported = min(first.effective_rows, second.effective_rows), max(first.unsupported, second.unsupported)
        caveats = list(dict.fromkeys([*own.caveats, *rival.caveats]))
        return _with_interval(both._replace(caveats=caveats), value, rows, unsupported, estimates)

    def standard_error(self) -> float:
        """Internal: from the rows' noise alone, with nothing for the unsupported share. There must be no target."""
        terms, basis = self._judged.part()
        return error_of_mean(terms.predicted + terms.corrections, basis.units)

    def among(self, rows: np.ndarray) -> Estimate:
        """Internal: for those rows of the log alone. There must be no target."""
        judged = self._judged
        counted = rows[judged.rows[rows]]
        terms, basis = judged.part(counted if len(counted) else rows)
        value = estimators.doubly_robust(terms.predicted, terms.corrections)
        if not judged.paired:
            value = float(np.clip(value, *basis.bounds))
        if not are_enough(counted, judged.basis):
            return Estimate(value, (-math.inf, math.inf), len(rows))
        below, above = margins(terms, basis, judged.paired)
        return Estimate(value, judged.clipped(value - below, value + above), len(rows))

    def without_rows(self, like: Self) -> Self:
        """Internal: the figures alone, to save memory. It points at the other's rows, and pairs with nothing."""
        return replace(self, _terms=like._terms, _basis=like._basis._replace(fingerprint=""), _scope=like._scope)

    def __str__(self) -> str:
        (low, high), looks = self.interval, "any number of looks" if self._basis.anytime else "one look"
        about = f"95% interval {low:.4g} to {high:.4g}, for {looks}; {self.effective_rows:,.0f} effective rows"
        return "\n".join([f"{self.value:.4g} ({about})", *self.warnings])


def are_enough(rows: np.ndarray, basis: Basis) -> bool:
    return bool(np.count_nonzero(np.bincount(basis.units[rows])) >= _LEAST_UNITS)


def evaluation_of(judged: Judged) -> Evaluation:
    """Of one policy."""
    terms, basis = judged.part()
    estimates = {
        "doubly_robust": estimators.doubly_robust(terms.predicted, terms.corrections),
        "self_normalised": estimators.self_normalised(terms.weights, basis.rewards),
        "direct": estimators.direct(terms.predicted),
    }
    value, rows = float(np.clip(estimates["doubly_robust"], *basis.bounds)), estimators.effective_rows(terms.weights)
    unsupported = min(1.0, float(terms.unknown.sum(axis=1).mean()) + terms.missing)
    caveats = _caveats(terms, basis.rewards, rows, unsupported, basis.unreached)
    return _with_interval(judged._replace(caveats=caveats), value, rows, unsupported, estimates)


def _with_interval(
    judged: Judged, value: float, rows: float, unsupported: float, estimates: dict[str, float]
) -> Evaluation:
    (terms, basis), warnings, worst_case = judged.part(), [*judged.warnings, *judged.caveats], None
    below, above = margins(terms, basis, judged.paired)
    if basis.lost.any():
        down, up = worst_case_margins(terms, basis)
        worst_case = judged.clipped(value - below - down, value + above + up)
        what = "difference" if judged.paired else "value"
        warnings.append(
            f"Whatever the missing rewards were, the {what} lies from {worst_case[0]:.3g} to {worst_case[1]:.3g}."
        )
    if basis.batches is not None and not judged.rows.all():
        counted = batches_in_words(basis.batches)
        if judged.paired:
            warnings.append(f"The two are compared in {counted} alone, where both had a chance.")
        else:
            warnings.append(
                f"This value is for {counted} alone, where the policy's arms had a chance. Rewards may change over "
                "time, so compare it with another policy only by their difference."
            )
    interval = judged.clipped(value - below, value + above)
    return Evaluation(
        value, interval, rows, unsupported, estimates, warnings, worst_case=worst_case, **judged.as_fields()
    )


def _caveats(terms: Terms, rewards: np.ndarray, rows: float, unsupported: float, unreached: float) -> list[str]:
    caveats, widened = [], "The interval allows for any reward there that the log has shown anywhere."
    if unreached:
        caveats.append(f"{_percent(unreached)} of the target lies where the log does not reach. {widened}")
    if unsupported - unreached >= 0.001:
        caveats.append(
            f"For about {_percent(unsupported - unreached)} of the population, the policy pulls an arm that the log "
            f"never tried on such rows, or too seldom to tell. {widened}"
        )
    if rows < _FEW_ROWS:
        caveats.append(f"The estimate rests on only {rows:,.0f} effective rows, of the log's {len(rewards):,}.")
    if np.ptp(rewards) == 0:
        caveats.append(f"Every reward in the log is {rewards[0]:g}, so it cannot tell policies apart.")
    elif rows:
        unusual = rewards != np.median(rewards)
        events = estimators.effective_rows(terms.weights * unusual)
        if events < _FEW_EVENTS and unusual.mean() < 0.1:
            caveats.append(f"Rewards are rare, and fewer than {_FEW_EVENTS} of them bear on this policy.")
        elif rows >= _FEW_ROWS and estimators.largest_share(rewards - rewards.mean()) > _DOMINANT:
            caveats.append(
                "A few very large rewards carry this estimate. The interval is widened for that, but cannot allow for "
                "still larger ones that the log happens to lack."
            )
    return caveats


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.02 else f"{share:.1%}"
