"""Redraw the manual's own pictures: `python docs/site/pictures.py`. It needs the extras datasets and sites."""

import os
import re
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image
from sklearn.datasets import load_breast_cancer

from tl_bandit_lab import animate, plot_partition, run_trial

DOCS = Path(__file__).resolve().parents[1]
ROUGH = "TLSelfSimilarBandit-v0"


def row_of(count, name):
    figure = Figure(figsize=(3.1 * count, 3.3), layout="constrained")
    yield from figure.subplots(1, count)
    figure.savefig(DOCS / "images" / name, dpi=110)


def shift():
    for axes, gamma in zip(row_of(3, "gamma.png"), (0, 1, 4), strict=True):
        log = gym.make("TLContextualBandit-v0", gamma=gamma, n_source=3_000).unwrapped.task.source
        axes.scatter(*log.contexts.T, s=3, color="0.3")
        axes.set(title=f"The log's contexts at γ = {gamma}", xlim=(0, 1), ylim=(0, 1), aspect=1)


def smoothness():
    x = np.linspace(0, 1, 1_000)[:, None]
    for axes, beta in zip(row_of(3, "beta.png"), (0.3, 0.6, 1), strict=True):
        means = gym.make(ROUGH, dim=1, beta=beta, n_source=0).unwrapped.mean_rewards(x)
        axes.plot(x, means, linewidth=1, label=["arm 0", "arm 1"])
        axes.set(title=f"β = {beta}", xlabel="context", ylabel="mean reward")
        axes.legend(frameon=False)


def randomised_log():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"age": rng.integers(20, 80, 4_000), "weight": rng.normal(75, 12, 4_000)})
    rows["drug"], best = rng.choice(list("ABC"), 4_000), pd.cut(rows["age"], 3, labels=list("ABC"))
    return rows.assign(better=rng.random(4_000) < np.where(rows["drug"] == best, 0.8, 0.2))


def problems():
    sizes = {"n_arms": 3, "horizon": 3_000, "n_source": 3_000}
    replay = {"data": randomised_log(), "context": "age,weight", "arm": "drug", "reward": "better"}
    envs = dict.fromkeys(("TLContextualBandit-v0", ROUGH, "TLHardBandit-v0", "TLTabularBandit-v0"), sizes) | {
        "TLMixedBandit-v0": sizes | {"n_numbers": 2, "levels": [3]},
        "TLMarginBandit-v0": sizes | {"n_arms": 2, "dim": 2, "gamma": 2},
        "TLWheel-v0": {"source_radius": 0.7},
        "TLLinearBandit-v0": sizes | {"dim": 2},
        "TLMultiArmedBandit-v0": {"means": [0.2, 0.5, 0.55], "horizon": 400},
        "TLDatasetBandit-v0": {"data": load_breast_cancer(return_X_y=True), "shift": 2},
        "TLDiamonds-v0": {"horizon": 3_000},
        "TLSites-v0": {"table": "income"},
        "TLReplayBandit-v0": replay,
    }
    (DOCS / "images" / "envs").mkdir(exist_ok=True)
    for env_id, keywords in envs.items():
        env = gym.make(env_id, **keywords, render_mode="rgb_array")
        run_trial(env, "thompson" if (env.task.dim or 1) <= 2 else "linucb", loop="gym")
        Image.fromarray(env.render()).save(DOCS / "images" / "envs" / f"{env_id}.png", optimize=True)


def front_page():
    both = {"with the log": "alg1", "without the log": {"id": "alg1", "use_source": False}}
    problem = {"n_arms": 3, "beta": 1, "gamma": 3, "noise": 0.1, "horizon": 10_000, "n_source": 30_000}
    animate(both, ROUGH, DOCS / "images" / "transfer.gif", **problem)


def partition():
    env = gym.make(ROUGH, n_arms=3, horizon=8_000, n_source=8_000)
    plot_partition(run_trial(env, "alg1").agent, DOCS / "images" / "partition.png")


def from_page(page, *names):
    """Run a page's own Python, so that its pictures match its code."""
    code = "".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        exec(code[: code.index("\n", code.index(f'"{names[-1]}"'))], {"__name__": "__main__"})
        for name in names:
            (DOCS / "images" / name).write_bytes(Path(name).read_bytes())
        os.chdir(DOCS)


if __name__ == "__main__":
    front_page()
    shift()
    smoothness()
    problems()
    partition()
    from_page(DOCS.parent / "README.md", "compare.png")
    from_page(DOCS / "tutorial.md", "regret.png", "tuning.png")
    from_page(DOCS / "research.md", "rate.png")
    from_page(DOCS / "planning.md", "forecast.png")
