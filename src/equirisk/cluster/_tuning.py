"""Settings for every cluster that equirisk starts."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import dask

LOOPBACK_ANY_PORT = "127.0.0.1:0"

WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # Dask's default makes glibc return every temporary array and fault it in again.
    "MALLOC_TRIM_THRESHOLD_": str(128 * 2**20),
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
}

# Nobody reads a dashboard here, and sampling for one takes time from the kernel.
_DEFAULTS = {
    "distributed": {
        "worker": {"profile": {"enabled": False}},
        "admin": {"tick": {"interval": "500ms"}, "system-monitor": {"interval": "5s"}},
    }
}


@contextmanager
def dask_settings(user_config: Mapping[str, Any]) -> Iterator[None]:
    """Apply our defaults and then a user's file, and undo both afterwards."""
    merged = deepcopy(dask.config.config)
    for layer in (_DEFAULTS, user_config):
        dask.config.update(merged, deepcopy(layer))
    with dask.config.set({key: merged[key] for key in merged if key != "config"}):
        yield
