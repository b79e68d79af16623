import dataclasses

import numpy as np
import pytest

from tl_bandit_envs import SourceData, Task

GOOD = {"contexts": [[0, 1], [0.5, 0.2]], "arms": [0, 2], "rewards": [-3, 7.5]}


def test_source_is_a_read_only_copy_and_needs_no_propensities():
    contexts = np.array(GOOD["contexts"])
    source = SourceData(contexts, GOOD["arms"], GOOD["rewards"])
    contexts[0, 0] = 0.9
    assert (len(source), source.contexts[0, 0], source.propensities) == (2, 0, None)
    with pytest.raises(ValueError, match="read-only"):
        source.rewards[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        source.arms = np.zeros(2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"contexts": [[0, 1], [0.5, 1.2]]}, r"\[0, 1\], but row 1 has 1.2"),
        ({"contexts": [[0, np.nan], [0.5, 1]]}, "row 0 has NaN"),
        ({"contexts": [[0, 1], [0.5]]}, "rectangular"),
        ({"contexts": [0.5, 0.2]}, "are states"),
        ({"arms": [0, 1.5]}, "whole numbers"),
        ({"arms": ["a", "b"]}, "must be numbers"),
        ({"rewards": [1, np.inf]}, "finite"),
        ({"rewards": [1]}, "2 arms but 1 rewards"),
        ({"propensities": [0.5, 0]}, "above 0"),
    ],
)
def test_bad_source_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        SourceData(**GOOD | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n_arms": 2}, "count from 0, not from 1"),
        ({"dim": 3}, r"shape \(n, 3\)"),
        ({"dim": 501}, "between 1 and 500"),
        ({"n_states": 4}, "either dim"),
        ({"beta": 0}, r"beta must be in \(0, 1\]"),
        ({"source": GOOD}, "must be a SourceData"),
    ],
)
def test_bad_task_is_refused(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Task(**{"n_arms": 3, "horizon": 5, "dim": 2, "source": SourceData(**GOOD)} | change)


def test_unknowns_are_none_and_no_log_is_an_empty_one():
    task = Task(n_arms=3, horizon=5, dim=2)
    assert (task.noise, task.beta, task.gamma, task.kappa, task.source.contexts.shape) == (
        None,
        None,
        None,
        None,
        (0, 2),
    )
