"""`evaluate` against Open Bandit Pipeline, on labelled tables turned into logs. Run recipes.py first.

OBP pins old libraries, so install it alone: `pip install --no-deps obp==0.4.1`, with torch and seaborn.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from obp import ope
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from tl_bandit_envs import SourceData, Task, read_log
from tl_bandit_lab import evaluate
from tl_bandit_lab.offpolicy.cross_fit import cross_fit_for

ROWS, LOGS = 3_000, 20


def errors(contexts, categories, labels, seed):
    """Ours and OBP's. The policy is a tree, and the log follows a stump three times in ten and is else uniform."""
    rng, n_arms = np.random.default_rng(seed), labels.max() + 1
    taught, rows = np.split(rng.permutation(len(labels))[: 500 + ROWS], [500])
    stump, tree = (
        DecisionTreeClassifier(max_depth=d, random_state=0).fit(contexts[taught], labels[taught]) for d in (1, 4)
    )
    x, each = contexts[rows], np.arange(ROWS)
    logging = 0.7 / n_arms + 0.3 * np.eye(n_arms)[stump.predict(x)]
    arms = (logging.cumsum(axis=1) < rng.random((ROWS, 1))).sum(axis=1)
    rewards, chances = 1 * (arms == labels[rows]), 0.3 / n_arms + 0.7 * np.eye(n_arms)[tree.predict(x)]
    log = SourceData(x, arms, rewards, logging[each, arms])
    task = Task(n_arms=n_arms, horizon=ROWS, dim=x.shape[1], source=log, categories=categories)
    ours = evaluate(lambda _: chances, task)

    def theirs(estimator, predicted):
        given = {"reward": rewards, "action": arms, "pscore": log.propensities, "action_dist": chances[..., None]}
        return estimator().estimate_policy_value(**given, position=0 * arms, estimated_rewards_by_reg_model=predicted)

    twins = ope.DoublyRobust, ope.SelfNormalizedInverseProbabilityWeighting, ope.DirectMethod
    predicted = cross_fit_for(task, None, 0).predicted[..., None]
    apart = max(
        abs(theirs(twin, predicted) - value) for twin, value in zip(twins, ours.estimates.values(), strict=True)
    )
    quick_start = ope.RegressionModel(n_actions=int(n_arms), base_model=LogisticRegression()).fit_predict(
        x, arms, rewards
    )
    truth = chances[each, labels[rows]].mean()
    return ours.value - truth, theirs(ope.DoublyRobust, quick_start) - truth, apart


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ratios = []
    for name in ("adult", "magic", "mushroom", "shuttle", "covertype"):
        table = pd.read_csv(Path(__file__).parent / f"tables/{name}.csv").query("part == 'target'").assign(y=0)
        read = read_log(table, list(table.columns[:-3]), "label", "y", missing="fill")
        found = np.array(
            [errors(read.source.contexts, read.encoder.categories, read.source.arms, s) for s in range(LOGS)]
        )
        ours, peer = np.sqrt(np.mean(found[:, :2] ** 2, axis=0))
        ratios.append(ours / peer)
        print(
            f"{name:10} RMSE {ours:.4f} against {peer:.4f}; the formulas differ by {found[:, 2].max():.0e}", flush=True
        )
    print(f"ratios {np.round(ratios, 2)}, geometric mean {np.exp(np.mean(np.log(ratios))):.2f}")
