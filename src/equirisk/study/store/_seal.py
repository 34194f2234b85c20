"""Checksums at the end of a result file, where NetCDF readers do not look.

HDF5 guards only some of its own structures, so one checksum covers every byte of the file. One more
for each cell and method lets the sound ones be kept. A program that saves the data again drops the
seal, so a subset that a user saved is never taken for damage. CONTRIBUTING.md gives the layout.
"""

import os
import struct
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

_MAGIC = b"EQRSEAL3"
_END = struct.Struct("<QI8s")  # the number of slots, the file's checksum, the magic
_CHECKED_BY_NONE = 12  # the last two of those
_PIECE = 2**20  # bytes read at a time


class SlotChecksums:
    """Each covers a slot's fingerprint, the file's messages, and the slot's values."""

    def __init__(self, fingerprints: NDArray[Any], messages: Iterable[bytes]) -> None:
        common = zlib.crc32(b"\0".join(messages))
        starts = [zlib.crc32(str(text).encode(), common) for text in fingerprints.flat]
        self.values = np.reshape(np.array(starts, "<u4"), fingerprints.shape)

    def add(self, slab: tuple[slice, ...], arrays: Mapping[str, NDArray[Any]]) -> None:
        """The slabs of a slot must come in the order of their replicates."""
        own = self.values[slab[:-1]]
        for name in sorted(arrays):
            values = arrays[name]
            if values.dtype.kind == "f":  # NaN has many forms, and a reader may change it
                values = np.where(np.isnan(values), np.nan, values)
            values = values.astype(values.dtype.newbyteorder("<"), copy=False)
            for place in np.ndindex(own.shape):
                own[place] = zlib.crc32(name.encode() + values[place].tobytes(), int(own[place]))


def seal(path: Path, slots: SlotChecksums) -> None:
    with path.open("r+b") as file:
        file.seek(0, os.SEEK_END)
        file.write(slots.values.tobytes() + struct.pack("<Q", slots.values.size))
        checksum = _checksum(file, file.tell())
        file.write(struct.pack("<I", checksum) + _MAGIC)


def seal_holds(path: Path) -> bool | None:
    """None for a file without a seal."""
    with path.open("rb") as file:
        size, end = _end_of(file)
        if end is None:
            return None
        return _checksum(file, size - _CHECKED_BY_NONE) == end[1]


def sealed_checksums(path: Path, slots: int) -> NDArray[np.uint32]:
    with path.open("rb") as file:
        file.seek(-_END.size - 4 * slots, os.SEEK_END)
        return np.frombuffer(file.read(4 * slots), "<u4")


def _end_of(file: BinaryIO) -> tuple[int, tuple[int, int, bytes] | None]:
    size = file.seek(0, os.SEEK_END)
    if size < _END.size:
        return size, None
    file.seek(size - _END.size)
    end = _END.unpack(file.read(_END.size))
    return size, end if end[2] == _MAGIC else None


def _checksum(file: BinaryIO, size: int) -> int:
    file.seek(0)
    checksum = 0
    for start in range(0, size, _PIECE):
        checksum = zlib.crc32(file.read(min(_PIECE, size - start)), checksum)
    return checksum
