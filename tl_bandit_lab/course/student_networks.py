"""A look at the PyTorch networks in a submission's process."""

import contextlib
import gc
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import torch
    from stable_baselines3.common.base_class import BaseAlgorithm

_WRITES_WHEN_BUILT = 3  # initialising or copying a layer also writes to it


def erase_networks() -> dict[str, Any]:
    """Set all weights to 0, and say how they had been trained. The answer is empty if there were none."""
    torch = sys.modules.get("torch")
    if torch is None:
        return {}
    gc.collect()
    alive = gc.get_objects()
    weights = [each for each in alive if issubclass(type(each), torch.nn.Parameter)]
    if not weights:
        return {}
    training = {"steps": max(map(_gradient_steps, weights))}
    if library := sys.modules.get("stable_baselines3"):
        for model in (each for each in alive if issubclass(type(each), library.DQN)):
            with contextlib.suppress(Exception):  # this only sharpens the advice, so an odd model must not fail on it
                training |= _replay_buffer(model)
    for each in weights:
        each.data.zero_()
    return training


def _gradient_steps(weights: "torch.Tensor") -> int:
    """PyTorch counts the writes to a tensor, and an optimiser makes one a step."""
    writes = weights._version  # noqa: SLF001  (it has no public name)
    if weights.grad is None:
        return max(writes - _WRITES_WHEN_BUILT, 0)
    return max(writes - 1, 1)


def _replay_buffer(model: "BaseAlgorithm") -> dict[str, Any]:
    """How many arms it holds, and the share of its rewards' variance that the network explains."""
    rows = model.replay_buffer.sample(1_000)
    values = model.q_net(rows.observations).gather(1, rows.actions.long()).detach()
    unexplained = float((rows.rewards - values).var() / rows.rewards.var())
    return {"arms": len(rows.actions.unique()), "fit": float(np.nan_to_num(1 - unexplained))}
