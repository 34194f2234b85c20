"""Keep a study's results in memory, and cut what is still missing into tasks."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from equirisk.core._simulation import relative_cost
from equirisk.core._types import Flags
from equirisk.study._layout import Cell, Layout
from equirisk.study._task import RECORD, Block, Task, software_versions

_TASK_COST = 5_000_000  # bootstrap draws: about a third of a second, far above Dask's overhead
_SHARD_UNIT = 500  # most replicates dealt to a shard at a time


@dataclass(frozen=True)
class Shard:
    index: int
    count: int


class Ledger:
    """Arrays indexed by (cell, method, replicate)."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        shape = (len(layout.cells), len(layout.procedures), layout.study.replicates)
        self.fields = {name: np.zeros(shape, RECORD[name]) for name in RECORD.names or ()}
        self.done = np.zeros(shape, bool)
        self.fingerprints = [
            [layout.fingerprint(cell, procedure) for procedure in layout.procedures.values()]
            for cell in layout.cells
        ]
        self._slots = defaultdict(list)  # scenarios or methods may differ in name alone
        for cell, row in enumerate(self.fingerprints):
            for method, fingerprint in enumerate(row):
                self._slots[fingerprint].append((cell, method))

    def add(self, block: Block) -> bool:
        """Take what belongs to this study. Return whether that was the whole block."""
        records = block.records[: max(self.done.shape[2] - block.start, 0)]
        span = slice(block.start, block.start + len(records))
        for cell, method in self._slots.get(block.fingerprint, ()):
            for name, field in self.fields.items():
                field[cell, method, span] = records[name]
            self.done[cell, method, span] = True
        return block.fingerprint in self._slots and len(records) == len(block.records)

    def share(self, shard: Shard | None) -> Flags:
        """Mark the replicates of one shard. The deal depends on the job alone, not on progress."""
        cells, _, replicates = self.done.shape
        if shard is None:
            return np.ones((1, 1, 1), bool)
        unit = min(max(cells * replicates // (4 * shard.count), 1), _SHARD_UNIT, replicates)
        units = -(-replicates // unit)
        # A stride of 1 modulo the count keeps a shard from meeting the same part of every cell.
        stride = units + (units % shard.count == 0)
        turn = np.arange(cells)[:, None] * stride + np.arange(units)
        mine = turn % shard.count == shard.index
        return np.repeat(mine, unit, axis=1)[:, None, :replicates]

    def tasks(self, missing: Flags) -> Iterator[Task]:
        layout = self.layout
        procedures = list(layout.procedures.values())
        for cell, fingerprints, wanted in zip(
            layout.cells, self.fingerprints, missing, strict=True
        ):
            changes = np.flatnonzero((wanted[:, 1:] != wanted[:, :-1]).any(axis=0)) + 1
            for start, stop in pairwise([0, *changes.tolist(), wanted.shape[1]]):
                methods = np.flatnonzero(wanted[:, start])
                if not methods.size:
                    continue
                step = replicates_per_task(layout, cell, stop - start)
                for first in range(start, stop, step):
                    yield Task(
                        str(cell),
                        cell.design,
                        tuple(procedures[method] for method in methods),
                        tuple(fingerprints[method] for method in methods),
                        layout.settings,
                        layout.study.seed,
                        range(first, min(first + step, stop)),
                        software_versions(),
                    )


def replicates_per_task(layout: Layout, cell: Cell, replicates: int) -> int:
    """The job's choice, or else equal tasks of at most the target cost."""
    if layout.study.replicates_per_task:
        return layout.study.replicates_per_task
    cost = relative_cost(cell.design, tuple(layout.procedures.values()), layout.settings)
    tasks = -(-replicates // max(int(_TASK_COST / cost), 1))
    return -(-replicates // tasks)
