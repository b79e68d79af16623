"""Write docs/leaderboard.md and its picture from the stored results: `python benchmarks/leaderboard_page.py`."""
# ruff: noqa: E501

import textwrap
from pathlib import Path

from tl_bandit_lab.benchmark.board import Board
from tl_bandit_lab.benchmark.stored_results import stored_trials
from tl_bandit_lab.benchmark.suite import load_suite

DOCS = Path(__file__).parents[1] / "docs"
PAGE = """<!-- Written by benchmarks/leaderboard_page.py. -->
# Leaderboard

These are the scores on [the benchmark](benchmark.md), with 95% intervals. 0 is uniform play, and 1 is the best arm in every
round. A bare id is [that agent](agents.md) at its defaults. Seconds are for a median trial.

{scores}

![Every agent's score in each family, with and without the log](images/leaderboard.png)

## Where AutoTransfer wins and loses

Each row compares it with the best other agent in that family, paired by trial.

{verdicts}

{losses}

We wrote both AutoTransfer and this suite, and [set its constants](auto.md#how-its-constants-were-set) partly on these envs,
with other seeds. The mixed columns also have the form of one of its models. So its lead there says less than
a lead on your own problem would. No rival is made to follow a change, and all but `hierarchical` pool the sites.

It is also the slowest agent here. On the paper's shift and on the real sites, `hierarchical` does about as well and is far
quicker.

## What the log was worth

This is the score with the log, less the score without it.

{worth}

## Which ranks are settled

{widths}

A range of ranks means that the paired intervals do not settle the order within it.

{ranks}

## Method

Each env has {trials} trials. A tuned agent had twelve settings for each env, and got the one with the least regret in
{tuning_trials} trials on the tuning seeds. [store_suite.py](../benchmarks/store_suite.py) lists those settings, and
[tuned-1.json](../tl_bandit_lab/benchmark/tuned-1.json) has the choices. It was tuned again in the same way for
playing without the log. A wider search would help it somewhat. The agents that take the noise are told it on the simulated
envs; AutoTransfer is not.

`arrow`, `self-tuning`, `hierarchical` and `min-ucb` are our own versions of other papers' methods, with
[our adaptations](agents.md). `vw` and `bayesianbandits` are the libraries themselves, on our [spline features](agents.md#splines). The paper's
algorithms are made for far longer runs than these: see [its own experiments](reproduction.md).

Two newer bandits on pretrained models (arXiv 2605.10137 and 2608.06559) were not compared. Nor are Stable-Baselines3's
agents stored, since each takes seconds a trial; `tl-bandit benchmark ppo` runs one.

<!-- not run -->
```sh
pip install -e ".[peers,sites]"
python benchmarks/store_suite.py tune trials/tuning
python benchmarks/store_suite.py run trials/full
python benchmarks/leaderboard_page.py
```

That takes about three quarters of an hour on two AMD EPYC cores.
"""


def verdicts(board):
    lines = ["| Family | The best other agent | AutoTransfer's lead | Verdict |", "|---|---|---:|---|"]
    for family, rows in board.differences("auto").query("agent != 'auto'").groupby("family", sort=False):
        rival = rows.loc[rows["difference"].idxmax()]
        if rival.difference_high < 0:
            verdict = "It wins"
        elif rival.difference_low > 0:
            verdict = "**It loses**"
        else:
            verdict = "Ahead, but not settled" if rival.difference < 0 else "Behind, but not settled"
        lead = f"{-rival.difference:+.3f} ± {rival.difference_high - rival.difference:.3f}"
        lines.append(f"| {family} | {rival.agent} | {lead} | {verdict} |")
    return "\n".join(lines)


def losses(board):
    """A family's mean can hide an env."""
    lines = []
    for env in board._suite.envs:
        alone = board._suite._replace(envs=[env], questions={env.family: ""})
        rows = Board(alone, board.trials[board.trials["env"] == env.name], [], None, []).differences("auto")
        rival = rows.loc[rows["difference"].idxmax()]
        if rival.difference_low > 0:
            gap = f"{rival.difference:.3f} ± {rival.difference_high - rival.difference:.3f}"
            lines.append(f'- On "{env.name}", it is behind {rival.agent} by {gap}.')
    return "\n".join(["It has these settled losses on single envs.\n", *lines]) if lines else ""


def widths(board):
    summary = board.summary()
    widest = (summary["score_high"] - summary["score"]).groupby(summary["family"], sort=False).max()
    wide = ", ".join(f"{family} ({margin:.3f})" for family, margin in widest.items() if margin > 0.05)
    said = f"Some intervals reach further than 0.05 to either side, in these families: {wide}."
    return textwrap.fill(said if wide else "No interval reaches further than 0.05 to either side.", 120)


def stored_board():
    return Board(load_suite("full", everything=True), stored_trials(), [], None, [])


def page(board):
    tables = {
        name: board.table("markdown", measure)
        for name, measure in (("scores", "score"), ("worth", "log"), ("ranks", "rank"))
    }
    sizes = {"trials": load_suite("full").trials, "tuning_trials": load_suite("tuning").trials}
    return PAGE.format(**tables, **sizes, verdicts=verdicts(board), losses=losses(board), widths=widths(board))


if __name__ == "__main__":
    board = stored_board()
    (DOCS / "leaderboard.md").write_text(page(board), "utf-8")
    board.plot(DOCS / "images" / "leaderboard.png")
