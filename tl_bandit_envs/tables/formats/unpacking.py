"""A file's bytes, a piece at a time, from inside whatever packs them."""

import bz2
import contextlib
import gzip
import lzma
import os
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

MAX_FILE_BYTES = 4 * 10**9
PIECE_BYTES = 1 << 20
_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_UNSUPPORTED = {b"\x28\xb5\x2f\xfd": "Zstandard", b"7z\xbc\xaf": "7-Zip", b"Rar!\x1a": "RAR"}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (EOFError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, tarfile.TarError, NotImplementedError)


class Source(NamedTuple):
    """A file, known by its first bytes and not by its name."""

    path: Path

    @property
    def name(self) -> str:
        return self.path.name

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """The file as it is stored, and its content."""
        with contextlib.ExitStack() as stack:
            file = stored = stack.enter_context(self.path.open("rb"))
            self.check_size(self.path.stat().st_size)
            try:
                for _ in range(2):  # as in .tar.gz
                    file = self._unpacked(file, stack)
                yield stored, file
            except (*_DAMAGE, OSError) as error:
                raise ValueError(f"{self.name} could not be unpacked or read: {error}") from None

    def pieces(self) -> Iterator[bytes]:
        with self._opened() as (stored, file):
            size, stored_size, measured = 0, self.path.stat().st_size, file is stored
            while piece := file.read(PIECE_BYTES):
                self.check_size(size := size + len(piece))
                # At this rate it ends near the limit, or past it. Find out before all that is parsed.
                if not measured and size * stored_size > 0.9 * MAX_FILE_BYTES * stored.tell():
                    self._measure()
                    measured = True
                yield piece

    def start(self) -> bytes:
        with self._opened() as (_, file):
            return file.read(4096)

    def _measure(self) -> None:
        with self.path.open("rb") as stored:
            if stored.read(2) == b"\x1f\x8b":  # gzip ends with its size, less any multiple of 2**32
                stored.seek(-4, os.SEEK_END)
                self.check_size(int.from_bytes(stored.read(), "little"))
        with self._opened() as (_, file):
            size = 0
            while piece := file.read(PIECE_BYTES):
                self.check_size(size := size + len(piece))

    def check_size(self, size: int) -> None:
        if size > MAX_FILE_BYTES:
            raise ValueError(f"{self.name} is past the limit of {MAX_FILE_BYTES // 10**9} GB, once unpacked")

    def _unpacked(self, file: Any, stack: contextlib.ExitStack) -> Any:
        start = file.read(262)
        file.seek(0)
        for magic, kind in _UNSUPPORTED.items():
            if start.startswith(magic):
                raise ValueError(f"{self.name} is packed with {kind}; unpack it, or use gzip, bzip2, xz or zip")
        for magic, unpack in _PACKINGS.items():
            if start.startswith(magic) and (magic != b"BZh" or start[4:6] == b"1A"):
                return stack.enter_context(unpack(file))
        if start[257:] == b"ustar":
            bundle = stack.enter_context(tarfile.TarFile(fileobj=file))
            sizes = {}
            for member in filter(tarfile.TarInfo.isfile, bundle):
                self.check_size(member.size)  # at once: to reach the next member is to unpack this one
                sizes[member.name] = member.size
            return bundle.extractfile(self._only_table(sizes))
        if start.startswith(b"PK\x03\x04"):
            archive = stack.enter_context(zipfile.ZipFile(file))
            sizes = {each.filename: each.file_size for each in archive.infolist() if not each.is_dir()}
            if any(each.flag_bits & 1 for each in archive.infolist()):
                raise ValueError(f"{self.name} has a password; unpack it first")
            if not _WORKBOOK_PARTS & sizes.keys():
                return stack.enter_context(archive.open(self._only_table(sizes)))
            self.check_size(sum(sizes.values()))
            file.seek(0)
        return file

    def _only_table(self, sizes: dict[str, int]) -> str:
        shown = [name for name in sizes if not any(part.startswith((".", "__")) for part in PurePosixPath(name).parts)]
        tables = [name for name in shown if not PurePosixPath(name).name.lower().startswith(("readme", "licen"))]
        if len(tables) != 1:
            raise ValueError(f"{self.name} holds {len(tables)} files, {tables[:5]}; unpack the one that you mean")
        self.check_size(sizes[tables[0]])
        return tables[0]
