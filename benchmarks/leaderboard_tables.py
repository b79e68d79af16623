"""Print the tables of docs/leaderboard.md from stored results: `python benchmarks/leaderboard_tables.py OUT`."""

import sys

import numpy as np

from tl_bandit_lab import load_results
from tl_bandit_lab.results.tables import figure

PEERS = ["bayesianbandits", "Vowpal Wabbit", "MABWiser", "DQN", "PPO", "A2C"]


def show(summary, problems, measure, spell):
    """A row for each agent, with the best of each column in bold."""
    rows = summary[summary.env.isin(problems)]
    means, highs = (
        rows.pivot_table(name, "agent", "env", sort=False)[problems] for name in (measure, f"{measure}_high")
    )
    best = means.min() if measure == "regret" else means.max()
    print(f"\n| Agent | {' | '.join(problems)} |\n|{'---|' * (len(problems) + 1)}")
    for agent in sorted(means.index, key=lambda name: (not name.startswith("auto"), name not in PEERS)):
        cells = []
        for problem in problems:
            mean, high = means.at[agent, problem], highs.at[agent, problem]
            text = "" if np.isnan(mean) else f"{spell(mean)} ± {spell(high - mean)}"
            cells.append(f"**{text}**" if mean == best[problem] else text)
        print(f"| {agent} | {' | '.join(cells)} |")
    if measure == "regret":
        ratios = means.loc["auto"] / means.reindex(PEERS).min()
        print(f"| *auto over the best peer* | {' | '.join(f'{ratio:.2f}' for ratio in ratios)} |")
        print(f"\nThe geometric mean of the last row is {np.exp(np.log(ratios).mean()):.2f}.")


if __name__ == "__main__":
    results = load_results(sys.argv[1])
    summary = results.summary()
    problems = summary.env.unique().tolist()
    show(summary, problems[:4], "regret", figure)
    show(summary, problems[4:12], "regret", figure)
    show(summary, problems[12:], "reward", "{:.3f}".format)
    against = results.differences("alg1").query("agent == 'auto' and regret_low > 0").env.tolist()
    print(f"\nauto has more regret than alg1, beyond the paired interval, on: {', '.join(against) or 'no problem'}.")
