"""A labelled table as a bandit."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from tl_bandit_envs import checks
from tl_bandit_envs.problems.base import Rounds
from tl_bandit_envs.problems.from_table import TableProblem
from tl_bandit_envs.problems.source_policy import draw_arms, kappa_policy
from tl_bandit_envs.task import SourceData, Task


class Dataset(TableProblem):
    """A labelled table: an arm pays 1 if it is the row's label, else 0. Regret is against the label.

    The log pulls one arm on each source row, with the given κ. An episode is one shuffled pass over the target's rows.
    """

    keywords: ClassVar[tuple[str, ...]] = ("label", "label_cuts", "kappa", *TableProblem.keywords)
    label: str | None = None
    label_cuts: Sequence[float] | None = None
    kappa = 1.0

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.kappa = checks.number("kappa", self.kappa, 0, 1)
        if self.data is not None and self.target is None and self.split is None:
            raise TypeError("say which rows are the target: give target= (a second table) or split= (a column)")
        cuts = None if self.label_cuts is None else np.unique(checks.numeric_array("label_cuts", self.label_cuts))
        if cuts is not None and not (len(cuts) and np.isfinite(cuts).all()):
            raise ValueError(f"label_cuts must be one or more numbers, got {self.label_cuts!r}")
        self.outline = Task(**self._load(("label",), arm=self.label, cuts=cuts), noise=0.5, kappa=self.kappa)
        if cuts is not None and self._source and len(np.union1d(self._source.arms, self._target.arms)) <= len(cuts):
            raise ValueError(f"label_cuts are the borders between classes, and {cuts.tolist()} leaves a class empty")

    def _draw_source(self, seed: np.random.SeedSequence) -> SourceData:
        assert self._source is not None
        rng = np.random.default_rng(seed)
        logged = self._source.at(self._logged_rows(rng))
        arms, propensities = draw_arms(rng, kappa_policy(self.outline.n_arms, self.kappa), len(logged.arms))
        return SourceData(logged.contexts, arms, arms == logged.arms, propensities, logged.sites)

    def _rounds(self, rows: np.ndarray, coins: np.ndarray) -> Rounds:
        rewards = (self._target.arms[rows, None] == np.arange(self.outline.n_arms)).astype(np.float64)
        return Rounds(self._target.contexts[rows].astype(np.float32), rewards, rewards)


class Diamonds(Dataset):
    """Tell a diamond's cut from its depth, table and carat. The source is the clearest stones, the target the least.

    The table is ggplot2's `diamonds`, read from the plotnine package (extra `datasets`).
    """

    keywords = ("kappa", "horizon", "n_source", "problem_seed")
    context = ("depth", "table", "carat")
    label = "cut"
    arm_names = ("Fair to Very Good", "Premium", "Ideal")
    split = "clarity"
    source_values = ("IF", "VVS1", "VVS2")
    target_values = ("SI2", "I1")

    def _load(self, required: tuple[str, ...], **roles: Any) -> dict[str, Any]:
        import pandas as pd

        package = find_spec("plotnine")  # importing it would take seconds
        if package is None or package.origin is None:
            raise ImportError('the diamonds table comes with plotnine. In the clone, run: pip install ".[datasets]"')
        table = pd.read_csv(Path(package.origin).parent / "data" / "diamonds.csv")
        self.data = table.assign(cut=table["cut"].where(table["cut"].isin(self.arm_names), self.arm_names[0]))
        return super()._load(required, **roles)
