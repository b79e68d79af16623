"""The agents that everyone is compared with: their settings, and their stored results."""

import functools
import json
from typing import TYPE_CHECKING, Any

from tl_bandit_lab.benchmark.suite import FOLDER, NO_LOG, UNIFORM, VERSION, Env, without_log
from tl_bandit_lab.studies.keys.configuration import series_key
from tl_bandit_lab.studies.plans.agent_specs import AgentSpec
from tl_bandit_lab.studies.results.results import Results

if TYPE_CHECKING:
    import pandas as pd

AT_DEFAULTS = ("auto", "alg1", "alg2", "linucb", "source-greedy", UNIFORM)
SETTINGS, RESULTS = FOLDER / f"tuned-{VERSION}.json", FOLDER / f"results-{VERSION}.csv.gz"
COLUMNS = ["env", "agent", "trial", "regret", "seconds", "key"]


def field_for(env: Env) -> list[AgentSpec]:
    """A tuned agent is tuned again for playing without the log, or the log would seem to be worth more than it is."""
    field = [AgentSpec(maker, maker, {}) for maker in AT_DEFAULTS]
    for maker, by_env in tuned_settings().items():
        field.append(AgentSpec(f"{maker} (tuned)", maker, by_env[env.name]))
        if env.has_log:
            field.append(without_log(AgentSpec(f"{maker} (tuned)", maker, by_env[env.name + NO_LOG])))
    return field


@functools.cache
def tuned_settings() -> dict[str, dict[str, dict[str, Any]]]:
    """By agent and env."""
    return json.loads(SETTINGS.read_text("utf-8"))


def stored_trials() -> "pd.DataFrame":
    import pandas as pd

    return pd.read_csv(RESULTS, dtype={"key": str})


def trials_of(results: Results) -> "pd.DataFrame":
    """A row for each finished trial. Its key is a hash of the env, the agent, their revisions and the seed."""
    import pandas as pd

    layout, rows = results.record.layout, []
    cells = {panel["name"]: panel["cells"][0] for panel in layout["panels"]}
    for series in results.record.series:
        key = series_key(cells[series.panel], series.agent, layout["seed"])[:12]
        rows += [(series.panel, series.agent, t, each.regret, each.seconds, key) for t, each in series.finished.items()]
    return pd.DataFrame(rows, columns=COLUMNS)
