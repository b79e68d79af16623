"""`evaluate`: from a policy and a log to the terms of its value."""

from typing import TYPE_CHECKING, Any

import numpy as np

from tl_bandit_envs import Log, Task, checks
from tl_bandit_envs.tables import LaterTable
from tl_bandit_lab.offpolicy import estimators
from tl_bandit_lab.offpolicy.evaluation import Evaluation, Judged, are_enough, evaluation_of
from tl_bandit_lab.offpolicy.periods import open_rows
from tl_bandit_lab.offpolicy.terms import Basis, Terms, error_of_mean

if TYPE_CHECKING:
    from tl_bandit_lab.offpolicy.cross_fit import CrossFit
    from tl_bandit_lab.offpolicy.policies import TargetPolicy


def evaluate(
    policy: object, log: Log | Task, target: Any = None, seed: int = 0, *, raw: bool = False, anytime: bool = False
) -> Evaluation:
    """Estimate the mean reward that a policy would earn, from a log of other decisions.

    Args:
        policy: an arm's name or number; a function from (n, dim) encoded contexts to (n,) arms or (n, K)
            probabilities; a trained agent, which is judged as it would `decide` and is not changed; or an agent class,
            whose best guesses are judged on rows that it was not trained on.
        log: a Log, or a Task with one.
        target: raw rows of another population, or its contexts if the log has no encoder. The value is then theirs.
        seed: for the folds and the models.
        raw: the policy is a function from a DataFrame of the context columns, in your own values, to arms' names.
        anytime: give a wider interval, which holds however often you look as the log grows. A difference is
            anytime if either side is.

    In a campaign's log, batches of under 30 rows are grouped, and a tiny chance counts as none: under 0.01 in a study
    of 600.
    """
    from tl_bandit_lab.offpolicy.cross_fit import cross_fit_for, task_of  # scikit-learn is slow to import
    from tl_bandit_lab.offpolicy.policies import target_policy_of, target_policy_of_raw_rule

    if not isinstance(log, Log | Task):
        raise TypeError(f"log must be a Log, as from read_log, or a Task; got {type(log).__name__}")
    task = task_of(log)
    if checks.flag("raw", raw) and task.encoder is None:
        raise ValueError("raw=True needs a log that was read from a table")
    people = None
    if target is not None and task.encoder:
        people = LaterTable.read(task.encoder, target).population("refuse")
    contexts = None if target is None else task.check_contexts(people.contexts if people else target)
    fit = cross_fit_for(log, contexts, checks.integer("seed", seed, 0), checks.flag("anytime", anytime))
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
    pulled, ratios, policy, basis = (np.arange(n), fit.arms), fit.ratios, target_policy.chances, _basis_of(fit)

    def spread(chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row: what the model predicts, and the weight within the log's own population."""
        lacking = (1 - chances.sum(axis=1)) * fit.rewards.mean()
        predicted = np.einsum("nk,nk->n", chances, fit.predicted[: len(chances)]) + lacking
        return predicted, np.where(untried[pulled], 0, chances[pulled] / propensities)

    predicted, weights = spread(policy)
    refit_change = np.zeros(n)
    if target_policy.retrained is not None:
        other_predicted, other_weights = spread(target_policy.retrained)
        refit_change = ratios * (predicted[:n] - other_predicted + (weights - other_weights) * fit.residuals)
    counted = open_rows(policy[:n], fit.periods, fit.closed)
    if not are_enough(counted, basis):
        counted = np.ones(n, bool)

    lacking, gaps = (1 - policy.sum(axis=1)).round(9), policy[:n] * untried
    # Right weights average 1, less the chances that are known to fall in gaps.
    shortfall = (ratios * (1 - lacking[:n] - gaps.sum(axis=1) - weights) + 1 - fit.stands_for.mean())[counted]
    of_lost_rows = np.sqrt(1 - fit.rewarded_share) * np.linalg.norm((ratios * weights)[counted]) / len(shortfall)
    surely_short = shortfall.mean() > 3.3 * np.hypot(error_of_mean(shortfall, fit.units[counted]), of_lost_rows) + 0.01
    missing = float(shortfall.mean()) if surely_short else 0.0
    if fit.shift is None:
        unknown = np.column_stack([gaps, lacking])
    else:
        beyond, nowhere = fit.shift.unreached[:, None], untried.all(axis=0)
        unknown = np.column_stack([policy[n:] * (beyond | nowhere), lacking[n:]])
        missing += float((ratios * (gaps * ~nowhere).sum(axis=1))[counted].mean())
    stated_ips, root_weights, level = np.zeros(0), np.zeros(0), fit.rewards.mean()
    if disputed is not None:
        stated_ips = level + ratios * policy[pulled] / disputed * (fit.rewards - level)
    if fit.chances is not None:
        root_weights = ratios[:, None] * (policy[:n] - gaps) / np.sqrt(np.where(untried, 1, fit.chances))
    corrections, population = weights * fit.residuals, predicted[fit.population]
    terms = Terms(population, unknown, weights, corrections, refit_change, stated_ips, root_weights, 0.0, missing)
    return evaluation_of(Judged(_in_population(terms, fit), basis, counted, [*target_policy.warnings, *fit.warnings]))


def judge_as_logged(fit: "CrossFit") -> Evaluation:
    """The value of the policy that made the log."""
    predicted, n = fit.predicted_as_logged, fit.n
    unknown = np.zeros((len(predicted[fit.population]), fit.n_arms + 1))
    unknown[:, -1] = 0 if fit.shift is None else fit.shift.unreached
    corrections = fit.rewards - predicted[:n]
    stated_ips, level = np.zeros(0), fit.rewards.mean()
    if fit.logging_policy.disputed is not None:
        stated_ips = level + fit.ratios * (fit.rewards - level)
    root_weights = np.zeros(0) if fit.chances is None else np.zeros(fit.chances.shape)
    never_came = float(1 - fit.stands_for.mean())  # those whom no row stands for
    parts = np.ones(n), corrections, np.zeros(n), stated_ips, root_weights
    terms = Terms(predicted[fit.population], unknown, *parts, 0, never_came if never_came > 0.01 else 0)
    return evaluation_of(Judged(_in_population(terms, fit), _basis_of(fit), np.ones(n, bool), []))


def _in_population(terms: Terms, fit: "CrossFit") -> Terms:
    """From weights within the log's own rows."""
    sensitivity = 0.0
    if fit.shift is not None:
        sensitivity = float((fit.stands_for * fit.shift.rival_ratios - fit.ratios) @ terms.corrections) / fit.n
    return terms._replace(
        weights=terms.weights * fit.ratios, corrections=terms.corrections * fit.ratios, ratio_sensitivity=sensitivity
    )


def _basis_of(fit: "CrossFit") -> Basis:
    rewards, residuals, predicted = fit.rewards, fit.residuals, fit.predicted[fit.population]
    if np.ptp(rewards) == 0:  # as if one row had had the other reward
        residuals = (np.arange(fit.n) == 0) * (1 - 2 * rewards[0])
    return Basis(
        fingerprint=fit.fingerprint,
        noise=estimators.Noise.of(residuals, fit.units),
        bounds=(0.0, 1.0) if np.isin(rewards, (0, 1)).all() else (float(rewards.min()), float(rewards.max())),
        shifted=fit.shift is not None,
        anytime=fit.anytime,
        site_names=fit.site_names,
        predicted=np.column_stack([predicted, np.full(len(predicted), rewards.mean())]),
        rewards=rewards,
        units=fit.units,
        sites=fit.sites,
        batches=fit.batches,
        stands_for=fit.stands_for,
        lost=fit.lost,
        unreached=0.0 if fit.shift is None else float(fit.shift.unreached.mean()),
    )
