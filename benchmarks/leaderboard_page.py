"""Write both suites' tables into docs/results.md, and draw their pictures: `python benchmarks/leaderboard_page.py`."""

import re
import textwrap
from pathlib import Path

from tl_bandit_lab.benchmark.board import Board
from tl_bandit_lab.benchmark.stored_results import stored_trials
from tl_bandit_lab.benchmark.suite import load_suite

DOCS = Path(__file__).parents[1] / "docs"
BLOCK = re.compile(r"(<!-- (scores|verdicts): (\w+) -->\n).*?(?=<!-- end -->)", re.DOTALL)


def verdicts(board):
    lines = ["| Family | The best other agent | AutoTransfer's lead | Verdict | What its log added |"]
    lines.append("|---|---|---:|---|---:|")
    added = board.summary().query("agent == 'auto'").set_index("family")["log"]
    for family, rows in board.differences("auto").query("agent != 'auto'").groupby("family", sort=False):
        rival = rows.loc[rows["difference"].idxmax()]
        if rival.difference_high < 0:
            verdict = "It wins"
        elif rival.difference_low > 0:
            verdict = "**It loses**"
        else:
            verdict = "Ahead, but not settled" if rival.difference < 0 else "Behind, but not settled"
        lead = f"{-rival.difference:+.3f} ± {rival.difference_high - rival.difference:.3f}"
        lines.append(f"| {family} | {rival.agent} | {lead} | {verdict} | {added[family]:.2f} |")
    return "\n".join(lines)


def losses(board):
    """A family's mean can hide an env."""
    lines = []
    for env in board._suite.envs:
        alone = board._suite._replace(envs=[env], questions={env.family: ""})
        rows = Board(alone, board.trials[board.trials["env"] == env.name], [], None, []).differences("auto")
        rival = rows.loc[rows["difference"].idxmax()]
        if rival.difference_low > 0:
            lines.append(f'"{env.name}" ({rival.difference:.2f})')
    if not lines:
        return ""
    return textwrap.fill(f"On single envs, it is surely behind the best rival in {', '.join(lines)}.", 120)


def stored_board(name):
    suite = load_suite(name, everything=True)
    return Board(suite, stored_trials(suite.benchmark), [], None, [])


def page():
    boards = {name: stored_board(name) for name in ("full", "outside")}

    def filled(block):
        opening, kind, board = block[1], block[2], boards[block[3]]
        text = board.table() if kind == "scores" else f"{verdicts(board)}\n\n{losses(board)}"
        return f"{opening}\n{text}\n\n"

    return BLOCK.sub(filled, (DOCS / "results.md").read_text("utf-8"))


if __name__ == "__main__":
    (DOCS / "results.md").write_text(page(), "utf-8")
    stored_board("full").plot(DOCS / "images" / "leaderboard.png")
    stored_board("outside").plot(DOCS / "images" / "leaderboard-outside.png")
