"""Named arrays as bytes: a manifest, and one stream cut into chunks that are compressed apart.

The arrays lie end to end in C order, so any array, or any of its rows, is a range of the stream.
Each chunk is a zstd frame with a checksum. Nothing is pickled.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np
import zstandard
from pydantic import BaseModel

CHUNK_BYTES = 2**20
_SAMPLE_BYTES = 2**15


class CorruptError(ValueError):
    """Stored bytes are not what was written."""


class Entry(NamedTuple):
    dtype: str
    shape: tuple[int, ...]
    offset: int

    @property
    def n_bytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize


class Manifest(BaseModel):
    version: Literal[1] = 1
    chunk_bytes: int = CHUNK_BYTES
    entries: dict[str, Entry]


def _distinct(arrays: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    """One array under several names is stored once."""
    return [*{id(array): array for array in arrays.values()}.values()]


def describe(arrays: Mapping[str, np.ndarray]) -> Manifest:
    entries, offset = {}, 0
    for array in _distinct(arrays):
        entries[id(array)] = Entry(array.dtype.str, array.shape, offset)
        offset += array.nbytes
    for name, array in arrays.items():
        if array.dtype.kind not in "biufSU":
            raise TypeError(f"{name} has the dtype {array.dtype}, which cannot be stored")
    return Manifest(entries={name: entries[id(array)] for name, array in arrays.items()})


def as_bytes(array: np.ndarray) -> np.ndarray:
    """The array's bytes in C order: a view, if that is how they lie."""
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def pack(arrays: Mapping[str, np.ndarray]) -> Iterator[bytes]:
    thorough, hasty = (zstandard.ZstdCompressor(level, write_checksum=True) for level in (1, -20))

    def compress(chunk: bytearray) -> bytes:
        """Measurements hardly shrink, and trying takes five times as long. A sample tells."""
        sample = memoryview(chunk)[len(chunk) // 2 :][:_SAMPLE_BYTES].tobytes()
        shrinks = len(thorough.compress(sample)) < 0.75 * len(sample)
        return (thorough if shrinks else hasty).compress(chunk)

    pending = bytearray()
    for array in _distinct(arrays):
        rest = as_bytes(array).data
        while rest:
            room = CHUNK_BYTES - len(pending)
            pending += rest[:room]
            rest = rest[room:]
            if len(pending) == CHUNK_BYTES:
                yield compress(pending)
                pending.clear()
    if pending:
        yield compress(pending)


def unpack_chunk(chunk: bytes) -> np.ndarray:
    try:
        return np.frombuffer(zstandard.decompress(chunk), np.uint8)
    except zstandard.ZstdError as error:
        raise CorruptError("a chunk fails its checksum") from error
