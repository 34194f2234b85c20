"""Know which replicates of a study are finished, and where their records lie."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from equirisk.custom._failures import OUT_OF_TIME, was_given_up
from equirisk.study.job._description import Description
from equirisk.study.store._records import BASIC, MESSAGES, Block, Records

_READ_AT_ONCE = 10_000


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
    skip: int = 0  # records at that place which are not its own

    def part(self, start: int, stop: int) -> "Extent":
        return Extent(start, stop, self.source, self.place, self.skip + start - self.start)

    def read(self, start: int, stop: int) -> Records:
        return self.source.read(self.place, self.skip + start - self.start, stop - start)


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
        self.messages = {field: set[bytes]() for field in MESSAGES}
        self.tests_taken, self.has_former_work = 0, False
        self._current = {fingerprint: fingerprint for fingerprint in fingerprints}
        self._time_outs: Mapping[str, Collection[str]] | None = None
        self._extents: dict[str, list[Extent]] = defaultdict(list)
        self._unsorted: set[str] = set()  # the fingerprints with extents that were added lately
        # A shard knows of other work without reading it: for a slot, its spans within a range.
        self.stored_elsewhere: Callable[[int, range], list[range]] = lambda slot, within: []

    @classmethod
    def for_stored_work(cls, description: Description) -> "Ledger":
        """It takes work of format version 2 too, but no time-out under another time limit."""
        ledger = cls(description.fingerprints, description.shape[-1])
        ledger._time_outs = description.time_outs
        pairs = set(zip(description.former_fingerprints, ledger.fingerprints, strict=False))
        # That version took some different functions for the same, and stored one's work for both.
        uses = Counter(former for former, _ in pairs)
        ledger._current |= {former: now for former, now in pairs if uses[former] == 1}
        return ledger

    def add(self, fingerprint: str, extent: Extent, fields: np.dtype) -> bool:
        """Take what belongs to this study. Return whether that was the whole extent."""
        own = self._current.get(fingerprint)
        if own is None or extent.start >= self.replicates:
            return False
        self.has_former_work |= own != fingerprint
        self.fields |= {name: fields[name] for name in fields.names or ()}
        outdated = self._read_messages(own, extent, MESSAGES.keys() & set(fields.names or ()))
        starts = [extent.start, *(replicate + 1 for replicate in outdated)]
        for start, stop in zip(starts, [*outdated, extent.stop], strict=True):
            if start < stop:
                self._extents[own].append(extent.part(start, stop))
                self._unsorted.add(own)
                self.tests_taken += stop - start
        return extent.stop <= self.replicates

    def keep_in_memory(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            extent = Extent(
                block.start, block.start + len(block.records), InMemory(block.records), 0
            )
            self.add(block.fingerprint, extent, block.records.dtype)

    def missing(self, slot: int, within: range) -> list[range]:
        return [
            gap
            for unread in _gaps(self._overlapping(slot, within), within)
            for gap in _gaps(self.stored_elsewhere(slot, unread), unread)
        ]

    @property
    def is_complete(self) -> bool:
        whole = range(self.replicates)
        return not any(self.missing(slot, whole) for slot in range(len(self.fingerprints)))

    def stored(self, slot: int) -> list[range]:
        """The replicates that can be read."""
        whole = range(self.replicates)
        return _gaps(_gaps(self._overlapping(slot, whole), whole), whole)

    def read(self, slot: int, within: range) -> Iterator[tuple[int, Records]]:
        """Yield the stored records, each run with its first replicate, and none twice."""
        for extent in self._overlapping(slot, within):
            start, stop = max(extent.start, within.start), min(extent.stop, within.stop)
            if start < stop:
                yield start, extent.read(start, stop)

    def _overlapping(self, slot: int, within: range) -> list[Extent]:
        fingerprint = self.fingerprints[slot]
        if fingerprint in self._unsorted:
            self._extents[fingerprint] = _in_order(self._extents[fingerprint])
            self._unsorted.discard(fingerprint)
        extents = self._extents.get(fingerprint, [])
        first = bisect_right(extents, within.start, key=lambda extent: extent.stop)
        last = bisect_left(extents, within.stop, key=lambda extent: extent.start)
        return extents[first:last]

    def _read_messages(self, fingerprint: str, extent: Extent, fields: Set[str]) -> list[int]:
        """Note an extent's messages. Return the replicates that another time limit ended."""
        outdated, last = [], min(extent.stop, self.replicates)
        for start in range(extent.start, last, _READ_AT_ONCE) if fields else ():
            records = extent.read(start, min(start + _READ_AT_ONCE, last))
            if "error" in fields:
                texts = [t for t in set(records["error"]) if self._is_outdated(fingerprint, t)]
                is_outdated = np.isin(records["error"], np.array(texts, "S"))
                outdated += (start + np.flatnonzero(is_outdated)).tolist()
                records = records[~is_outdated]
            for field in fields:
                self.messages[field] |= set(records[field].tolist()) - {b""}
        return outdated

    def _is_outdated(self, fingerprint: str, error: bytes) -> bool:
        text = error.decode(errors="replace")
        if self._time_outs is None or not was_given_up(text, OUT_OF_TIME):
            return False
        return text not in self._time_outs.get(fingerprint, ())


def _in_order(extents: list[Extent]) -> list[Extent]:
    """Sort them, and cut off what an earlier one holds too."""
    ordered, reached = [], 0
    for extent in sorted(extents, key=lambda extent: extent.start):
        if extent.start >= reached:
            ordered.append(extent)
        elif extent.stop > reached:
            ordered.append(extent.part(reached, extent.stop))
        reached = max(reached, extent.stop)
    return ordered


def _gaps(spans: Iterable[Extent | range], within: range) -> list[range]:
    """What the spans, which come in order, leave uncovered."""
    gaps, reached = [], within.start
    for span in spans:
        if span.start > reached:
            gaps.append(range(reached, span.start))
        reached = max(reached, span.stop)
    if reached < within.stop:
        gaps.append(range(reached, within.stop))
    return gaps
