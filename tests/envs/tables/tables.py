"""Small made-up tables, and ways to compare what is read from them."""

import numpy as np
import pandas as pd

from tl_bandit_envs import read_log

ROWS = np.arange(60)


def table(**columns):
    """Sixty rows. Each keyword sets a column, whose values repeat to fill it."""
    columns = {"x": 20 + ROWS * 7 % 60, "arm": ["Active", "Placebo"], "y": ROWS % 7 / 4} | columns
    return pd.DataFrame({name: [values[i % len(values)] for i in ROWS] for name, values in columns.items()})


def read(data, context="x", **options):
    return read_log(data, context, "arm", "y", **options)


def assert_same(log, clean):
    assert log.arm_names == clean.arm_names
    for name in ("contexts", "arms", "rewards"):
        np.testing.assert_allclose(getattr(log.source, name), getattr(clean.source, name), atol=1e-7)
