"""What a study still has to compute, and cutting that into tasks of a suitable length."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise
from uuid import uuid4

from equirisk.core._simulation import expected_seconds
from equirisk.study.job._layout import Layout
from equirisk.study.job._shard import Shard
from equirisk.study.run._piece import Piece
from equirisk.study.run._task import BATCH_SECONDS, Done, Task
from equirisk.study.store._ledger import Ledger

LONGEST_TASK = 30.0  # seconds; with the deadline, this bounds what a kill loses
_SHORTEST_TASK = 0.1
_SECONDS_A_WORKER = 0.02  # a few times what a task costs the driver, which then keeps up
_MOST_TESTS = 250_000  # in a task, so that its result stays a few megabytes


class Backlog:
    """`total` counts the tests of the study or shard, and `done` those that are stored."""

    def __init__(self, layout: Layout, ledger: Ledger, shard: Shard | None = None) -> None:
        self._layout, self.total, self.run_name = layout, 0, uuid4().hex
        self._pieces = deque(self._missing(ledger, shard))
        self.done = self.total - sum(piece.tests for piece in self._pieces)
        self.guessed_seconds_left = sum(piece.seconds for piece in self._pieces)
        self._measured = self._guessed = self._replicates = 0.0

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def next_task(self, workers: int, longest: float = LONGEST_TASK) -> Task:
        """More workers need longer tasks. Towards the end they shrink, so all finish together."""
        if count := self._layout.study.replicates_per_task:
            return self._task([self._take(count)])
        slowness = self._slowness
        wanted = min(max(_SECONDS_A_WORKER * workers, 2 * BATCH_SECONDS), longest)
        fair = self.seconds_left / (3 * workers)
        seconds = min(wanted, max(fair, wanted / 3, _SHORTEST_TASK))
        if not self._guessed:  # the guesses may be far out
            seconds = min(seconds, BATCH_SECONDS)
        room, tests, pieces = seconds / slowness, _MOST_TESTS, list[Piece]()
        while self._pieces:
            first = self._pieces[0]
            fits = int(min(room / first.seconds_each, tests / len(first.procedures)))
            if (
                pieces
                and fits < len(first.replicates)
                and first.seconds_each * fits < BATCH_SECONDS
            ):
                break  # a sliver would make a slow batch
            parts = max(round(len(first.replicates) / max(fits, 1)), 1)
            pieces.append(self._take(-(-len(first.replicates) // parts)))
            room, tests = room - pieces[-1].seconds, tests - pieces[-1].tests
        return self._task(pieces, deadline=min(2 * wanted + 2, 1.5 * longest))

    def short_task(self, seconds: float) -> Task:
        """A task of a single piece, which should take about that long."""
        fits = max(int(seconds / self._slowness / self._pieces[0].seconds_each), 1)
        count = min(fits, self._layout.study.replicates_per_task or fits)
        return self._task([self._take(count)], deadline=seconds)

    @property
    def _slowness(self) -> float:
        return self._measured / self._guessed if self._guessed else 1.0

    @property
    def seconds_left(self) -> float:
        """On one core."""
        return self.guessed_seconds_left * self._slowness

    @property
    def pieces(self) -> list[Piece]:
        return list(self._pieces)

    @property
    def usual_seconds(self) -> float:
        """What a replicate has been taking."""
        return self._measured / self._replicates if self._replicates else 0.0

    def record(self, done: Done) -> None:
        self.done += sum(len(block.records) for block in done.blocks)
        self.measure(done)
        self._pieces.extendleft(done.left[::-1])
        self.guessed_seconds_left += sum(piece.seconds for piece in done.left)

    def tasks(self, workers: int) -> Iterator[Task]:
        """Cut everything at once, from guesses alone and without deadlines."""
        while self:
            yield self._task(self.next_task(workers).pieces)

    def measure(self, done: Done) -> None:
        self._measured = 0.98 * self._measured + done.seconds
        self._guessed = 0.98 * self._guessed + done.guessed_seconds
        self._replicates = 0.98 * self._replicates + done.replicates

    def _take(self, count: int) -> Piece:
        piece = self._pieces.popleft()
        if count < len(piece.replicates):
            self._pieces.appendleft(piece[count:])
        self.guessed_seconds_left -= piece[:count].seconds
        return piece[:count]

    def _task(self, pieces: list[Piece], deadline: float = math.inf) -> Task:
        return Task(pieces, deadline, self.run_name, self._layout.libraries)

    def _missing(self, ledger: Ledger, shard: Shard | None) -> Iterator[Piece]:
        layout, replicates = self._layout, ledger.replicates
        methods = len(layout.procedures)
        for cell in range(len(layout.cells)):
            slots = range(cell * methods, (cell + 1) * methods)
            whole = [range(replicates)]
            for share in shard.share(cell, len(layout.cells), replicates) if shard else whole:
                self.total += len(share) * methods
                gaps = [ledger.missing(slot, share) for slot in slots]
                for span, lacking in _overlay(gaps):
                    yield piece_of(layout, cell, lacking, span)


def piece_of(layout: Layout, cell: int, methods: Iterable[int], replicates: range) -> Piece:
    """The cell and the methods are given by their positions in the layout."""
    procedures, design = list(layout.procedures.values()), layout.cells[cell].design
    wanted = {cell * len(procedures) + method: procedures[method] for method in methods}
    return Piece(
        str(layout.cells[cell]),
        design,
        tuple(wanted.values()),
        tuple(layout.fingerprints[slot] for slot in wanted),
        layout.settings,
        layout.study.seed,
        replicates,
        expected_seconds(design, tuple(wanted.values()), layout.settings),
        layout.replay_command(layout.cells[cell]),
    )


def _overlay(gaps: list[list[range]]) -> Iterator[tuple[range, list[int]]]:
    """Cut the methods' gaps into spans, each with the methods that lack all of it."""
    flips = [{edge for gap in own for edge in (gap.start, gap.stop)} for own in gaps]
    lacking = [False] * len(gaps)
    for start, stop in pairwise(sorted(set().union(*flips))):
        lacking = [lacks != (start in edges) for lacks, edges in zip(lacking, flips, strict=True)]
        if any(lacking):
            yield range(start, stop), [method for method, lacks in enumerate(lacking) if lacks]
