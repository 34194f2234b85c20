"""The cores and memory that this process may use, found without importing distributed."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from equirisk._errors import InputError

MAX_LOCAL_WORKERS = 1024
# The limits of a container or a batch job, as `distributed.system` reads them.
_MEMORY_LIMITS = (
    "memory/memory.limit_in_bytes",
    "memory/memory.soft_limit_in_bytes",
    "memory.max",
    "memory.high",
    "memory.low",
)


def check_workers(workers: int | None) -> None:
    if workers is not None and not (isinstance(workers, int) and 0 < workers <= MAX_LOCAL_WORKERS):
        raise InputError(f"workers must be from 1 to {MAX_LOCAL_WORKERS}, not {workers!r}.")


def usable_cores() -> int:
    """Cores allowed by CPU affinity, container limits and a surrounding SLURM allocation."""
    from dask.system import cpu_count  # Dask is slow to import

    granted = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    return min(cpu_count(), int(granted)) if granted.isdigit() and int(granted) else cpu_count()


def usable_memory() -> int:
    """The bytes that a local cluster divides among its workers."""
    limits = [psutil.virtual_memory().total]
    for name in _MEMORY_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    if sys.platform != "win32":
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_RSS)[1])
    return min(limit for limit in limits if limit > 0)
