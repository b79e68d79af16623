"""From regrets to scores.

On one env, the score is 1 − the agent's regret over uniform play's, both summed over the trials. A family's is the mean
over its envs, and the overall score the mean over the families. Each is kept as one number a trial, whose mean is the
score and whose spread gives its interval by the delta method. So differences are paired by subtracting.
"""

from typing import TYPE_CHECKING

import numpy as np

from tl_bandit_lab.benchmark.suite import NO_LOG, UNIFORM, Suite
from tl_bandit_lab.studies.results.intervals import interval

if TYPE_CHECKING:
    import pandas as pd

OVERALL = "overall"


def scores_by_trial(trials: "pd.DataFrame", suite: Suite, agent: str, with_log: bool = True) -> np.ndarray:
    """(trials, families + 1). A family in which a trial failed or is missing is NaN, and so is the overall score."""

    def regrets(name: str, env: str) -> np.ndarray:
        own = by_series.get((name, env))
        return np.full(suite.trials, np.nan) if own is None else own.reindex(range(suite.trials)).to_numpy(float)

    named = trials[trials["agent"].isin([agent, agent + NO_LOG, UNIFORM])].set_index("trial")
    by_series = dict(list(named.groupby(["agent", "env"])["regret"]))
    by_family: dict[str, list[np.ndarray]] = {family: [] for family in suite.questions}
    for env in suite.envs:
        denied = env.has_log and not with_log and agent != UNIFORM
        own, uniform = regrets(agent + NO_LOG if denied else agent, env.name), regrets(UNIFORM, env.name)
        ratio = own.sum() / uniform.sum()
        by_family[env.family].append(1 - ratio - (own - ratio * uniform) / uniform.mean())
    families = np.column_stack([np.mean(scores, axis=0) for scores in by_family.values()])
    return np.column_stack([families, families.mean(axis=1)])


def rank_ranges(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (agents, trials, columns): each agent's best and worst rank that the paired intervals leave open."""
    leads = interval((scores[:, None] - scores).transpose(2, 0, 1, 3))
    ranked = np.count_nonzero(~np.isnan(scores[:, 0]), axis=0)
    return 1 + np.sum(leads.high < 0, axis=1), ranked - np.sum(leads.low > 0, axis=1)
