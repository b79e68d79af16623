"""Tune the field and store its results on the benchmark: `python benchmarks/store_suite.py {tune,run} FOLDER`.

FOLDER keeps the trials, so either step can be resumed, and after a change runs only what has a new revision. It needs
the extras `peers` and `sites`. Afterwards, run leaderboard_page.py.
"""

import itertools
import json
import sys

from tl_bandit_lab.benchmark.stored_results import RESULTS, SETTINGS, field_for, trials_of
from tl_bandit_lab.benchmark.suite import NO_LOG, load_suite
from tl_bandit_lab.studies.plans.agent_specs import AgentSpec
from tl_bandit_lab.studies.running.runner import run_plan


def grid(shapes=({},), **values):
    points = [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]
    return [shape | point for shape in shapes for point in points]


def candidates(env):
    """Twelve settings of each agent. The linear ones choose between two bases that suit the env's columns."""
    kind = env.setting.name
    if kind in ("TLContextualBandit-v0", "TLSelfSimilarBandit-v0"):
        bases = [{"grid": 6, "order": 2}, {"grid": 10, "order": 2}]
        crossed = [{"grid": 8, "order": 2}, {"grid": 16, "order": 2}]
    elif kind == "TLMixedBandit-v0":
        bases = [{"grid": 3, "order": 1}, {"grid": 3, "order": 2}]
        crossed = [
            {"grid": 13, "order": 1},
            {"grid": 4, "order": 2},
        ]  # it has no indicators, so knots part the categories
    else:
        bases = [{"grid": 2, "order": 1}, {"grid": 4, "order": 1}]
        crossed = [{"grid": 3, "order": 1}, {"grid": 8, "order": 1}]
    elimination = grid(confidence=[0.02, 0.06, 0.15, 0.25], holder_constant=[0.02, 0.08, 0.25])
    policies = [{"policy": "thompson", "exploration": 0.3}, {"policy": "thompson"}, {"policy": "ucb"}]
    return {
        "alg1": elimination,
        "alg2": elimination,
        "abse": elimination,
        "linucb": grid(alpha=[0.03, 0.1, 0.3, 1], ridge=[0.1, 1, 10]),
        "knn-ucb": grid(theta=[0.001, 0.01, 0.1, 1], phi=[0.1, 0.5, 2]),
        "arrow": grid(bases, epsilon=[0.0125, 0.05, 0.1], weighted=[True, False]),
        "self-tuning": grid(lipschitz=[0.1, 0.3, 1], width=[0.25, 0.5, 1, 2], warm_up=[50]),
        "hierarchical": grid([basis | policy for basis in bases for policy in policies], prior_sd=[0.03, 0.15]),
        "min-ucb": grid(bias=[0, 0.05, 0.2], exploration=[0.1, 0.3], bins=[3, 8]),
        "vw": grid(crossed, gamma_scale=[10, 100, 1000], learning_rate=[0.03, 0.15]),
        "bayesianbandits": grid(bases, prior_sd=[0.03, 0.1, 0.2], bonus=[0.5, 1.2]),
    }


def tune(folder):
    """For each env and agent, the setting with the least regret on the tuning seeds, with the log and without."""

    def specs(env):
        listed = candidates(env).items()
        return [AgentSpec(f"{maker} {i}", maker, each) for maker, own in listed for i, each in enumerate(own)]

    suite = load_suite("tuning", everything=True)
    regrets = finished(suite.plan(specs), folder).groupby(["env", "agent"])["regret"].mean()
    lines = []
    for maker in candidates(suite.envs[0]):
        chosen = []
        for env in suite.envs:
            own = candidates(env)[maker]
            for mode in ("", NO_LOG) if env.has_log else ("",):
                best = min(range(len(own)), key=lambda i: regrets[env.name, f"{maker} {i}{mode}"])
                chosen.append(f"    {json.dumps(env.name + mode, ensure_ascii=False)}: {json.dumps(own[best])}")
        lines.append(f'  "{maker}": {{\n' + ",\n".join(chosen) + "\n  }")
    SETTINGS.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def run(folder):
    trials = finished(load_suite("full", everything=True).plan(field_for), folder)
    trials["seconds"] = trials["seconds"].map("{:.2g}".format)
    trials.to_csv(RESULTS, index=False, compression={"method": "gzip", "mtime": 0})


def finished(plan, folder):
    results = run_plan(plan, out=folder, workers=None, progress=True)
    if failures := results.record.failure_report():
        sys.exit(failures)
    return trials_of(results)


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in ("tune", "run"):
        sys.exit(__doc__)
    {"tune": tune, "run": run}[sys.argv[1]](sys.argv[2])
