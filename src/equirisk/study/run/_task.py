"""One unit of work, as a worker sees it. Importing this loads the kernel and little else."""

import time
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import groupby

import numpy as np

from equirisk.custom._host import Host, HostEndedError
from equirisk.study.job._software import (
    MISSING,
    installed,
    refuse_other_versions,
    software_versions,
)
from equirisk.study.run._hosts import host_for, tell_driver
from equirisk.study.run._piece import OnSlow, Piece
from equirisk.study.store._records import Block

BATCH_SECONDS = 0.35  # long enough to vectorize well, short enough to bound memory
_LONGEST_BATCH = 3.0  # seconds; a guess that is far out must not keep a task from its deadline
_FIRST_BATCH = 2
_NOTICE_SECONDS = 2.0  # between notices of one slow call


@dataclass(frozen=True)
class Done:
    blocks: list[Block]
    seconds: float
    guessed_seconds: float
    replicates: int
    left: list[Piece]  # what did not fit before the deadline


@dataclass(frozen=True)
class Task:
    pieces: list[Piece]
    deadline: float = np.inf  # seconds, after which no further batch is begun
    run_name: str = ""  # the same for all tasks of one run
    libraries: dict[str, str] = field(default_factory=dict)  # that users' code imports
    driver_versions: dict[str, str] = field(default_factory=software_versions)

    def __str__(self) -> str:
        more = f", and {len(self.pieces) - 1} more ranges" if self.pieces[1:] else ""
        return f"{self.pieces[0]}{more}"

    def run(self) -> Done:
        self._refuse_other_software()
        last_notice = 0.0

        def on_slow(call: str, seconds: float) -> None:
            nonlocal last_notice
            if time.monotonic() - last_notice > _NOTICE_SECONDS:
                tell_driver({"run": self.run_name, "call": call, "seconds": seconds})
                last_notice = time.monotonic()

        if not any(piece.codes for piece in self.pieces):
            return self.run_in(Host(), on_slow)  # which never starts
        with host_for(self.run_name) as host:
            return self.run_in(host, on_slow)

    def run_in(self, host: Host, on_slow: OnSlow) -> Done:
        started, blocks, guessed, replicates = time.monotonic(), list[Block](), 0.0, 0
        waiting = self.pieces[::-1]
        affordable = None  # replicates of the next piece, if its last batch has been timed
        while waiting and not (blocks and time.monotonic() - started > self.deadline):
            piece, began = waiting.pop(), time.monotonic()
            size, affordable = _batch_size(piece, affordable), None
            if piece.is_on_trial:
                host.restart()
            try:
                blocks += piece[:size].run(host, on_slow)
            except HostEndedError as end:
                waiting += piece.after(end)[::-1]
                continue
            guessed, replicates = guessed + piece[:size].seconds, replicates + size
            if size < len(piece.replicates):
                waiting.append(piece[size:])
                affordable = max(int(size * _LONGEST_BATCH / (time.monotonic() - began + 1e-6)), 1)
        return Done(_joined(blocks), time.monotonic() - started, guessed, replicates, waiting[::-1])

    def _refuse_other_software(self) -> None:
        """A library that is missing here may never be needed; if it is, its import says so."""
        here = _installed_here(self.run_name, *self.libraries)
        shared = {name: there for name, there in self.libraries.items() if here[name] != MISSING}
        refuse_other_versions(shared | self.driver_versions, here | software_versions(), "a worker")


def _batch_size(piece: Piece, affordable: int | None) -> int:
    batches = max(round(piece.seconds / BATCH_SECONDS), 1)
    if affordable is None and piece.codes:  # nobody can guess how long a user's code takes
        affordable = _FIRST_BATCH
    limits = [-(-len(piece.replicates) // batches), affordable, piece.largest_batch]
    return min(limit for limit in limits if limit is not None)


@lru_cache(maxsize=8)
def _installed_here(run_name: str, *libraries: str) -> dict[str, str]:
    """Looked up once for each run, since a worker may outlive an upgrade."""
    return {name: installed(name) for name in libraries}


def _joined(blocks: list[Block]) -> list[Block]:
    """Join the batches of a piece, so that the driver has fewer blocks to keep track of."""
    runs: list[list[Block]] = []
    ordered = sorted(blocks, key=lambda block: (block.fingerprint, block.start))
    for _, alike in groupby(ordered, lambda block: (block.fingerprint, block.records.dtype)):
        stop = None
        for block in alike:
            if block.start != stop:
                runs.append([])
            runs[-1].append(block)
            stop = block.start + len(block.records)
    return [replace(run[0], records=np.concatenate([b.records for b in run])) for run in runs]
