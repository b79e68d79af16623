"""Unpacking a zip within limits, and only into its own folder."""

import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import NamedTuple

_CLUTTER = ("__MACOSX", "__pycache__", "venv", "site-packages", "node_modules")


class Limits(NamedTuple):
    megabytes: int
    files: int

    def check(self, name: str, sizes: list[int]) -> None:
        if sum(sizes) > self.megabytes * 2**20 or len(sizes) > self.files:
            raise ValueError(f"{name} holds more than the limit of {self.megabytes:,} MB or {self.files:,} files")


STUDENT, CLASS = Limits(50, 2_000), Limits(2_000, 50_000)


def is_clutter(parts: tuple[str, ...]) -> bool:
    return any(part.startswith(".") or part in _CLUTTER for part in parts)


def unpack(archive: Path, folder: Path, limits: Limits) -> None:
    """Links come out as plain files, and zipfile gives no more bytes than an entry declares."""
    try:
        with zipfile.ZipFile(archive) as files:
            entries = {}
            for entry in files.infolist():
                path = PurePosixPath(name := entry.filename.replace("\\", "/"))
                if path.is_absolute() or ".." in path.parts or any(PureWindowsPath(part).drive for part in path.parts):
                    raise ValueError(f"{archive.name} has an entry that points outside its folder: {name[:80]!r}")
                if not (name.endswith("/") or is_clutter(path.parts)):
                    entries[path] = entry
            limits.check(archive.name, [entry.file_size for entry in entries.values()])
            for path, entry in entries.items():
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                with files.open(entry) as packed, (folder / path).open("wb") as file:
                    shutil.copyfileobj(packed, file)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        raise ValueError(f"{archive.name} cannot be unpacked: it is damaged, or has a password ({error})") from None
