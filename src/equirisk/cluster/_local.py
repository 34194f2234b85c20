"""A cluster on this machine, or a connection to one that is already running."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask
from distributed import Client, LocalCluster
from distributed.utils import silence_logging_cmgr

from equirisk._errors import InputError, RunError
from equirisk._pool import WORKER_ENVIRONMENT, Pool
from equirisk.cluster import _processes
from equirisk.cluster._machine import check_workers, usable_cores
from equirisk.cluster._tuning import (
    LOOPBACK_ANY_PORT,
    allow_enough_files,
    dask_settings,
    quiet_without_internet,
)

_FILES_A_WORKER = 20  # its nanny lives in this process too


@contextmanager
def local_pool(workers: int | None, config: Mapping[str, Any] | None = None) -> Iterator[Pool]:
    """Start single-threaded worker processes, on loopback and behind TLS."""
    check_workers(workers)
    allow_enough_files(workers or usable_cores(), _FILES_A_WORKER)
    with ExitStack() as stack:
        stack.enter_context(dask_settings(config or {}))
        birth = {
            "distributed.nanny.pre-spawn-environ": dict(WORKER_ENVIRONMENT),
            "distributed.worker.multiprocessing-method": _processes.start_method(),
        }
        stack.enter_context(dask.config.set(birth))
        stack.enter_context(_processes.worker_environment())
        stack.enter_context(_processes.main_module_hidden())
        with _processes.interrupts_held():
            cluster = stack.enter_context(
                LocalCluster(
                    n_workers=workers or usable_cores(),
                    threads_per_worker=1,
                    processes=True,
                    host="127.0.0.1",
                    security=True,  # other users of a shared node can reach loopback too
                    dashboard_address=LOOPBACK_ANY_PORT,
                    scheduler_kwargs={"dashboard": False},
                    worker_dashboard_address=LOOPBACK_ANY_PORT,
                    silence_logs=logging.CRITICAL,
                )
            )
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield Pool(client)


class _JoinedClient(Client):
    """A client that can be closed, however its scheduler went away."""

    async def _reconnect(self) -> None:
        # A scheduler that is shutting down can accept the connection and then drop it, which
        # Tornado reports as a ValueError. Dask would raise that again at every attempt to close.
        with suppress(Exception):
            await super()._reconnect()


@contextmanager
def joined_pool(scheduler: str) -> Iterator[Pool]:
    """Connect to a scheduler by address or scheduler file, and leave it running afterwards."""
    quiet_without_internet()
    is_file = os.path.isfile(scheduler)
    if not is_file and ":" not in scheduler:
        raise InputError(
            f"--scheduler {scheduler} is neither a scheduler file nor an address such as "
            "tcp://host:8786."
        )
    try:
        target = {"scheduler_file" if is_file else "address": scheduler}
        client = _JoinedClient(**target, set_as_default=False)  # type: ignore[no-untyped-call]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"Cannot use --scheduler {scheduler}: {error}") from None
    except OSError as error:
        raise RunError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with silence_logging_cmgr(logging.CRITICAL), client:  # we report a lost connection ourselves
        yield Pool(client)
