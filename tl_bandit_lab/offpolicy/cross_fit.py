"""A log, a population, and the models that serve every policy judged on them."""

import contextlib
import copy
import functools
import hashlib
from collections.abc import Collection, Iterator

import numpy as np
import sklearn

from agents.compiled.threads import one_thread
from tl_bandit_envs import SourceData, Task
from tl_bandit_envs.propensity.features import Features
from tl_bandit_envs.propensity.logging_policy import FOLDS, Names, folds_of, logging_policy_of
from tl_bandit_lab.offpolicy.density_ratio import shift_of
from tl_bandit_lab.offpolicy.duplicate_rows import units_by_repeats
from tl_bandit_lab.offpolicy.reward_model import cross_fit_rewards

LEAST_ROWS = 12  # and as many units
MAX_CELLS = 100_000_000  # rows × arms
_THREADED_FROM = 50_000  # rows; with fewer, threads cost more than they save
_latest: dict[str, "CrossFit"] = {}  # people judge several policies in a row


class CrossFit:
    """Arrays over rows hold the log's n rows first, and then the target's, if there is one."""

    def __init__(self, task: Task, target: np.ndarray | None, seed: int, fingerprint: str) -> None:
        self.fingerprint = fingerprint
        source, rng = task.source, np.random.default_rng(seed)
        self.n, self.n_arms, self.seed = len(source), task.n_arms, int(rng.integers(2**31))
        self.arms, self.rewards = source.arms, source.rewards
        self.contexts = source.contexts if target is None else np.concatenate([source.contexts, target])
        self.population = slice(0 if target is None else self.n, None)
        self.units, self.warnings = _units_of(source, task.categories)
        self.sites, self.site_names = source.sites, task.site_names
        self.folds = np.concatenate(
            [folds_of(each, rng) for each in (self.units, np.arange(len(self.contexts) - self.n))]
        )
        points = self.contexts if task.dim else (self.contexts[:, None] + 0.5) / task.n_states
        levels = dict(task.categories) if task.dim else {0: task.n_states or 0}
        self._features = Features.of(points, levels)
        with self._fitting():
            logged, folds = self._features.at(slice(self.n)), self.folds[: self.n]
            self.logging_policy = logging_policy_of(source, logged, self.units, folds, names_of(task), self.seed)
            # A target is at none of the sites, and at no place in the file.
            known = self.logging_policy.features if target is None else self._features
            self.predicted = cross_fit_rewards(known, self.folds, self.arms, self.rewards, self.n_arms, self.seed)
            self.shift = None if target is None else shift_of(self._features, self.folds, self.n, levels, self.seed)
        self.warnings += self.logging_policy.warnings
        if self.logging_policy.disputed is not None:
            self.warnings.append("The interval allows for both readings.")
        self.ratios = np.ones(self.n) if self.shift is None else self.shift.ratios
        self.residuals = self.rewards - self.predicted[np.arange(self.n), self.arms]

    def among(self, rows: np.ndarray) -> "CrossFit":
        """Some of the log's rows, with the models as they are. There must be no target."""
        part, own = copy.copy(self), self.logging_policy
        for name in ("arms", "rewards", "contexts", "units", "folds", "predicted", "ratios", "residuals"):
            setattr(part, name, getattr(self, name)[rows])
        part.n, part.fingerprint = len(rows), self.fingerprint + hashlib.sha256(rows.tobytes()).hexdigest()
        part.sites = None if self.sites is None else self.sites[rows]
        disputed = None if own.disputed is None else own.disputed[rows]
        part.logging_policy = own._replace(
            propensities=own.propensities[rows], untried=own.untried[rows], disputed=disputed
        )
        return part

    def after(self, prices: np.ndarray) -> "CrossFit":
        """With each arm's price taken off its rewards."""
        net = copy.copy(self)
        net.rewards, net.predicted = self.rewards - prices[self.arms], self.predicted - prices
        net.fingerprint += repr(prices.tolist())
        return net

    @functools.cached_property
    def predicted_as_logged(self) -> np.ndarray:
        """Each row's reward under the logging policy."""
        if self.shift is None:
            return np.full(self.n, self.rewards.mean())
        with self._fitting():
            return cross_fit_rewards(self._features, self.folds, 0 * self.arms, self.rewards, 1, self.seed)[:, 0]

    @contextlib.contextmanager
    def _fitting(self) -> Iterator[None]:
        threads = one_thread() if len(self.contexts) < _THREADED_FROM else contextlib.nullcontext()
        with threads, sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
            yield


def names_of(task: Task) -> Names:
    columns = task.encoder.columns if task.encoder else [f"x{axis}" for axis in range(task.dim or 1)]
    return Names(columns, task.arm_names or [str(arm) for arm in range(task.n_arms)])


def _units_of(log: SourceData, categories: Collection[int]) -> tuple[np.ndarray, list[str]]:
    """Counted from 0, with a warning if some had to be guessed. Rows that were pasted twice may have new ids."""
    given = np.arange(len(log)) if log.units is None else log.units
    firsts, units = np.unique(given, return_index=True, return_inverse=True)[1:]
    if len(firsts) < LEAST_ROWS:
        raise ValueError(f"the log has {len(firsts)} units, and evaluating a policy needs at least {LEAST_ROWS}")
    in_order = np.sort(firsts)
    found = units_by_repeats(log if len(firsts) == len(log) else rows_of(log, in_order), categories)
    if found is None or found.max() + 1 < LEAST_ROWS:
        return (np.arange(len(log)) if len(firsts) == len(log) else units), []
    return found[np.searchsorted(in_order, firsts)][units], [
        f"{len(firsts) - found.max() - 1:,} rows repeat others, more than chance would give. Rows that repeat were "
        "kept together, as one person's. If they were pasted twice, remove them. If people come back, name their "
        "column in unit=."
    ]


def rows_of(log: SourceData, rows: np.ndarray) -> SourceData:
    optional = (None if each is None else each[rows] for each in (log.propensities, log.sites, log.units))
    return SourceData(log.contexts[rows], log.arms[rows], log.rewards[rows], *optional)


def _fingerprint(task: Task, target: np.ndarray | None, seed: int) -> str:
    about = names_of(task), task.site_names, task.n_states, task.categories, seed
    source, digest = task.source, hashlib.sha256(repr(about).encode())
    for array in (
        source.contexts,
        source.arms,
        source.rewards,
        source.propensities,
        source.sites,
        source.units,
        target,
    ):
        digest.update(b"-" if array is None else np.ascontiguousarray(array).data)
    return digest.hexdigest()


def cross_fit_for(task: Task, target: np.ndarray | None, seed: int) -> CrossFit:
    n = len(task.source)
    if n < LEAST_ROWS:
        raise ValueError(f"the log has {n} rows, and evaluating a policy needs at least {LEAST_ROWS}")
    if target is not None and len(target) < FOLDS:
        raise ValueError(f"the target has {len(target)} rows, and needs at least {FOLDS}")
    if (cells := (n + (0 if target is None else len(target))) * task.n_arms) > MAX_CELLS:
        raise ValueError(f"rows × arms comes to {cells:,}, and the limit is {MAX_CELLS:,}; evaluate on a random sample")
    key = _fingerprint(task, target, seed)
    if (fit := _latest.get(key)) is None:
        _latest.clear()
        fit = _latest[key] = CrossFit(task, target, seed, key)
    return fit
