"""Unpacking a zip within limits, and only into its own folder."""

import re
import shutil
import zipfile
import zlib
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from typing import NamedTuple

_LITTER = ("__MACOSX", "__pycache__", ".DS_Store", ".git", ".gitignore", ".ipynb_checkpoints")
_LIBRARIES = ("venv", "site-packages", "node_modules")
# Moodle demands a first name, so a student who has none is often given a dot.
_MOODLE_STUDENT = re.compile(r"(?!\._(?!\d+_assign)).+_assignsubmission_")


class Limits(NamedTuple):
    megabytes: int
    files: int

    def check(self, name: str, sizes: list[int]) -> None:
        if sum(sizes) > self.megabytes * 2**20 or len(sizes) > self.files:
            raise ValueError(f"{name} holds more than the limit of {self.megabytes:,} MB or {self.files:,} files")


STUDENT, CLASS = Limits(50, 2_000), Limits(2_000, 50_000)


def is_litter(name: str) -> bool:
    """Whether a system or a tool left it behind. Nobody needs to be told of these."""
    return name in _LITTER or (name.startswith("._") and not _MOODLE_STUDENT.match(name))


def is_clutter(name: str) -> bool:
    """Whether a file or folder of this name is not read."""
    return is_litter(name) or name in _LIBRARIES or (name.startswith(".") and not _MOODLE_STUDENT.match(name))


def clutter_in(path: PurePath) -> PurePath | None:
    """The outermost clutter that the path is, or lies in."""
    return next((each for each in (*reversed(path.parents), path) if is_clutter(each.name)), None)


def unpack(archive: Path, folder: Path, limits: Limits) -> list[str]:
    """Gives what it left out. Links come out as plain files, and zipfile gives no more bytes than an entry declares."""
    left_out = set()
    try:
        with zipfile.ZipFile(archive) as files:
            entries = {}
            for entry in files.infolist():
                path = PurePosixPath(name := entry.filename.replace("\\", "/"))
                if path.is_absolute() or ".." in path.parts or any(PureWindowsPath(part).drive for part in path.parts):
                    raise ValueError(f"{archive.name} has an entry that points outside its folder: {name[:80]!r}")
                if clutter := clutter_in(path):
                    if not is_litter(clutter.name):
                        left_out.add(str(clutter))
                elif not name.endswith("/"):
                    if path in entries:
                        left_out.add(f"an earlier {path}")
                    entries[path] = entry
            limits.check(archive.name, [entry.file_size for entry in entries.values()])
            for path, entry in entries.items():
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                with files.open(entry) as packed, (folder / path).open("wb") as file:
                    shutil.copyfileobj(packed, file)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        raise ValueError(f"{archive.name} cannot be unpacked: it is damaged, or has a password ({error})") from None
    return sorted(left_out)
