"""Settings for every cluster that equirisk starts."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import dask

LOOPBACK_ANY_PORT = "127.0.0.1:0"

# Frequent sampling suits a dashboard and large data; here it only takes time from the kernel.
_DEFAULTS = {
    "distributed": {
        "scheduler": {"work-stealing-interval": "1s"},
        "worker": {"profile": {"enabled": False}, "memory": {"monitor-interval": "1s"}},
        "admin": {"tick": {"interval": "500ms"}, "system-monitor": {"interval": "5s"}},
    }
}


@contextmanager
def dask_settings(user_config: Mapping[str, Any]) -> Iterator[None]:
    """Apply our defaults and then a user's file, and undo both afterwards."""
    merged = deepcopy(dask.config.config)
    for layer in (_DEFAULTS, user_config):
        dask.config.update(merged, deepcopy(layer))
    with dask.config.set(merged):
        yield
