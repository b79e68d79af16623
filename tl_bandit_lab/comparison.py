"""Several agents on one env."""

from typing import Any

from tl_bandit_lab.entrants import entrants
from tl_bandit_lab.plan import Cell, Panel, Plan
from tl_bandit_lab.results import Results
from tl_bandit_lab.runner import run_plan
from tl_bandit_lab.settings import DEFAULT_ENV, setting

DEFAULT_AGENTS = ("auto", "alg1", "alg2", "abse", {"id": "alg1", "use_source": False}, "uniform")
DEFAULT_TRIALS = 20


def compare(
    agents: Any = DEFAULT_AGENTS,
    env_id: Any = DEFAULT_ENV,
    *,
    trials: int = DEFAULT_TRIALS,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
    **env_keywords: Any,
) -> Results:
    """Run each agent on the same `trials` problems, contexts and noise.

    Args:
        agents: a list of agents, or a dict from names to agents. An agent is an id, a class, a factory
            `f(task, seed=)`, "file.py:Class", or a dict of "id", an optional "name", and keywords.
        env_id: a Gymnasium id of ours, or a subclass of Problem.
        workers: how many processes to use; by default, one a core. The results do not depend on it.
        progress: whether to show a progress bar; by default, only on a terminal.

    An agent that fails loses only those trials. A warning and `Results.failures` say why.
    """
    plan = comparison_plan(agents, env_id, env_keywords, trials, seed)
    return run_plan(plan, workers=workers, progress=progress)._warned()


def comparison_plan(agents: Any, env_id: Any, env_keywords: dict[str, Any], trials: int, seed: int) -> Plan:
    chosen = setting(env_id, env_keywords)
    return Plan(chosen.name, [Panel(chosen.name, [Cell(chosen, entrants(agents))])], trials, seed)
