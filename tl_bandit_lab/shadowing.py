"""Importing this stops with a plain message if `agents` is not tl-bandit's package."""

import importlib.util
import sys
from pathlib import Path


def _foreign_agents() -> str | None:
    ours = Path(__file__).resolve().parents[1] / "agents" / "__init__.py"
    spec = importlib.util.find_spec("agents")  # finds it without running it
    if spec is None or spec.origin is None or Path(spec.origin).resolve() != ours.resolve():
        return str(spec and (spec.origin or spec.submodule_search_locations))
    # Another distribution can also write over our folder.
    return None if "MinimaxTransfer" in dir(importlib.import_module("agents")) else spec.origin


if (_found := _foreign_agents()) is not None:
    _message = (
        f"a foreign `agents` at {_found} shadows tl-bandit's. Rename it if it is your file; "
        "if it is the openai-agents package, install tl-bandit in an environment of its own"
    )
    if Path(sys.argv[0]).stem == "tl-bandit":
        sys.exit(f"tl-bandit: error: {_message}")
    raise ImportError(_message)
