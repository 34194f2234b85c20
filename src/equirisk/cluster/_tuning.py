"""Settings for every cluster that equirisk starts."""

import logging
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import dask

from equirisk._errors import InputError
from equirisk.cluster._processes import NO_ROUTE

LOOPBACK_ANY_PORT = "127.0.0.1:0"
_FILES_BESIDES = 48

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
    quiet_without_internet()
    # A closing connection is logged with a traceback, and may be so after a cluster's silence has
    # ended. So this is not undone.
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)
    merged = deepcopy(dask.config.config)
    for layer in (_DEFAULTS, user_config):
        dask.config.update(merged, deepcopy(layer))
    with dask.config.set(merged):
        yield


def allow_enough_files(workers: int, each: float) -> None:
    """Raise the limit on open files. A scheduler that runs out of them hangs without a word."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = int(each * workers) + _FILES_BESIDES
    most = 4 * needed if hard == resource.RLIM_INFINITY else hard
    if most < needed:
        raise InputError(
            f"{workers:,} workers need about {needed:,} open files, and this account may have "
            f"{most:,} (ulimit -Hn). Use fewer workers or a job array, or have the limit raised."
        )
    if 0 <= soft < 4 * needed:
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(4 * needed, most), hard))


def quiet_without_internet() -> None:
    """Dask looks for its own address by way of a public one, and warns where there is no route."""
    warnings.filterwarnings("ignore", NO_ROUTE, RuntimeWarning)
