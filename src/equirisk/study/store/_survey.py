"""What was stored before a job array began, found by its first shard for all the others.

If each of N shards read every journal, an array would open N^2 files. A survey only tells shards
what to skip. The run that assembles the result reads the journals themselves, so a survey that is
wrong can cost time, but cannot change a result.
"""

import hashlib
import json
import os
import struct
from bisect import bisect_right
from contextlib import ExitStack, suppress
from typing import Any, BinaryIO

from equirisk._output import replacing
from equirisk.study.job._description import Description
from equirisk.study.store._checkpoint import SURVEY_SUFFIX, Checkpoint
from equirisk.study.store._ledger import Ledger

# Tests are numbered slot by slot. The file lists the stored spans of those numbers, in order.
_SPAN = struct.Struct("<qq")


class Survey:
    """It holds for one job, one number of shards, and one state of the result file."""

    def __init__(self, checkpoint: Checkpoint, description: Description, shards: int) -> None:
        self._checkpoint = checkpoint
        result = None
        with suppress(FileNotFoundError):
            status = checkpoint.output.stat()
            result = status.st_size, int(status.st_mtime)
        job = [description.job, description.fingerprints, description.time_outs]
        subject = [job, description.versions, shards, result]
        self._name = hashlib.sha256(json.dumps(subject).encode()).hexdigest()[:32]
        self._spans = checkpoint.folder / f"{self._name}{SURVEY_SUFFIX}"

    def write(self, ledger: Ledger) -> dict[str, Any]:
        """The ledger holds all stored work. Return the note that makes the survey count."""
        spans = bytearray()
        for slot in range(len(ledger.fingerprints)):
            first = slot * ledger.replicates
            for span in ledger.stored(slot):
                spans += _SPAN.pack(first + span.start, first + span.stop)
        if spans:
            with replacing(self._spans) as partial:
                partial.write_bytes(spans)
        return {"name": self._name, "found_work": bool(spans)}

    def load(self, ledger: Ledger, stack: ExitStack) -> bool:
        """Tell the ledger what is stored. Return False if the survey has yet to be made."""
        note = self._checkpoint.survey_note()
        if note.get("name") != self._name:
            return False
        if not note["found_work"]:
            return True
        try:
            file = stack.enter_context(self._spans.open("rb", buffering=4096))
        except FileNotFoundError:
            return False
        ledger.stored_elsewhere = _Spans(file, ledger.replicates).within
        return True


class _Spans:
    """The file is searched and not loaded, since it grows with the shards of earlier arrays."""

    def __init__(self, file: BinaryIO, replicates: int) -> None:
        self._file, self._replicates = file, replicates
        self._rows = range(os.fstat(file.fileno()).st_size // _SPAN.size)

    def within(self, slot: int, replicates: range) -> list[range]:
        first, found = slot * self._replicates, []
        start, stop = first + replicates.start, first + replicates.stop
        with suppress(OSError, struct.error):  # another node has replaced the file
            earliest = bisect_right(self._rows, start, key=lambda row: self._span(row).stop)
            for span in map(self._span, self._rows[earliest:]):
                if span.start >= stop:
                    break
                found.append(range(span.start - first, span.stop - first))
        return found

    def _span(self, row: int) -> range:
        self._file.seek(row * _SPAN.size)
        return range(*_SPAN.unpack(self._file.read(_SPAN.size)))
