"""Append-only files of checksummed result blocks, one file for each writer.

A block counts only if its checksum holds, so it is stored whole or not at all, and appending
cannot harm the blocks before it. No two processes share a file, which is what NFS needs.
CONTRIBUTING.md gives the layout.
"""

import io
import json
import os
import re
import struct
import time
import zlib
from collections.abc import Callable, Iterator, Set
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import BinaryIO

import numpy as np

from equirisk._errors import RunError
from equirisk._output import replacing, write_failure
from equirisk.study.store._ledger import Extent
from equirisk.study.store._open_files import files_kept_open, read_at
from equirisk.study.store._records import BASIC, Block, Records

_MAGIC = b"EQRISK0"  # then the version's digit
_HEADER = struct.Struct("<8s16sQI")  # magic, fingerprint, first replicate, number of records
_WORD = struct.Struct("<I")  # the length of the list of fields, and the checksum
_FIELD_TYPE = re.compile(r"<f8|<i4|\|b1|\|S\d{1,4}")
_SYNC_SECONDS = 5.0  # the most that a power cut can lose; a killed process loses nothing
_PIECE = 2**20  # bytes read at a time

Stored = tuple[str, Extent, np.dtype]  # the arguments of `Ledger.add`


@dataclass(frozen=True)
class _Reader:
    path: Path
    fields: np.dtype

    def read(self, place: int, skip: int, count: int) -> Records:
        try:
            size = self.fields.itemsize
            data = read_at(self.path, place + skip * size, count * size)
            return np.frombuffer(data, self.fields, count)
        except (OSError, ValueError):
            raise RunError(
                f"{self.path} went away or shrank while it was in use. Repeat the command."
            ) from None


_reader = lru_cache(_Reader)  # one for each file, not for each block


class JournalWriter:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = path.open("xb", buffering=0)
        self._size, self._synced = 0, time.monotonic()

    def append(self, blocks: list[Block]) -> list[Stored]:
        self._require_whole()
        ends = [self._size]  # of the blocks
        parts: list[bytes | memoryview] = []
        stored = []
        for block in blocks:
            fields, count = block.records.dtype, len(block.records)
            names = json.dumps(fields.descr).encode()
            head = _HEADER.pack(_MAGIC + b"2", bytes.fromhex(block.fingerprint), block.start, count)
            head += _WORD.pack(len(names)) + names
            place = ends[-1] + len(head)
            extent = Extent(block.start, block.start + count, _reader(self.path, fields), place)
            stored.append((block.fingerprint, extent, fields))
            records = np.ascontiguousarray(block.records).view(np.uint8).data
            parts += [head, records, _WORD.pack(zlib.crc32(records, zlib.crc32(head)))]
            ends.append(place + len(records) + _WORD.size)
        data = memoryview(b"".join(parts))
        try:
            while data:
                data = data[self._file.write(data) :]
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(max(end for end in ends if end <= self._file.tell()))
            raise write_failure(self.path, error) from None
        self._size = ends[-1]
        return stored

    def close(self) -> None:
        try:
            with self._file:
                os.fsync(self._file.fileno())
        except OSError as error:  # network file systems report a full disk this late
            raise write_failure(self.path, error) from None
        self._require_whole()

    def _require_whole(self) -> None:
        """Writing on after a cut would leave a gap of zeros, which the run would read back."""
        with suppress(FileNotFoundError):
            if self.path.stat().st_size >= self._size:
                return
        raise RunError(
            f"{self.path} was removed or cut short during the run. Repeat the command, which "
            "computes its lost work again."
        )


def drop_from_journal(path: Path, fingerprints: Set[str]) -> None:
    """Rewrite a journal without that work, and without what is damaged."""
    stored = list(index_journal(path, lambda size: None))
    kept = [(fingerprint, at) for fingerprint, at, _ in stored if fingerprint not in fingerprints]
    if not kept:
        path.unlink()
    elif len(kept) < len(stored):
        with replacing(path) as partial, files_kept_open():
            writer = JournalWriter(partial)
            for fingerprint, extent in kept:
                records = extent.read(extent.start, extent.stop)
                writer.append([Block(fingerprint, extent.start, records)])
            writer.close()


def index_journal(path: Path, report_damage: Callable[[int], None]) -> Iterator[Stored]:
    """Find every sound block, then report how many bytes were not part of one."""
    with path.open("rb") as file:
        size, position, sound = os.fstat(file.fileno()).st_size, 0, 0
        while position < size:
            file.seek(position)
            try:
                stored = _check_block(file, path, size)
            except (ValueError, TypeError, struct.error):
                position = _next_magic(file, position + 1, size)
            else:
                sound, position = sound + file.tell() - position, file.tell()
                yield stored
    if sound < size:
        report_damage(size - sound)


def only_block(path: Path) -> Block | None:
    """Read a journal of one small block in one go. None if it is missing or damaged."""
    try:
        data = path.read_bytes()
        fingerprint, extent, fields = _check_block(io.BytesIO(data), path, len(data))
    except (FileNotFoundError, ValueError, TypeError, struct.error):
        return None
    records = np.frombuffer(data, fields, extent.stop - extent.start, extent.place)
    return Block(fingerprint, extent.start, records)


def _check_block(file: BinaryIO, path: Path, size: int) -> Stored:
    head = file.read(_HEADER.size)
    magic, fingerprint, start, count = _HEADER.unpack(head)
    if magic == _MAGIC + b"1":
        fields = BASIC
    elif magic == _MAGIC + b"2":
        length = file.read(_WORD.size)
        names = file.read(min(*_WORD.unpack(length), _PIECE))
        head, fields = head + length + names, _fields(names)
    else:
        raise ValueError("no block starts here")
    place, checksum = file.tell(), zlib.crc32(head)
    end = place + count * fields.itemsize
    if end > size:
        raise ValueError("the block is cut short")
    for position in range(place, end, _PIECE):
        checksum = zlib.crc32(file.read(min(end - position, _PIECE)), checksum)
    if file.read(_WORD.size) != _WORD.pack(checksum):
        raise ValueError("the checksum fails")
    return fingerprint.hex(), Extent(start, start + count, _reader(path, fields), place), fields


@cache
def _fields(names: bytes) -> np.dtype:
    pairs = [(name, kind) for name, kind in json.loads(names)]
    if pairs[: len(BASIC.descr)] != BASIC.descr or not all(
        _FIELD_TYPE.fullmatch(k) for _, k in pairs
    ):
        raise ValueError("unknown fields")
    return np.dtype(pairs)


def _next_magic(file: BinaryIO, position: int, size: int) -> int:
    for start in range(position, size, _PIECE):
        file.seek(start)
        if (found := file.read(_PIECE + len(_MAGIC)).find(_MAGIC)) >= 0:
            return start + found
    return size
