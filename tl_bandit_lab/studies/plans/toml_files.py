"""Reading study and assignment files."""

import contextlib
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tl_bandit_envs import checks
from tl_bandit_envs.tables import to_utf8
from tl_bandit_lab.studies.user_code.errors import is_refusal

_MAX_BYTES = 10_000_000


@contextlib.contextmanager
def reading_toml(path: Path) -> Iterator[dict[str, Any]]:
    """The file's keys. A complaint about them from inside the block gets the file's name."""
    checks.integer(f"the size of {path} in bytes", path.stat().st_size, 0, _MAX_BYTES)
    text = to_utf8(path.read_bytes(), str(path)).decode()
    try:
        yield tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        advice = ". Put a Windows path in 'single quotes'" if "\\" in text else ""
        raise ValueError(f"{path} is not valid TOML: {error}{advice}") from None
    except (TypeError, ValueError) as error:
        if not is_refusal(error):
            raise
        raise ValueError(f"{path}: {error}") from None
