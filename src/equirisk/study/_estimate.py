"""Estimate what a study will cost, from a small timed sample of its own cells."""

import time
from dataclasses import dataclass

import numpy as np

from equirisk.core._simulation import relative_cost, run_replicates
from equirisk.study._layout import Layout
from equirisk.study._ledger import replicates_per_task

_PILOT_CELLS = 9
_PILOT_COST = 1_000_000  # bootstrap draws in each
_BYTES_PER_TEST = 10  # after compression
_BYTES_PER_FILE = 50_000


@dataclass(frozen=True)
class Estimate:
    tasks: int
    core_seconds: float
    file_bytes: int


def estimate(layout: Layout) -> Estimate:
    study, procedures = layout.study, tuple(layout.procedures.values())
    steps = [replicates_per_task(layout, cell, study.replicates) for cell in layout.cells]
    chosen = np.random.default_rng(0).permutation(len(layout.cells))[:_PILOT_CELLS]
    seconds = []
    for index in chosen:
        design = layout.cells[index].design
        affordable = int(_PILOT_COST / relative_cost(design, procedures, layout.settings))
        replicates = max(min(affordable, steps[index], study.replicates), 1)
        started = time.perf_counter()
        run_replicates(design, procedures, layout.settings, study.seed, range(replicates))
        seconds.append((time.perf_counter() - started) / replicates)
    return Estimate(
        tasks=sum(-(-study.replicates // step) for step in steps),
        core_seconds=float(np.mean(seconds)) * study.replicates * len(layout.cells),
        file_bytes=_BYTES_PER_FILE + _BYTES_PER_TEST * layout.tests,
    )
