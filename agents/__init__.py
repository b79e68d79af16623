"""Policies for contextual bandits with a source log."""

from agents.base import Agent
from agents.baselines.uniform import Uniform
from agents.elimination.abse import ABSE
from agents.elimination.adaptive import AdaptiveTransfer
from agents.elimination.minimax import MinimaxTransfer
from agents.registry import make

__all__ = ["ABSE", "AdaptiveTransfer", "Agent", "MinimaxTransfer", "Uniform", "make"]
