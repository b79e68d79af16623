"""Source logs to and from Minari datasets (extra `minari`)."""

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from tl_bandit_envs.extras import require
from tl_bandit_envs.task import SourceData, Task

# Minari reads an Arrow file in batches of 32,768 rows, and takes each batch for a whole episode.
_ARROW_STEPS = 30_000
# Each info's name, and the log's column that it holds.
_INFOS = {"propensity": "propensities", "site_index": "sites", "unit_index": "units"}


def to_minari(task: Task, dataset_id: str, **metadata: Any) -> Any:
    """Store the task's log as a local dataset. `metadata`, such as `author` or `data_format`, goes to Minari.

    The log is one episode, or in Arrow and Parquet, one for every 30,000 rows.
    """
    minari = require("minari", "minari")
    if not isinstance(task, Task):
        raise TypeError(f"to_minari needs a Task, which knows the number of arms; got {type(task).__name__}")
    source, n = task.source, len(task.source)
    if not n:
        raise ValueError("the task's log is empty")
    length = n if metadata.get("data_format") in (None, "hdf5") else _ARROW_STEPS
    episodes = [_episode(source, slice(start, start + length)) for start in range(0, n, length)]
    box = spaces.Box(0, 1, task.context_shape, np.float64)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".* is (set to )?None", UserWarning)  # about optional metadata
        return minari.create_dataset_from_buffers(
            dataset_id,
            episodes,
            observation_space=box if task.n_states is None else spaces.Discrete(task.n_states),
            action_space=spaces.Discrete(task.n_arms),
            **metadata,
        )


def _episode(source: SourceData, rows: slice) -> object:
    contexts = source.contexts[rows]
    n, infos = len(contexts), {}
    for name, column in _INFOS.items():
        if (values := getattr(source, column)) is not None:
            # An episode has one more observation than steps, and each info belongs to the step before it.
            # It is a list, because Minari cannot read a flat array back from Arrow.
            infos[name] = [values[rows][0].item(), *values[rows].tolist()]
    return require("minari.data_collector", "minari").EpisodeBuffer(
        observations=np.concatenate([contexts, contexts[-1:]]),
        actions=source.arms[rows],
        rewards=source.rewards[rows],
        terminations=np.zeros(n, bool),
        truncations=np.arange(n) == n - 1,
        infos=infos,
    )


def from_minari(dataset: Any) -> SourceData:
    """Every step of a dataset, or of the local one with that id, as a log. Its first state becomes 0."""
    if isinstance(dataset, str):
        dataset = require("minari", "minari").load_dataset(dataset)
    if not isinstance(dataset.action_space, spaces.Discrete) or dataset.action_space.start != 0:
        raise ValueError(f"the dataset's actions must be arms counted from 0, got {dataset.action_space}")
    if not isinstance(dataset.observation_space, spaces.Box | spaces.Discrete):
        raise ValueError(f"the dataset's observations must be a Box or Discrete, got {dataset.observation_space}")
    logs, first_state = [], getattr(dataset.observation_space, "start", 0)
    for episode in dataset.iterate_episodes():
        infos, steps = episode.infos or {}, slice(-len(episode.actions), None)
        columns = {column: np.ravel(infos[name][steps]) for name, column in _INFOS.items() if name in infos}
        logs.append(SourceData(episode.observations[:-1] - first_state, episode.actions, episode.rewards, **columns))
    if (found := sum(map(len, logs))) != dataset.total_steps:
        raise ValueError(
            f"Minari gave {found:,} of the dataset's {dataset.total_steps:,} steps. It cuts long episodes short in "
            "Arrow and Parquet, so store them as HDF5"
        )
    return SourceData.join(*logs) if logs else SourceData([], [], [])
