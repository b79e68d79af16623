"""How the first three releases spelt a user's code in a key. It is frozen: it serves only to resume their studies.

Their fingerprints held the module of each name of ours, and the methods that `Agent` then put into its subclasses.
"""

import types
from typing import NamedTuple

_HOMES = {
    "agents.adapters.bayesian_bandits": "BayesianBandits",
    "agents.adapters.mabwiser": "MABWiser",
    "agents.adapters.sb3": "A2C DQN PPO",
    "agents.adapters.sb3_warm_start": "warm_start",
    "agents.adapters.scikit_learn": "ScikitLearn",
    "agents.adapters.trees": "BaggedTrees",
    "agents.adapters.vowpal_wabbit": "VowpalWabbit",
    "agents.auto.agent": "AutoTransfer",
    "agents.base": "Agent _play _predict _learn_many _probabilities",
    "agents.baselines.grid": "UCB EpsilonGreedy Thompson",
    "agents.baselines.knn_ucb": "KNNUCB",
    "agents.baselines.linucb": "LinUCB",
    "agents.baselines.source_greedy": "SourceGreedy",
    "agents.baselines.uniform": "Uniform",
    "agents.decisions": "Decision",
    "agents.doubling": "Doubling",
    "agents.elimination.abse": "ABSE",
    "agents.elimination.adaptive": "AdaptiveTransfer",
    "agents.elimination.minimax": "MinimaxTransfer",
    "agents.elimination.tabular": "TabularTransfer",
    "agents.registry": "make",
    "agents.storage": "load",
    "agents.transfer.arrow": "ARRoW",
    "agents.transfer.hierarchical": "Hierarchical",
    "agents.transfer.min_ucb": "MinUCB",
    "agents.transfer.self_tuning": "SelfTuning",
    "tl_bandit_envs.data.columns.categories": "Categories",
    "tl_bandit_envs.data.columns.encoder": "Encoder Numbers YesNoWithGap",
    "tl_bandit_envs.data.columns.profiles": "NumberProfile CategoryProfile",
    "tl_bandit_envs.data.log": "Log read_log",
    "tl_bandit_envs.data.minari": "from_minari",
    "tl_bandit_envs.env": "BanditEnv",
    "tl_bandit_envs.minari": "to_minari",
    "tl_bandit_envs.problems.base": "Problem",
    "tl_bandit_envs.problems.custom": "CustomProblem",
    "tl_bandit_envs.rates": "effective_source_size minimax_rate",
    "tl_bandit_envs.registry": "register_problem",
    "tl_bandit_envs.task": "SourceData Task",
    "tl_bandit_lab.benchmark.board": "Board",
    "tl_bandit_lab.benchmark.running": "benchmark",
    "tl_bandit_lab.campaign.campaign": "Campaign",
    "tl_bandit_lab.comparison": "compare",
    "tl_bandit_lab.design.agent_check": "check_agent",
    "tl_bandit_lab.design.ready_made": "Trained",
    "tl_bandit_lab.design.trained_models": "TrainedModel",
    "tl_bandit_lab.evaluation.rules.explaining": "explain",
    "tl_bandit_lab.evaluation.rules.rules": "Rules",
    "tl_bandit_lab.evaluation.value": "Evaluation evaluate",
    "tl_bandit_lab.results.partition_plot": "plot_partition",
    "tl_bandit_lab.results.results": "Results load_results",
    "tl_bandit_lab.running.study": "Study",
    "tl_bandit_lab.trial": "AgentError Trial run_trial",
}
_FIRST_HOMES = {
    "tl_bandit_envs.data.minari": "to_minari",
    "tl_bandit_lab.checker": "check_agent",
    "tl_bandit_lab.partition_plot": "plot_partition",
    "tl_bandit_lab.results": "Results",
    "tl_bandit_lab.runner": "load_results",
    "tl_bandit_lab.study": "Study",
}
_METHODS = ("_play", "_predict", "_learn_many", "_probabilities")
_STAND_INS = {name: types.FunctionType((lambda: None).__code__, globals(), name) for name in _METHODS}


class Release(NamedTuple):
    homes: dict[str, str]  # by name
    added_methods: tuple[str, ...]
    marks_repeats: bool  # whether an object that was met a second time counted

    def members_of_agent(self, members: dict[str, object]) -> dict[str, object]:
        """What a subclass of `Agent` with those members of its own then held, in order."""
        added = self.added_methods if "act" in members or "update" in members else ()
        own = {name: value for name, value in members.items() if name != "__abstractmethods__"}
        for name in added:
            if name != "_probabilities" or "act" in members:
                own.setdefault(name, _STAND_INS[name])
        return own | members


def _by_name(homes: dict[str, str]) -> dict[str, str]:
    return {name: module for module, names in homes.items() for name in names.split()}


RELEASES = (  # the latest first
    Release(_by_name(_HOMES), _METHODS, marks_repeats=True),
    Release(_by_name(_HOMES), _METHODS, marks_repeats=False),
    Release(_by_name(_HOMES) | _by_name(_FIRST_HOMES), _METHODS[:2], marks_repeats=False),
)
