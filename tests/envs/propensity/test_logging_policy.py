import numpy as np
import pytest

from tl_bandit_envs.propensity.logging_policy import _surely_untried


@pytest.mark.parametrize(("rows_inside", "untried"), [(0, True), (3, False)])
def test_a_gap_is_untried_unless_its_few_rows_stand_for_it(rows_inside, untried):
    """Three rows with a propensity of 0.01 stand for all 300 of the gap."""
    gap = np.arange(1_000) < 300
    pulled = (np.arange(1_000) < rows_inside) | (np.arange(1_000) >= 650)
    assert _surely_untried(gap, pulled, np.where(gap, 0.01, 0.5)) == untried
