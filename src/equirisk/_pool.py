"""What the study runner needs from a cluster; the two layers share nothing else."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client

WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # Dask's default makes glibc return every temporary array and fault it in again.
    "MALLOC_TRIM_THRESHOLD_": str(128 * 2**20),
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
}


@dataclass(frozen=True)
class Pool:
    client: "Client"
    tend: Callable[[int], str] = lambda finished: ""
    """Called about once a second with the number of finished tasks. It replaces lost workers,
    returns a line on their state, and raises `RunError` when waiting is pointless."""
    longest_task: float = math.inf
    """In seconds: well below the time for which a worker lives."""


@dataclass
class DeferredPool:
    """A local cluster that need never start, if the driver finds the work small enough."""

    start: Callable[[], Pool]
    workers: Callable[[], int]
    worker_memory: Callable[[], float]  # in bytes
    seconds_in_driver: float = 0.0
    replicates_to_come: int = 0
    """A plan's forecast, since each of its studies may be small though all together are not."""
    _pool: Pool | None = None

    @property
    def has_started(self) -> bool:
        return self._pool is not None

    def started(self) -> Pool:
        if self._pool is None:
            self._pool = self.start()
        return self._pool


Connect = Callable[[], AbstractContextManager[Pool | DeferredPool]]
