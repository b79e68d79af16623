"""Running and reporting: trials, comparisons, studies, results and plots."""

from tl_bandit_lab import shadowing  # noqa: F401  (first, so that its message comes before any other)
from tl_bandit_lab.checker import check_agent
from tl_bandit_lab.comparison import compare
from tl_bandit_lab.partition_plot import plot_partition
from tl_bandit_lab.results import Results
from tl_bandit_lab.runner import load_results
from tl_bandit_lab.study import Study
from tl_bandit_lab.trial import AgentError, Trial, run_trial

__all__ = [
    "AgentError",
    "Results",
    "Study",
    "Trial",
    "check_agent",
    "compare",
    "load_results",
    "plot_partition",
    "run_trial",
]
