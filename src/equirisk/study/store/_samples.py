"""The first few records that were stored of each cell and method, for a study of a user's code.

Before a shard adds to stored work, it computes some of that work again, to see that the code still
gives the same answers. It cannot read the other shards' journals for this, since they are too many.
A sample that is sound is kept, so every later shard of a cell is held to the same records.
"""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from equirisk._output import replacing
from equirisk.study.store._checkpoint import SAMPLE_SUFFIX
from equirisk.study.store._journal import JournalWriter, only_block
from equirisk.study.store._ledger import Ledger
from equirisk.study.store._records import Block

_SAMPLED = 10  # replicates


class Samples:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._known: set[str] = set()  # the fingerprints that are known to have one

    def load(self, fingerprints: Iterable[str], ledger: Ledger) -> None:
        for fingerprint in set(fingerprints):
            if sample := only_block(self._path(fingerprint)):
                ledger.keep_in_memory([sample])
                self._known.add(fingerprint)

    def offer(self, blocks: Iterable[Block]) -> None:
        """Of work that is stored, keep the beginning of whatever has no sound sample yet."""
        for block in blocks:
            if block.fingerprint in self._known:
                continue
            if not only_block(self._path(block.fingerprint)):
                self._write(Block(block.fingerprint, block.start, block.records[:_SAMPLED]))
            self._known.add(block.fingerprint)

    def offer_all(self, ledger: Ledger) -> None:
        for slot, fingerprint in enumerate(ledger.fingerprints):
            if stored := ledger.stored(slot):
                start, records = next(ledger.read(slot, stored[0][:_SAMPLED]))
                self.offer([Block(fingerprint, start, records)])

    def _write(self, block: Block) -> None:
        path = self._path(block.fingerprint)
        with replacing(path) as partial, closing(JournalWriter(partial)) as writer:
            writer.append([block])

    def _path(self, fingerprint: str) -> Path:
        return self._folder / f"{fingerprint}{SAMPLE_SUFFIX}"
