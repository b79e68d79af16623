import dataclasses
import pickle

import numpy as np
import pytest

from tl_bandit_envs import SourceData, Task

GOOD = {"contexts": [[0, 1], [0.5, 0.2]], "arms": [0, 2], "rewards": [-3, 7.5]}
SITED = SourceData(**GOOD, sites=[1, 0])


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
        ({"sites": [0]}, "2 arms but 1 sites"),
        ({"sites": [0, 1_000]}, "at most 1,000"),
        ({"sites": [0, -1]}, "count from 0"),
        ({"sites": [0, 0.5]}, "whole numbers"),
        ({"sites": ["north", "south"]}, "sites must be numbers"),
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
        ({"source": SITED, "site_names": ["north"]}, "1 names, but the source has site 1"),
        ({"source": SITED, "site_names": ["north", "north"]}, "'north' is there 2 times"),
        ({"source": SITED, "site_names": "ns"}, "must be a list"),
        ({"source": SITED, "site_names": range(1_001)}, "between 1 and 1,000"),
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


def test_sites_survive_a_pickle_and_leave_with_the_log():
    task = pickle.loads(pickle.dumps(Task(n_arms=3, horizon=5, dim=2, source=SITED, site_names=("n", "s", "unused"))))
    assert (task.source.sites.tolist(), task.source.sites.dtype) == ([1, 0], np.int64)
    assert not task.source.sites.flags.writeable
    assert dataclasses.replace(task, horizon=9).site_names == ["n", "s", "unused"]
    for other in task.without_source(), dataclasses.replace(task, source=SourceData(**GOOD)):
        assert (other.site_names, other.source.sites) == (None, None)
    assert Task(n_arms=3, horizon=5, dim=2, source=SITED).site_names is None


def test_a_join_has_sites_only_if_every_log_does():
    assert SourceData.join(SITED, SourceData([], [], []), SITED).sites.tolist() == [1, 0, 1, 0]
    assert SourceData.join(SITED, SourceData(**GOOD)).sites is None


def test_a_task_without_sites_is_pickled_as_before_there_were_any():
    pickled = pickle.dumps(Task(n_arms=3, horizon=5, dim=2, source=SourceData(**GOOD)))
    assert b"site" not in pickled
    task = dataclasses.replace(pickle.loads(pickled), horizon=9)
    assert (task.site_names, task.source.sites) == (None, None)
