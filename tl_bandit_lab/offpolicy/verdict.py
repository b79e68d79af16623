"""Would personalising beat the best single arm?"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from agents import AutoTransfer
from tl_bandit_envs import Task
from tl_bandit_lab.offpolicy.cross_fit import CrossFit
from tl_bandit_lab.offpolicy.evaluation import Estimate, Evaluation, judge, judge_as_logged
from tl_bandit_lab.offpolicy.policies import Rule, learnt, target_policy_of


class Verdict(NamedTuple):
    arms: dict[str, Evaluation]
    arms_by_site: dict[str, dict[str, Estimate]]
    logged: Evaluation
    best_arm: Evaluation  # chosen on other rows than it is judged on
    chosen: list[str]  # the arms that were chosen so
    personalised: Evaluation
    gain: Evaluation  # personalised less best_arm
    finding: str  # "personalise", "single arm" or "cannot tell"
    sentence: str


def reach_verdict(task: Task, fit: CrossFit) -> Verdict:
    names = task.arm_names or [str(arm) for arm in range(task.n_arms)]
    picks: list[str] = []

    def best_arm(rows: np.ndarray) -> Rule:
        """By weighted means, drawn towards the log's so that an arm with one lucky row does not win."""
        arms, weights = fit.arms[rows], (fit.ratios / fit.logging_policy.propensities)[rows]
        leads = weights * (fit.rewards[rows] - fit.rewards[rows].mean())
        lead, total, squares = (np.bincount(arms, each, task.n_arms) for each in (leads, weights, weights**2))
        arm = int(np.where(total > 0, lead * total / (total**2 + 10 * squares + 1e-300), -np.inf).argmax())
        picks.append(names[arm])
        return lambda contexts: np.full(len(contexts), arm)

    def value_of(policy: object) -> Evaluation:
        return judge(target_policy_of(policy, task, fit), fit)

    single, personalised = judge(learnt(best_arm, task, fit), fit), value_of(AutoTransfer)
    gain, arms, by_site, beats_all = personalised.difference(single), {}, {}, True
    for arm, name in enumerate(names):
        found = value_of(arm)
        # A gain over the chosen arm alone might only mean that the wrong one was chosen.
        beats_all = beats_all and personalised.difference(found).interval[0] > 0
        by_site[name] = found.by_site
        arms[name] = found.without_rows(gain)
    chosen = [name for name, _ in Counter(picks).most_common()]
    best = f"the best single arm ({chosen[0]})" if len(chosen) == 1 else "the best single arm"
    finding, sentence = _finding(gain, best, beats_all, fit.logging_policy.late_column)
    return Verdict(arms, by_site, judge_as_logged(fit), single, chosen, personalised, gain, finding, sentence)


def _finding(gain: Evaluation, best: str, beats_all: bool, late_column: bool) -> tuple[str, str]:
    low, high = gain.interval
    size = f"{gain.value:+.3g} a decision (95% interval {low:+.3g} to {high:+.3g})"
    unsure = f"This log cannot tell whether personalising beats {best}. The gain is {size}."
    if late_column:  # the policy may be going by a column that will not be known in time
        return "cannot tell", f"{unsure} First settle why the arms do not follow the propensities."
    if low > 0 and beats_all:
        return "personalise", f"Personalising beats {best}, by {size}."
    if low > 0:
        return "cannot tell", f"{unsure} But one of the other arms may be as good as the learnt policy."
    if high < 0:
        return "single arm", f"The policy learnt from this log is worse than {best}: {size}."
    return "cannot tell", unsure
