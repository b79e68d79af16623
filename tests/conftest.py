import gc
import os

import pytest

# Tests run side by side, and PyTorch's idle threads would spin on each other's cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
gc.set_threshold(100_000)  # as in the command: each search for garbage goes through all the libraries


@pytest.fixture
def small_models(monkeypatch):
    """For tests that compare AutoTransfer with itself, where the size of its models only costs time."""
    monkeypatch.setattr("agents.auto.models.smooth.search.MAX_CENTRES", 32)
    monkeypatch.setattr("agents.auto.models.forest.model.TREES", 4)
