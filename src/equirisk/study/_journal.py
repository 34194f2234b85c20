"""Append-only files of checksummed result blocks, one file for each writer.

A block counts only if its checksum holds, so it is stored whole or not at all, and appending
cannot harm the blocks before it. No two processes share a file, which is what NFS needs.
"""

import os
import struct
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from equirisk._output import write_failure
from equirisk.study._task import RECORD, Block

_MAGIC = b"EQRISK01"
_HEADER = struct.Struct("<8s16sQI")  # magic, fingerprint, first replicate, number of records
_CHECKSUM = struct.Struct("<I")
_SYNC_SECONDS = 5.0  # the most that a power cut can lose; a killed process loses nothing


class JournalWriter:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = path.open("xb", buffering=0)
        self._synced = time.monotonic()

    def append(self, blocks: list[Block]) -> None:
        data = memoryview(b"".join(map(_encode, blocks)))
        whole = self._file.tell()
        try:
            while data:
                data = data[self._file.write(data) :]
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(whole)
            raise write_failure(self.path, error) from None

    def close(self) -> None:
        try:
            with self._file:
                os.fsync(self._file.fileno())
        except OSError as error:  # network file systems report a full disk this late
            raise write_failure(self.path, error) from None


def read_journal(path: Path, report_damage: Callable[[int], None]) -> Iterator[Block]:
    """Yield every sound block, then report how many bytes were not part of one."""
    data = path.read_bytes()
    sound, position = 0, data.find(_MAGIC)
    while position >= 0:
        block, size = _decode(memoryview(data)[position:])
        if block is not None:
            sound += size
            yield block
        position = data.find(_MAGIC, position + size)
    if sound < len(data):
        report_damage(len(data) - sound)


def _encode(block: Block) -> bytes:
    header = _HEADER.pack(_MAGIC, bytes.fromhex(block.fingerprint), block.start, len(block.records))
    body = header + block.records.tobytes()
    return body + _CHECKSUM.pack(zlib.crc32(body))


def _decode(data: memoryview) -> tuple[Block | None, int]:
    """Return the block at the start of `data` if it is sound, and how far to move on."""
    if len(data) >= _HEADER.size:
        _, fingerprint, start, count = _HEADER.unpack_from(data)
        end = _HEADER.size + count * RECORD.itemsize
        if data[end : end + _CHECKSUM.size] == _CHECKSUM.pack(zlib.crc32(data[:end])):
            records = np.frombuffer(data, RECORD, count, _HEADER.size)
            return Block(fingerprint.hex(), start, records), end + _CHECKSUM.size
    return None, 1
