"""What a comparison or study consists of: panels of cells, each a setting and the agents that meet in it."""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from tl_bandit_envs import checks
from tl_bandit_lab.configuration import digest
from tl_bandit_lab.entrants import Entrant
from tl_bandit_lab.jobs import Job
from tl_bandit_lab.settings import Setting

MAX_TRIALS = 1_000_000  # over all cells and agents

# A plan as JSON-plain data. It holds no code, and is all that Results needs to arrange outcomes.
Layout = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    setting: Setting
    entrants: list[Entrant]
    x: Any = None  # the value of the panel's swept keyword


@dataclass(frozen=True)
class Panel:
    name: str
    cells: list[Cell]
    swept: str | None = None


@dataclass(frozen=True)
class Plan:
    """Building one checks every setting and agent, so that nothing runs if anything is wrong."""

    title: str
    panels: list[Panel]
    trials: int
    seed: int

    def __post_init__(self) -> None:
        vars(self).update(trials=checks.integer("trials", self.trials, 1), seed=checks.integer("seed", self.seed, 0))
        cells = [cell for panel in self.panels for cell in panel.cells]
        checks.integer("trials × settings × agents", self.trials * sum(len(c.entrants) for c in cells), 0, MAX_TRIALS)
        for cell in cells:
            if not cell.entrants:
                raise ValueError("name at least one agent")
            outline = cell.setting.outline()
            for entrant in cell.entrants:
                entrant.check(outline)

    @cached_property
    def layout(self) -> Layout:
        def describe(cell: Cell) -> dict[str, Any]:
            agents = {entrant.name: entrant.configuration for entrant in cell.entrants}
            return {"x": cell.x, "env": cell.setting.configuration, "agents": agents}

        panels = [
            {"name": panel.name, "swept": panel.swept, "cells": [describe(cell) for cell in panel.cells]}
            for panel in self.panels
        ]
        return {"title": self.title, "trials": self.trials, "seed": self.seed, "panels": panels}

    def jobs(self, done: Container[str]) -> Iterator[tuple[Job, list[str]]]:
        """The jobs still to run, trial by trial, each with its agents' keys. Cells with one setting share a job."""
        merged: dict[str, tuple[Setting, dict[str, Entrant]]] = {}
        for panel, described in zip(self.panels, self.layout["panels"], strict=True):
            for cell, configured in zip(panel.cells, described["cells"], strict=True):
                _, by_series = merged.setdefault(digest(configured["env"]), (cell.setting, {}))
                for entrant in cell.entrants:
                    by_series[series_key(configured, entrant.name, self.seed)] = entrant
        for trial in range(self.trials):
            for setting, by_series in merged.values():
                keyed = {trial_key(series, trial): entrant for series, entrant in by_series.items()}
                keys = [key for key in keyed if key not in done]
                if keys:
                    yield Job(setting, tuple(keyed[key] for key in keys), self.seed, trial), keys


def series_key(cell: dict[str, Any], agent: str, seed: int) -> str:
    return digest(cell["env"], cell["agents"][agent], seed)


def trial_key(series: str, trial: int) -> str:
    """A hash of a trial's whole configuration."""
    return digest(series, trial)
