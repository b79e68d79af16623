"""Tune the peers on the mixed problems and tables, and write field.toml: `python benchmarks/tune_field.py OUT`.

Tuning uses seed 1, and the leaderboard seed 0. Run recipes.py first.
"""

import sys

import pandas as pd
from tune_peers import HERE, grid, toml

from tl_bandit_lab import Study

MIXED = {"id": "TLMixedBandit-v0"}
LONGER = {"n_source": 20_000, "horizon": 10_000}


def table(name, **sizes):
    columns = pd.read_csv(HERE / f"tables/{name}.csv", nrows=0).columns.drop(["label", "part"])
    split = {"label": "label", "split": "part", "source_values": "source", "missing": "fill", "n_source": 0}
    return {"id": "TLDatasetBandit-v0", "data": f"tables/{name}.csv", "context": list(columns), **split, **sizes}


def problems():
    yield "mixed", MIXED
    yield "mixed, site offset", MIXED | {"site_offset": 1, "interactions": 3}
    yield "mixed, clicks", MIXED | LONGER | {"outcome": "clicks"}
    yield "mixed, revenue", MIXED | LONGER | {"outcome": "revenue"}
    for name in ("adult", "magic", "mushroom", "shuttle", "covertype", "warfarin"):
        yield name, table(name, **{} if name in ("mushroom", "warfarin") else {"horizon": 10_000})


def candidates(problem):
    leaves = [10, 50] if problem.startswith("mixed") else [1, 4]
    yield "LinUCB, tuned", "linucb", grid(alpha=[0.03, 0.1, 0.3, 1], ridge=[0.1, 3])
    yield "Bagged trees", "trees", grid(min_leaf=leaves, votes=[12], explore=[0.1, 1])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    lines = ["# Written by tune_field.py.", 'title = "Mixed problems and tables"', "trials = 5"]
    lines.append('agents = ["auto", "linucb", "uniform"]')
    for problem, env in problems():
        lines += ["", "[[envs]]", *(f"{key} = {toml(value)}" for key, value in ({"name": problem} | env).items())]
        lines.append("agents = [")
        for name, agent_id, settings in candidates(problem):
            settings = [{"id": agent_id} | each for each in settings]
            regret = Study(env, settings, trials=1, seed=1, folder=HERE).run(sys.argv[1]).summary().regret
            lines.append(f"    {toml({'name': name} | settings[regret.idxmin()])},")
            print(problem, regret.round().tolist(), flush=True)
        lines.append("]")
    (HERE / "field.toml").write_text("\n".join(lines) + "\n")
