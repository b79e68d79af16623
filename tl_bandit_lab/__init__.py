"""Running and reporting: trials, comparisons, studies, results and plots."""

from tl_bandit_lab import shadowing  # noqa: F401  (first, so that its message comes before any other)
from tl_bandit_lab.benchmark.board import Board
from tl_bandit_lab.benchmark.run import benchmark
from tl_bandit_lab.campaign.campaign import Campaign
from tl_bandit_lab.offpolicy.evaluation import Evaluation, evaluate
from tl_bandit_lab.offpolicy.rules.explaining import explain
from tl_bandit_lab.offpolicy.rules.rules import Rules
from tl_bandit_lab.paper import claims  # noqa: F401  (adds the claims to the paper's report)
from tl_bandit_lab.studies.check_agent import check_agent
from tl_bandit_lab.studies.results.partition_plot import plot_partition
from tl_bandit_lab.studies.results.results import Results, load_results
from tl_bandit_lab.studies.run_trial import run_trial
from tl_bandit_lab.studies.study import Study, compare
from tl_bandit_lab.studies.trials.trial import AgentError, Trial

__all__ = [
    "AgentError",
    "Board",
    "Campaign",
    "Evaluation",
    "Results",
    "Rules",
    "Study",
    "Trial",
    "benchmark",
    "check_agent",
    "compare",
    "evaluate",
    "explain",
    "load_results",
    "plot_partition",
    "run_trial",
]
