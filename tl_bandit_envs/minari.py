"""Source logs to and from Minari datasets (extra `minari`)."""

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from tl_bandit_envs.extras import require
from tl_bandit_envs.task import SourceData, Task


def to_minari(task: Task, dataset_id: str, **metadata: Any) -> Any:
    """Store the task's log as a local dataset of one episode. `metadata`, such as `author`, goes to Minari."""
    minari = require("minari", "minari")
    if not isinstance(task, Task):
        raise TypeError(f"to_minari needs a Task, which knows the number of arms; got {type(task).__name__}")
    source, n = task.source, len(task.source)
    if not n:
        raise ValueError("the task's log is empty")
    # An episode has one more observation than steps, and each info belongs to the step before it.
    infos = {}
    if source.propensities is not None:
        infos["propensity"] = np.append(1.0, source.propensities)
    if source.sites is not None:
        infos["site_index"] = np.append(0, source.sites)
    episode = require("minari.data_collector", "minari").EpisodeBuffer(
        observations=np.concatenate([source.contexts, source.contexts[-1:]]),
        actions=source.arms,
        rewards=source.rewards,
        terminations=np.zeros(n, bool),
        truncations=np.arange(n) == n - 1,
        infos=infos,
    )
    box = spaces.Box(0, 1, task.context_shape, np.float64)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".* is (set to )?None", UserWarning)  # about optional metadata
        return minari.create_dataset_from_buffers(
            dataset_id,
            [episode],
            observation_space=box if task.n_states is None else spaces.Discrete(task.n_states),
            action_space=spaces.Discrete(task.n_arms),
            **metadata,
        )


def from_minari(dataset: Any) -> SourceData:
    """Every step of a dataset, or of the local one with that id, as a log."""
    if isinstance(dataset, str):
        dataset = require("minari", "minari").load_dataset(dataset)
    if not isinstance(dataset.action_space, spaces.Discrete) or dataset.action_space.start != 0:
        raise ValueError(f"the dataset's actions must be arms counted from 0, got {dataset.action_space}")
    if not isinstance(dataset.observation_space, spaces.Box | spaces.Discrete):
        raise ValueError(f"the dataset's observations must be a Box or Discrete, got {dataset.observation_space}")
    logs = []
    for episode in dataset.iterate_episodes():
        infos, steps = episode.infos or {}, slice(-len(episode.actions), None)
        propensities, sites = (infos[name][steps] if name in infos else None for name in ("propensity", "site_index"))
        logs.append(SourceData(episode.observations[:-1], episode.actions, episode.rewards, propensities, sites))
    return SourceData.join(*logs) if logs else SourceData([], [], [])
