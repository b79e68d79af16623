"""Does AutoTransfer ever lock on a wrong arm? Its regret over uniform play's, on 100 instances with no log."""

from tl_bandit_lab import compare

if __name__ == "__main__":
    trials = compare(["auto", "uniform"], trials=100, n_arms=4, n_source=0).trials
    regret = trials.pivot(index="trial", columns="agent", values="regret")
    shares = regret["auto"] / regret["uniform"]
    print(f"median {shares.median():.4f}, worst {shares.max():.4f}")
