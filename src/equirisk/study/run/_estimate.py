"""Estimate what a study will cost, from a small timed sample of its own cells."""

from dataclasses import dataclass

import numpy as np

from equirisk.core._simulation import expected_seconds
from equirisk.study.job._layout import Layout
from equirisk.study.run._task import Piece, Task

_PILOT_CELLS = 9
_PILOT_SECONDS = 0.06  # in each
_BYTES_PER_TEST = 10  # after compression
_BYTES_PER_FILE = 50_000
_DRIVER_SECONDS_A_TEST = 3e-7  # storing it, and writing the result


@dataclass(frozen=True)
class Estimate:
    core_seconds: float
    file_bytes: int
    tests: int

    def useful_workers(self, offered: int) -> int:
        """Each worker needs work worth starting for, and one driver must keep up with them all."""
        return max(min(offered, int((50 * self.core_seconds) ** 0.5), int(self.core_seconds)), 1)

    def seconds(self, workers: int) -> float:
        return max(self.core_seconds / workers + self.tests * _DRIVER_SECONDS_A_TEST, 1)


def estimate(layout: Layout) -> Estimate:
    study, procedures = layout.study, tuple(layout.procedures.values())
    seconds: list[float] = []
    for index in np.random.default_rng(0).permutation(len(layout.cells))[:_PILOT_CELLS]:
        design = layout.cells[index].design
        guess = expected_seconds(design, procedures, layout.settings)
        affordable = int(_PILOT_SECONDS / guess)
        replicates = max(
            min(affordable, study.replicates_per_task or affordable, study.replicates), 1
        )
        cell = layout.cells[index]
        piece = Piece(
            str(cell),
            design,
            procedures,
            ("",) * len(procedures),
            layout.settings,
            study.seed,
            range(replicates),
            guess,
            layout.replay_command(cell),
        )
        if piece.runs_code and not seconds:
            piece[:1].run()  # which loads the code
        done = Task([piece], deadline=0).run()
        seconds.append(done.seconds / done.guessed_seconds * guess)
    return Estimate(
        core_seconds=float(np.mean(seconds)) * study.replicates * len(layout.cells),
        file_bytes=_BYTES_PER_FILE + _BYTES_PER_TEST * layout.tests,
        tests=layout.tests,
    )
