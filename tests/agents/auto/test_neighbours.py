"""Arms whose names are numbers."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import agents
from agents.auto.models.additive.regression import solve, with_curves
from agents.auto.ordered_arms import Neighbours, numbers_in
from tests.support import share_of_regret
from tl_bandit_envs import SourceData, Task


def test_numbers_are_read_with_their_units():
    names = ["5", "-2.5", "$1,200", "9,99 €", "0,125", "10%", "1 000 000", ".5 mg", "1e-05", "placebo", "2 for 1"]
    assert [numbers_in([name])[0] for name in names] == pytest.approx(
        [5, -2.5, 1200, 9.99, 0.125, 10, 1e6, 0.5, 1e-5, np.nan, np.nan], nan_ok=True
    )
    assert Neighbours.of(None) is Neighbours.of(["1", "2", "3", "none"]) is None
    shapes, similarity = Neighbours.of(["none", "10 mg", "1 mg", "5 mg", "2 mg"])
    assert not shapes[0].any() and similarity[0].tolist() == [1, 0, 0, 0, 0] and similarity[1, 3] > similarity[1, 2]


def test_curves_over_the_arms_are_part_of_one_bayesian_regression():
    rng, n_arms, size = np.random.default_rng(0), 3, 4
    features, rewards, design = rng.normal(size=(3, 9, size)), rng.normal(size=(3, 9)), rng.normal(size=(3, size, 2))
    grams, moments = features.transpose(0, 2, 1) @ features, (rewards[:, None] @ features)[:, 0]
    variances, own = rng.random((2, size)), rng.random(2)
    rest, means, root = with_curves(solve(grams, moments, variances), grams, moments, design, own)

    flat = design.reshape(n_arms * size, 2)
    prior = np.kron(np.ones((3, 3)), np.diag(variances[0])) + np.kron(np.eye(3) - 1 / 3, np.diag(variances[1]))
    covariance = np.linalg.inv(np.linalg.inv(prior + flat * own @ flat.T) + block_diag(*grams))
    assert (rest.effects + design @ means).ravel() == pytest.approx(covariance @ moments.ravel())
    inverse, extra = rest.inverses[0], (rest.extra + design @ root)[0]
    assert inverse - inverse @ rest.coupling @ inverse + extra @ extra.T == pytest.approx(covariance[:size, :size])


def dosing(seed, named, shuffled):
    """Twenty doses, of which the log has three."""
    rng = np.random.default_rng(seed)
    doses = rng.permutation(20) if shuffled else np.arange(20)
    x, arms = rng.random((1_600, 3)), rng.choice([2, 5, 17], 800)
    means = -(((doses - 7 - 6 * x[:, :1]) / 6) ** 2)
    rewards = rng.normal(means, 1)
    log = SourceData(x[:800], arms, rewards[np.arange(800), arms])
    task = Task(n_arms=20, horizon=800, dim=3, source=log, arm_names=[f"{k} mg" for k in range(20)] if named else None)
    return share_of_regret(agents.AutoTransfer(task, seed=seed), x[800:], means[800:], rewards[800:])


@pytest.mark.parametrize(("shuffled", "bound"), [(False, 0.75), (True, 1.15)], ids=["doses", "labels"])
@pytest.mark.slow
@pytest.mark.usefixtures("small_models")
def test_doses_share_strength_and_labels_lose_little(shuffled, bound):
    named, unnamed = (np.mean([dosing(seed, each, shuffled) for seed in range(3)]) for each in (True, False))
    assert named < bound * unnamed


def test_a_name_in_other_words_and_a_far_number_are_nobodys_neighbours():
    assert numbers_in(["Rs.100", "Rs.99.5", "Rs.\N{MINUS SIGN}5"]).tolist() == [100, 99.5, -5]
    assert numbers_in(["250 mg", "1 g", "500 mg", "arm 3"]) == pytest.approx([250, np.nan, 500, np.nan], nan_ok=True)
    near, far = (Neighbours.of(["1", "2", "3", "4", last]).similarity[3, 4] for last in ("5", "1000"))
    assert near == pytest.approx(np.exp(-2 * (6 / 5) ** 2)) and far < 1e-9
