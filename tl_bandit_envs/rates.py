"""The paper's minimax rate (Theorems 1 and 2), without its unknown constant."""

from tl_bandit_envs import checks


def effective_source_size(
    n_source: float, *, dim: int = 2, beta: float = 0.8, gamma: float = 1.0, kappa: float = 1.0
) -> float:
    """How many target rounds the log is worth: (κ n_P)^((d + 2β) / (d + 2β + γ))."""
    exponent = checks.integer("dim", dim, 1) + 2 * checks.number("beta", beta, 0, 1, above=True)
    rows = checks.number("kappa", kappa, 0, 1) * checks.number("n_source", n_source)
    return rows ** (exponent / (exponent + checks.number("gamma", gamma)))


def minimax_rate(
    horizon: float,
    n_source: float = 0,
    *,
    dim: int = 2,
    beta: float = 0.8,
    alpha: float = 1.0,
    gamma: float = 1.0,
    kappa: float = 1.0,
) -> float:
    """The order of the best possible worst-case regret: n_Q (n_Q + effective size)^(-β(1 + α) / (d + 2β))."""
    worth = effective_source_size(n_source, dim=dim, beta=beta, gamma=gamma, kappa=kappa)
    alpha = checks.number("alpha (alpha · beta may not exceed dim)", alpha, 0, dim / beta)
    return checks.number("horizon", horizon, 1) * (horizon + worth) ** (-beta * (1 + alpha) / (dim + 2 * beta))
