"""All the paper's study files as one plan, so that panels with a common setting share its trials."""

from dataclasses import replace
from pathlib import Path

from tl_bandit_lab.design.plan import Plan
from tl_bandit_lab.running.study import Study

TITLE = "Transfer Learning for Contextual Multi-armed Bandits, reproduced"


def paper_plan(trials: int | None = None) -> Plan:
    paths = sorted(Path(__file__).parent.glob("*.toml"), key=lambda path: (path.stem == "extras", path.stem))
    plans = {path.stem: Study.from_file(path, trials=trials)._plan for path in paths}
    panels = [replace(panel, figure=stem) for stem, plan in plans.items() for panel in plan.panels]
    return Plan(TITLE, panels, plans["extras"].trials, plans["extras"].seed, paper=True)
