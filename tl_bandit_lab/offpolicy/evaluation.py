"""`evaluate`: a policy's value by off-policy evaluation, with its interval."""

import math
import operator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from tl_bandit_envs import Log, Task, checks
from tl_bandit_envs.tables import LaterTable
from tl_bandit_lab.offpolicy import estimators

if TYPE_CHECKING:
    from tl_bandit_lab.offpolicy.cross_fit import CrossFit
    from tl_bandit_lab.offpolicy.policies import TargetPolicy

_FEW_ROWS = 100
_FEW_EVENTS = 10
_DOMINANT = 0.15  # the share of the rewards' variance that one row may have without a word
_LEAST_UNITS = 5  # for an interval


class _Terms(NamedTuple):
    """What an estimate is made of. Each part is linear in the policy, so a difference subtracts them."""

    predicted: np.ndarray  # for each row of the population
    weights: np.ndarray  # for each row of the log
    corrections: np.ndarray  # weights × residuals
    refit_change: np.ndarray  # how the rows' terms move if a learnt policy is trained on other folds
    ratio_sensitivity: float  # how the estimate moves under another model of the target's weights
    unknown: np.ndarray  # (population, K + 1): the chances of arms that the log cannot speak for there
    missing: float  # a further share of the population that the weights fail to account for
    stated_ips: np.ndarray  # for each row of the log, with no model and by its disputed propensities; else empty

    def among(self, rows: np.ndarray) -> "_Terms":
        parts = {name: part[rows] for name, part in self._asdict().items() if np.ndim(part) and len(part)}
        return self._replace(**parts)


class _Basis(NamedTuple):
    fingerprint: str
    noise: estimators.Noise  # a part of the log keeps it, since a small site may happen to lack the rare rewards
    predicted: np.ndarray  # (population, K + 1); the last is for arms that the log lacks
    bounds: tuple[float, float]  # of a mean reward
    shifted: bool
    units: np.ndarray
    sites: np.ndarray | None
    site_names: list[str] | None

    def among(self, rows: np.ndarray) -> "_Basis":
        parts = {name: getattr(self, name) for name in ("predicted", "units", "sites")}
        return self._replace(**{name: part[rows] for name, part in parts.items() if part is not None})


class Estimate(NamedTuple):
    """A value for some of the log's rows."""

    value: float
    interval: tuple[float, float]
    rows: int


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` returns.

    Attributes:
        value: the doubly robust estimate of the mean reward.
        interval: its 95% interval, as (low, high).
        effective_rows: how many rows of equal weight would tell as much about this policy.
        unsupported: the share of the population for which the log says nothing of this policy. The interval allows
            for any reward there, between the log's least and greatest.
        estimates: "doubly_robust", "self_normalised" and "direct", to compare.
        warnings: sentences to read before trusting the value.
    """

    value: float
    interval: tuple[float, float]
    effective_rows: float
    unsupported: float
    estimates: dict[str, float]
    warnings: list[str]
    _terms: _Terms = field(repr=False)
    _basis: _Basis = field(repr=False)
    _paired: bool = field(default=False, repr=False)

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
        """This policy's value less the other's. The rows are paired, so rows where they agree add no noise."""
        if not isinstance(other, Evaluation) or other._basis.fingerprint != self._basis.fingerprint:
            raise ValueError("a paired difference needs two results of evaluate with the same log, target and seed")
        terms = _Terms._make(map(operator.sub, self._terms, other._terms))
        terms = terms._replace(missing=max(self._terms.missing, other._terms.missing) * terms.weights.any())
        estimates = {name: value - other.estimates[name] for name, value in self.estimates.items()}
        value, (below, above) = self.value - other.value, _margins(terms, self._basis, paired=True)
        rows, unsupported = min(self.effective_rows, other.effective_rows), max(self.unsupported, other.unsupported)
        warnings = list(dict.fromkeys(self.warnings + other.warnings))
        interval = value - below, value + above
        return Evaluation(value, interval, rows, unsupported, estimates, warnings, terms, self._basis, True)

    def standard_error(self) -> float:
        """Internal: from the rows' noise alone, with nothing for the unsupported share. There must be no target."""
        return _error_of_mean(self._terms.predicted + self._terms.corrections, self._basis.units)

    def among(self, rows: np.ndarray) -> Estimate:
        """Internal: for those rows of the log alone. There must be no target."""
        terms, basis = self._terms.among(rows), self._basis.among(rows)
        value = estimators.doubly_robust(terms.predicted, terms.corrections)
        if not self._paired:
            value = float(np.clip(value, *basis.bounds))
        if len(np.unique(basis.units)) < _LEAST_UNITS:
            return Estimate(value, (-math.inf, math.inf), len(rows))
        below, above = _margins(terms, basis, self._paired)
        low, high = value - below, value + above
        if basis.bounds == (0, 1) and not self._paired:
            low, high = max(low, 0.0), min(high, 1.0)
        return Estimate(value, (low, high), len(rows))

    def without_rows(self, like: Self) -> Self:
        """Internal: the figures alone, to save memory. It points at the other's rows, and pairs with nothing."""
        return replace(self, _terms=like._terms, _basis=like._basis._replace(fingerprint=""))

    def __str__(self) -> str:
        low, high = self.interval
        line = f"{self.value:.4g} (95% interval {low:.4g} to {high:.4g}; {self.effective_rows:,.0f} effective rows)"
        return "\n".join([line, *self.warnings])


def evaluate(policy: object, log: Log | Task, target: Any = None, seed: int = 0, *, raw: bool = False) -> Evaluation:
    """Estimate the mean reward that a policy would earn, from a log of other decisions.

    Args:
        policy: an arm's name or number; a function from (n, dim) encoded contexts to (n,) arms or (n, K)
            probabilities; a trained agent, which is judged as it would `decide` and is not changed; or an agent class,
            whose best guesses are judged on rows that it was not trained on.
        log: a Log, or a Task with one.
        target: raw rows of another population, or its contexts if the log has no encoder. The value is then theirs.
        seed: for the folds and the models.
        raw: the policy is a function from a DataFrame of the context columns, in your own values, to arms' names.
    """
    from tl_bandit_lab.offpolicy.cross_fit import cross_fit_for  # scikit-learn is slow to import
    from tl_bandit_lab.offpolicy.policies import target_policy_of, target_policy_of_raw_rule

    if not isinstance(log, Log | Task):
        raise TypeError(f"log must be a Log, as from read_log, or a Task; got {type(log).__name__}")
    task = log.task(max(len(log.source), 1)) if isinstance(log, Log) else log
    if checks.flag("raw", raw) and task.encoder is None:
        raise ValueError("raw=True needs a log that was read from a table")
    people = None
    if target is not None and task.encoder:
        people = LaterTable.read(task.encoder, target).population("refuse")
    contexts = None if target is None else task.check_contexts(people.contexts if people else target)
    fit = cross_fit_for(task, contexts, checks.integer("seed", seed, 0))
    if not raw:
        return judge(target_policy_of(policy, task, fit), fit)
    import pandas as pd

    assert task.encoder is not None
    tables = [log.table() if isinstance(log, Log) else task.encoder.decode(task.source.contexts, {})]
    if people:
        tables.append(task.encoder.decode(people.contexts, people.gaps))
    return judge(target_policy_of_raw_rule(policy, task, pd.concat(tables, ignore_index=True)), fit)


def judge(
    target_policy: "TargetPolicy", fit: "CrossFit", rows: np.ndarray | None = None, prices: np.ndarray | None = None
) -> Evaluation:
    """With no target, it can go by some `rows` alone, and take the arms' `prices` off."""
    if rows is not None:
        target_policy, fit = target_policy._replace(chances=target_policy.chances[rows]), fit.among(rows)
    if prices is not None and prices.any():
        fit = fit.after(prices)
    n, (propensities, untried, *_), disputed = fit.n, fit.logging_policy, fit.logging_policy.disputed
    pulled, ratios, population = (np.arange(n), fit.arms), fit.ratios, fit.population

    def spread(chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row: what the model predicts, and the weight within the log's own population."""
        lacking = (1 - chances.sum(axis=1)) * fit.rewards.mean()
        predicted = np.einsum("nk,nk->n", chances, fit.predicted[: len(chances)]) + lacking
        return predicted, np.where(untried[pulled], 0, chances[pulled] / propensities)

    predicted, weights = spread(target_policy.chances)
    refit_change = np.zeros(n)
    if target_policy.retrained is not None:
        other_predicted, other_weights = spread(target_policy.retrained)
        refit_change = ratios * (predicted[:n] - other_predicted + (weights - other_weights) * fit.residuals)

    lacking = (1 - target_policy.chances.sum(axis=1)).round(9)
    gaps = target_policy.chances[:n] * untried
    # Right weights average 1, less the chances that are known to fall in gaps.
    shortfall = ratios * (1 - lacking[:n] - gaps.sum(axis=1) - weights)
    missing = float(shortfall.mean()) if shortfall.mean() > 3.3 * _error_of_mean(shortfall, fit.units) + 0.01 else 0.0
    if fit.shift is None:
        unknown, unreached = np.column_stack([gaps, lacking]), 0.0
    else:
        beyond, nowhere = fit.shift.unreached[:, None], untried.all(axis=0)
        unknown = np.column_stack([target_policy.chances[n:] * (beyond | nowhere), lacking[n:]])
        missing += float(ratios @ (gaps * ~nowhere).sum(axis=1)) / n
        unreached = float(beyond.mean())
    stated_ips, level = np.zeros(0), fit.rewards.mean()
    if disputed is not None:
        stated_ips = level + ratios * target_policy.chances[pulled] / disputed * (fit.rewards - level)
    corrections = weights * fit.residuals
    found = _Terms(predicted[population], weights, corrections, refit_change, 0.0, unknown, missing, stated_ips)
    return _conclude(found, fit, [*target_policy.warnings, *fit.warnings], unreached)


def judge_as_logged(fit: "CrossFit") -> Evaluation:
    """The value of the policy that made the log."""
    predicted, n = fit.predicted_as_logged, fit.n
    unknown = np.zeros((len(predicted[fit.population]), fit.n_arms + 1))
    unknown[:, -1] = 0 if fit.shift is None else fit.shift.unreached
    corrections = fit.rewards - predicted[:n]
    stated_ips, level = np.zeros(0), fit.rewards.mean()
    if fit.logging_policy.disputed is not None:
        stated_ips = level + fit.ratios * (fit.rewards - level)
    found = _Terms(predicted[fit.population], np.ones(n), corrections, np.zeros(n), 0, unknown, 0, stated_ips)
    return _conclude(found, fit, [], float(unknown[:, -1].mean()))


def _conclude(found: _Terms, fit: "CrossFit", warnings: list[str], unreached: float) -> Evaluation:
    """`found` has the weights of the log's own population."""
    rewards, ratios, shift = fit.rewards, fit.ratios, fit.shift
    ratio_sensitivity = 0.0 if shift is None else float((shift.rival_ratios - ratios) @ found.corrections) / fit.n
    terms = found._replace(
        weights=found.weights * ratios, corrections=found.corrections * ratios, ratio_sensitivity=ratio_sensitivity
    )
    binary = bool(np.isin(rewards, (0, 1)).all())
    bounds = (0.0, 1.0) if binary else (float(rewards.min()), float(rewards.max()))
    predicted = fit.predicted[fit.population]
    predicted = np.column_stack([predicted, np.full(len(predicted), rewards.mean())])
    residuals = fit.residuals
    if np.ptp(rewards) == 0:  # as if one row had had the other reward
        residuals = (np.arange(fit.n) == 0) * (1 - 2 * rewards[0])
    basis = _Basis(
        fit.fingerprint,
        estimators.Noise.of(residuals, fit.units),
        predicted,
        bounds,
        shift is not None,
        fit.units,
        fit.sites,
        fit.site_names,
    )

    estimates = {
        "doubly_robust": estimators.doubly_robust(terms.predicted, terms.corrections),
        "self_normalised": estimators.self_normalised(terms.weights, rewards),
        "direct": estimators.direct(terms.predicted),
    }
    value, (below, above) = float(np.clip(estimates["doubly_robust"], *bounds)), _margins(terms, basis, paired=False)
    low, high = (max(value - below, 0.0), min(value + above, 1.0)) if binary else (value - below, value + above)
    rows = estimators.effective_rows(terms.weights)
    unsupported = min(1.0, float(terms.unknown.sum(axis=1).mean()) + terms.missing)
    warnings = warnings + _caveats(terms, rewards, rows, unsupported, unreached)
    return Evaluation(value, (low, high), rows, unsupported, estimates, warnings, terms, basis)


def _margins(terms: _Terms, basis: _Basis, paired: bool) -> tuple[float, float]:
    least, most = basis.bounds
    if least == most:
        return math.inf, math.inf
    more = terms.ratio_sensitivity**2 + _error_of_mean(terms.refit_change, basis.units) ** 2
    more += np.var(terms.predicted, ddof=1) / len(terms.predicted) if basis.shifted else 0
    own = terms.corrections + (0 if basis.shifted else terms.predicted)
    if basis.sites is not None:
        own = estimators.within_sites(own, basis.sites, basis.units)
    below, above = estimators.margins(*estimators.by_unit(basis.units, own, terms.weights), basis.noise, float(more))
    # Where the log says nothing, the truth may lie anywhere between the bounds.
    ends = [terms.unknown * (bound - basis.predicted) for bound in basis.bounds]
    usual = np.clip(terms.predicted.mean(), least, most)
    down, up = (most - least, most - least) if paired else (usual - least, most - usual)
    below += terms.missing * down - np.minimum(*ends).sum(axis=1).mean()
    above += terms.missing * up + np.maximum(*ends).sum(axis=1).mean()
    if len(terms.stated_ips):
        gap = terms.stated_ips.mean() - estimators.doubly_robust(terms.predicted, terms.corrections)
        reach = 1.96 * _error_of_mean(terms.stated_ips, basis.units)
        below, above = max(below, reach - gap), max(above, reach + gap)
    return float(below), float(above)


def _error_of_mean(values: np.ndarray, units: np.ndarray) -> float:
    return float(np.linalg.norm(np.bincount(units, values - values.mean()))) / len(values)


def _caveats(terms: _Terms, rewards: np.ndarray, rows: float, unsupported: float, unreached: float) -> list[str]:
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
