"""One unit of work, as a worker sees it. Importing this loads the kernel and little else."""

import shlex
import time
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from equirisk._errors import InputError, RunError
from equirisk.core._outcome import Settings
from equirisk.core._registry import Procedure
from equirisk.core._simulation import ReplicateError, run_replicates
from equirisk.core.truth._design import Design
from equirisk.core.truth._scenario import Generator
from equirisk.study.job._software import refuse_other_versions, software_versions
from equirisk.study.store._records import Block, as_records

BATCH_SECONDS = 0.35  # long enough to vectorize well, short enough to bound memory
_LONGEST_BATCH = 3.0  # seconds; a guess that is far out must not keep a task from its deadline
_FIRST_BATCH = 2


@dataclass(frozen=True)
class Piece:
    """Consecutive replicates of one cell."""

    cell_name: str
    design: Design
    procedures: tuple[Procedure, ...]
    fingerprints: tuple[str, ...]
    settings: Settings
    seed: int
    replicates: range
    seconds_each: float  # a guess
    replay: tuple[str, ...] = ()  # the command that shows one of them, but for its number

    @property
    def runs_code(self) -> bool:
        return isinstance(self.design.scenario, Generator) or any(p.own for p in self.procedures)

    @property
    def seconds(self) -> float:
        return self.seconds_each * len(self.replicates)

    @property
    def tests(self) -> int:
        return len(self.procedures) * len(self.replicates)

    def __getitem__(self, part: slice) -> "Piece":
        return replace(self, replicates=self.replicates[part])

    def __str__(self) -> str:
        first, last = self.replicates[0], self.replicates[-1]
        which = f"Replicate {first}" if first == last else f"Replicates {first} to {last}"
        return f"{which} of {self.cell_name}"

    def blocks(self) -> list[Block]:
        _, outcomes = run_replicates(
            self.design, self.procedures, self.settings, self.seed, self.replicates
        )
        return [
            Block(fingerprint, self.replicates.start, as_records(outcome))
            for fingerprint, outcome in zip(self.fingerprints, outcomes, strict=True)
        ]

    def run(self) -> list[Block]:
        try:
            return self.blocks()
        except ReplicateError as error:
            number = error.replicate
            command = shlex.join([*self.replay, "--replicate", str(number)])
            lines = [f"Replicate {number} of {self.cell_name} failed: {error.failure.details}"]
            if self.replay:
                lines.append(f"To look at it: {command}")
            lines.append('To count such failures and go on, set on_error = "record".')
            raise RunError("\n".join(lines)) from None
        except InputError as error:
            raise RunError(str(error)) from None
        except Exception as error:
            raise RunError(f"{self._culprit()} failed: {type(error).__name__}: {error}") from error

    def _culprit(self) -> "Piece":
        """Bisect to the first replicate that fails; a replicate is the same in any batch."""
        middle = len(self.replicates) // 2
        for half in (self[:middle], self[middle:]) if middle else ():
            try:
                half.blocks()
            except Exception:
                return half._culprit()
        return self


@dataclass(frozen=True)
class Done:
    blocks: list[Block]
    seconds: float
    guessed_seconds: float
    left: list[Piece]  # what did not fit before the deadline


@dataclass(frozen=True)
class Task:
    pieces: list[Piece]
    deadline: float = np.inf  # seconds, after which no further batch is begun
    driver_versions: dict[str, str] = field(default_factory=software_versions)

    def __str__(self) -> str:
        more = f", and {len(self.pieces) - 1} more ranges" if self.pieces[1:] else ""
        return f"{self.pieces[0]}{more}"

    def run(self) -> Done:
        refuse_other_versions(self.driver_versions, software_versions(), "a worker")
        started, blocks, guessed = time.monotonic(), list[Block](), 0.0
        waiting, most = self.pieces[::-1], 0
        while waiting and not (blocks and time.monotonic() - started > self.deadline):
            piece, began = waiting.pop(), time.monotonic()
            size = -(-len(piece.replicates) // max(round(piece.seconds / BATCH_SECONDS), 1))
            # Nobody can guess how long a user's code takes, so its batches start small.
            size = min(size, most or (_FIRST_BATCH if piece.runs_code else size))
            blocks += piece[:size].run()
            guessed += piece[:size].seconds
            most = 0
            if size < len(piece.replicates):
                waiting.append(piece[size:])
                most = max(int(size * _LONGEST_BATCH / (time.monotonic() - began + 1e-6)), 1)
        return Done(_joined(blocks), time.monotonic() - started, guessed, waiting[::-1])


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
