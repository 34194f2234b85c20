"""Estimate what a study will cost, from a small timed sample of its own cells."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from equirisk.custom._host import Host
from equirisk.study.job._layout import Layout
from equirisk.study.run._backlog import piece_of
from equirisk.study.run._trials import Trials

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
    study, methods = layout.study, range(len(layout.procedures))
    seconds: list[float] = []
    with closing(Host()) as host:
        trials = Trials(layout, host, lambda status: None)
        for cell in np.random.default_rng(0).permutation(len(layout.cells))[:_PILOT_CELLS]:
            piece = piece_of(layout, int(cell), methods, range(study.replicates))
            affordable = int(_PILOT_SECONDS / piece.seconds_each)
            count = max(min(affordable, study.replicates_per_task or affordable), 1)
            if piece.codes and not seconds:
                trials.run(piece[:1])  # a first call is slow
            done = trials.run(piece[:count], deadline=0)
            seconds.append(done.seconds / done.replicates)
    return Estimate(
        core_seconds=float(np.mean(seconds)) * study.replicates * len(layout.cells),
        file_bytes=_BYTES_PER_FILE + _BYTES_PER_TEST * layout.tests,
        tests=layout.tests,
    )
