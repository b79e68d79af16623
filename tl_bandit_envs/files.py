"""Writing a file whole or not at all, and one program at a time."""

import contextlib
import glob
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that takes the path's place once it is complete. After a failure, the old one is as it was."""
    target = Path(os.path.realpath(path))
    draft = _beside(target, f"{secrets.token_hex(6)}.partial")
    try:
        with draft.open("xb") as file:
            if target.is_file():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise type(error)(f"could not write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def locked(path: str | os.PathLike[str]) -> Iterator[None]:
    """Wait until no other program is changing the file. The lock is an empty hidden file, which stays beside it."""
    from filelock import FileLock

    target = Path(os.path.realpath(path))
    mode = target.stat().st_mode & 0o666 | 0o600 if target.exists() else 0o644  # for all who may change the file
    with FileLock(_beside(target, "lock"), mode=mode, poll_interval=0.01):
        # A program that was killed leaves its draft, which holds people's data.
        for draft in target.parent.glob(glob.escape(_beside(target, "").name) + "?" * 12 + ".partial"):
            draft.unlink(missing_ok=True)
        yield


def _beside(target: Path, ending: str) -> Path:
    return target.with_name(f".{target.name[:50]}.{ending}")  # a name may have only 255 bytes
