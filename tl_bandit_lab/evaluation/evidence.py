"""A log, a population, and the models that serve every policy judged on them."""

import contextlib
import functools
import hashlib
from collections.abc import Iterator

import numpy as np
import sklearn

from agents.compiled.threads import one_thread
from tl_bandit_envs import Task
from tl_bandit_lab.evaluation.features import Features
from tl_bandit_lab.evaluation.reward_model import cross_fit_rewards
from tl_bandit_lab.evaluation.weights import assignment_of, shift_of

FOLDS = 3
LEAST_ROWS = 12
MAX_CELLS = 100_000_000  # rows × arms
_THREADED_FROM = 50_000  # rows; with fewer, threads cost more than they save
_latest: dict[str, "Evidence"] = {}  # people judge several policies in a row


class Evidence:
    """Arrays over rows hold the log's n rows first, and then the target's, if there is one."""

    def __init__(self, task: Task, target: np.ndarray | None, seed: int, fingerprint: str) -> None:
        self.fingerprint = fingerprint
        source, rng = task.source, np.random.default_rng(seed)
        self.n, self.n_arms, self.seed = len(source), task.n_arms, int(rng.integers(2**31))
        self.arms, self.rewards = source.arms, source.rewards
        self.contexts = source.contexts if target is None else np.concatenate([source.contexts, target])
        self.population = slice(0 if target is None else self.n, None)
        self.folds = np.concatenate([rng.permutation(size) % FOLDS for size in (self.n, len(self.contexts) - self.n)])
        points = self.contexts if task.dim else (self.contexts[:, None] + 0.5) / task.n_states
        self._features = Features.of(points, dict(task.categories) if task.dim else {0: task.n_states or 0})
        with self._fitting():
            self.foretold = cross_fit_rewards(
                self._features, self.folds, self.arms, self.rewards, self.n_arms, self.seed
            )
            logged = self._features.at(slice(self.n))
            if source.sites is not None:  # no policy sees the site, but it may well have decided the logged arm
                logged = logged.with_category(source.sites)
            self.assignment = assignment_of(source, logged, self.folds[: self.n], self.n_arms, self.seed)
            self.shift = None if target is None else shift_of(self._features, self.folds, self.n, self.seed)
        self.ratios = np.ones(self.n) if self.shift is None else self.shift.ratios
        self.residuals = self.rewards - self.foretold[np.arange(self.n), self.arms]

    @functools.cached_property
    def foretold_as_logged(self) -> np.ndarray:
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


def _fingerprint(task: Task, target: np.ndarray | None, seed: int) -> str:
    source, digest = task.source, hashlib.sha256(repr((task.n_arms, task.n_states, task.categories, seed)).encode())
    for array in (source.contexts, source.arms, source.rewards, source.propensities, source.sites, target):
        digest.update(b"-" if array is None else np.ascontiguousarray(array).data)
    return digest.hexdigest()


def evidence_for(task: Task, target: np.ndarray | None, seed: int) -> Evidence:
    n = len(task.source)
    if n < LEAST_ROWS:
        raise ValueError(f"the log has {n} rows, and evaluating a policy needs at least {LEAST_ROWS}")
    if target is not None and len(target) < FOLDS:
        raise ValueError(f"the target has {len(target)} rows, and needs at least {FOLDS}")
    if (cells := (n + (0 if target is None else len(target))) * task.n_arms) > MAX_CELLS:
        raise ValueError(f"rows × arms comes to {cells:,}, and the limit is {MAX_CELLS:,}; evaluate on a random sample")
    key = _fingerprint(task, target, seed)
    if (evidence := _latest.get(key)) is None:
        _latest.clear()
        evidence = _latest[key] = Evidence(task, target, seed, key)
    return evidence
