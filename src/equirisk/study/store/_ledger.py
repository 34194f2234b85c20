"""Know which replicates of a study are finished, and where their records lie."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from equirisk.study.store._records import BASIC, Block, Records


class Source(Protocol):
    def read(self, place: int, skip: int, count: int) -> Records:
        """Return `count` records, leaving out the first `skip` of those at `place`."""


@dataclass(frozen=True, slots=True)
class Extent:
    """Consecutive replicates that are stored together."""

    start: int
    stop: int
    source: Source
    place: int


@dataclass(frozen=True, slots=True)
class InMemory:
    records: Records

    def read(self, place: int, skip: int, count: int) -> Records:
        return self.records[skip : skip + count]


class Ledger:
    """A slot is one cell and method. Slots that differ in name alone share a fingerprint."""

    def __init__(self, fingerprints: Sequence[str], replicates: int) -> None:
        self.fingerprints, self.replicates = fingerprints, replicates
        self.fields = {name: BASIC[name] for name in BASIC.names or ()}
        self.messages: set[bytes] = set()  # of failures
        self._known = set(fingerprints)
        self._extents: dict[str, list[Extent]] = defaultdict(list)

    def add(self, fingerprint: str, extent: Extent, fields: np.dtype) -> bool:
        """Take what belongs to this study. Return whether that was the whole extent."""
        if fingerprint not in self._known or extent.start >= self.replicates:
            return False
        self._extents[fingerprint].append(extent)
        self.fields |= {name: fields[name] for name in fields.names or ()}
        if "error" in (fields.names or ()):
            for skip in range(0, min(extent.stop, self.replicates) - extent.start, 10_000):
                count = min(min(extent.stop, self.replicates) - extent.start - skip, 10_000)
                self.messages.update(extent.source.read(extent.place, skip, count)["error"])
            self.messages.discard(b"")
        return extent.stop <= self.replicates

    def keep_in_memory(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            extent = Extent(
                block.start, block.start + len(block.records), InMemory(block.records), 0
            )
            self.add(block.fingerprint, extent, block.records.dtype)

    def missing(self, slot: int, within: range) -> list[range]:
        gaps, reached = [], within.start
        for extent in self._overlapping(slot, within):
            if extent.start > reached:
                gaps.append(range(reached, extent.start))
            reached = max(reached, extent.stop)
        return [*gaps, range(reached, within.stop)] if reached < within.stop else gaps

    @property
    def is_complete(self) -> bool:
        whole = range(self.replicates)
        return not any(self.missing(slot, whole) for slot in range(len(self.fingerprints)))

    def read(self, slot: int, within: range) -> Iterator[tuple[int, Records]]:
        """Yield the stored records, each run with its first replicate."""
        for extent in self._overlapping(slot, within):
            start, stop = max(extent.start, within.start), min(extent.stop, within.stop)
            yield start, extent.source.read(extent.place, start - extent.start, stop - start)

    def _overlapping(self, slot: int, within: range) -> list[Extent]:
        extents = self._extents.get(self.fingerprints[slot], ())
        inside = (e for e in extents if e.start < within.stop and e.stop > within.start)
        return sorted(inside, key=lambda extent: extent.start)
