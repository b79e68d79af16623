"""The file format of a saved agent: a ZIP of one JSON header and .npy arrays, with no pickle.

The ZIP's comment is the SHA-256 of every byte before it. That catches accidents, but is no signature.
"""

import hashlib
import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from tl_bandit_envs.files import replacing

SavedState: TypeAlias = dict[str, Any]  # what an agent has learnt, as plain data and arrays

FORMAT, FORMAT_VERSION = "tl-bandit agent", 4
_HEADER = "agent.json"
_DIGEST_LENGTH = 64
_COLLECTIONS = {"tuple": tuple, "set": set}


def write(path: str | os.PathLike[str], content: dict[str, Any], *, new: bool = False) -> None:
    arrays: list[np.ndarray] = []
    header = {"format": FORMAT, "version": FORMAT_VERSION, "content": _encode(content, arrays, "agent")}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.comment = bytes(_DIGEST_LENGTH)
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header))
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    body = buffer.getbuffer()[:-_DIGEST_LENGTH]
    with replacing(path, new=new) as file:
        file.write(body)
        file.write(hashlib.sha256(body).hexdigest().encode())


def digest(value: object) -> str:
    """Equal for values that a file would hold alike."""
    arrays: list[np.ndarray] = []
    found = hashlib.sha256(json.dumps(_encode(value, arrays, "agent")).encode())
    for array in arrays:
        found.update(array.tobytes())
    return found.hexdigest()


def is_ours(path: str | os.PathLike[str]) -> bool:
    with open(path, "rb") as file:
        return _HEADER.encode() in file.read(100)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Raises ValueError, or another error of a malformed file's making, for anything but a whole file of ours."""
    raw = Path(path).read_bytes()
    if _HEADER.encode() not in raw[:100]:
        raise ValueError("it is not a saved tl-bandit agent")
    if not zipfile.is_zipfile(io.BytesIO(raw)):
        raise ValueError("it is cut off or damaged")
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
            raise ValueError("it was altered: it has been packed again")
        header = json.loads(archive.read(_HEADER))
        if header["format"] != FORMAT:
            raise ValueError("it is not a saved tl-bandit agent")
        if header["version"] > FORMAT_VERSION:
            raise ValueError(f"it has format {header['version']}, from a newer tl-bandit; upgrade to open it")
        if hashlib.sha256(memoryview(raw)[:-_DIGEST_LENGTH]).hexdigest().encode() != raw[-_DIGEST_LENGTH:]:
            raise ValueError("it was cut off or altered: its checksum is wrong")
        return _decode(header["content"], archive)


def _encode(value: Any, arrays: list[np.ndarray], where: str) -> object:
    """JSON-plain data, in which every dict is a tag and its payload."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        arrays.append(np.asarray(value))
        return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays) - 1}
    if type(value) is dict:
        return {"dict": [[_encode(part, arrays, f"{where}.{item[0]}") for part in item] for item in value.items()]}
    if type(value) in (list, tuple, set):
        items = [_encode(item, arrays, where) for item in value]
        return items if type(value) is list else {type(value).__name__: items}
    if isinstance(value, np.random.Generator) and isinstance(value.bit_generator, np.random.PCG64):
        return {"generator": value.bit_generator.state}
    raise TypeError(
        f"{where} is a {type(value).__name__}, which cannot be saved without code. "
        "A file holds numbers, text, arrays, and lists or dicts of those"
    )


def _decode(value: object, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, payload),) = value.items()
    if tag in ("array", "scalar"):
        with archive.open(f"{payload}.npy") as member:
            array = np.lib.format.read_array(member, allow_pickle=False)
        return array if tag == "array" else array[()]
    if tag == "generator":
        generator = np.random.default_rng(0)
        generator.bit_generator.state = payload
        return generator
    return (_COLLECTIONS | {"dict": dict})[tag](_decode(payload, archive))


def checked_array(
    state: SavedState, name: str, shape: tuple[int | None, ...], low: float = -1e300, high: float = 1e300
) -> np.ndarray:
    """A saved array, once it is known to be safe for compiled code. None in `shape` stands for any length."""
    array = state[name]
    fits = isinstance(array, np.ndarray) and array.dtype.kind in "biuf" and array.ndim == len(shape)
    if not (fits and all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True))):
        raise ValueError(f"its {name} has the wrong shape or type")
    if array.size and not (float(array.min()) >= low and float(array.max()) <= high):
        raise ValueError(f"its {name} is out of range")
    return array
