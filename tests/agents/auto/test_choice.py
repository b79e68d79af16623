"""The choice and the models' weights, against what they are meant to be."""

import numpy as np
import pytest
from scipy.stats import norm

from agents.auto.choice import SPREAD, Choice, chances_of_being_best
from agents.auto.rewards import hopes_of
from agents.auto.rows import Rows
from agents.auto.stacking import Stacking
from agents.auto.trust.doubt import Doubt

POINTS = np.random.default_rng(0).random((40_000, 2))


def nudges(doubt, counts=(9, 9, 9), wanted=2):
    return Choice.of(0, (1, 1), doubt, np.array(counts), np.full(3, wanted), np.zeros(3)).nudges(POINTS, 0)


def test_a_doubted_arm_is_nudged_as_often_and_as_far_as_the_doubt_says():
    leans = np.array([0.5, 0, -1])
    found = nudges(Doubt(leans, np.zeros(3), np.array([0, 0.1, 0.5]), np.array([1, 2, 3.0]), 0.0)) - leans
    assert (found != 0).mean(axis=0) == pytest.approx([0, 0.1, 0.5], abs=0.01)
    moved = found[found[:, 2] != 0, 2]
    assert np.quantile(moved, [0.1, 0.5, 0.9]) == pytest.approx(norm(0, 3).ppf([0.1, 0.5, 0.9]), abs=0.15)


def test_an_arm_on_trial_gets_its_even_share_and_flattery_any_arm():
    assert (nudges(Doubt.none(3), (9, 0, 9)) == np.inf).mean(axis=0) == pytest.approx([0, 1 / 3, 0], abs=0.01)
    assert (nudges(Doubt.none(3)._replace(flattery=0.3)) == np.inf).mean(axis=0) == pytest.approx(0.1, abs=0.01)


def test_between_two_arms_the_chances_are_thompson_samplings():
    found = chances_of_being_best(np.array([[1, 0.5]]), np.array([[0.3, 0.4]]), np.ones((1, 2), bool))
    assert found[0, 1] == pytest.approx(norm.cdf(-0.5 / (SPREAD * 0.5)))


def test_models_with_independent_errors_are_weighted_by_their_precisions():
    stacking, variances = Stacking(), np.array([2, 10 / 3, 5])
    stacking.record(np.random.default_rng(0).normal(0, np.sqrt(variances), (8_000, 3)))
    stacking.weigh([0, 1, 2])
    assert stacking.weights == pytest.approx([0.5, 0.3, 0.2], abs=0.03) and stacking.noise == pytest.approx(1, abs=0.05)


def test_a_hopeless_model_that_is_awake_keeps_a_weight_to_divide_by():
    stacking = Stacking()
    stacking.record(np.random.default_rng(0).normal(0, [1, 1e-6, 1], (8_000, 3)))
    stacking.weigh([0, 1, 2])
    assert 0 < stacking.weights[0] < 1e-9


def test_only_an_arm_that_never_paid_has_hope():
    rows = Rows.of(np.zeros((30, 1)), np.arange(30) % 2, (np.arange(30) % 5 == 0) * (np.arange(30) % 2 == 0) * 1.0)
    assert hopes_of(rows, 2) == pytest.approx([0, 2.5 * np.sqrt(0.1 * 0.9 / 16) * 0.9])
