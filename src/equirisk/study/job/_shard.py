"""One task of a job array, and the replicates that are dealt to it."""

from dataclasses import dataclass

_SHARD_UNIT = 500  # replicates dealt to a shard at a time, unless the job is large


@dataclass(frozen=True)
class Shard:
    index: int
    count: int

    def __str__(self) -> str:
        return f"{self.index}-of-{self.count}"

    def share(self, cell: int, cells: int, replicates: int) -> list[range]:
        """This shard's replicates of one cell. The deal depends on the job, not on progress."""
        each = cells * replicates // self.count
        unit = min(max(each // 4, 1), max(_SHARD_UNIT, each // 256), replicates)
        units = -(-replicates // unit)
        # A stride of 1 modulo the count keeps a shard from meeting the same part of every cell.
        stride = units + (units % self.count == 0)
        mine = range((self.index - cell * stride) % self.count, units, self.count)
        return [range(turn * unit, min((turn + 1) * unit, replicates)) for turn in mine]
