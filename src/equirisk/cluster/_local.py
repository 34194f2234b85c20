"""A cluster on this machine, or a connection to one that is already running."""

import logging
import os
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import Any

import dask
from dask.system import cpu_count
from distributed import Client, LocalCluster

from equirisk._errors import InputError, RunError
from equirisk._pool import Pool
from equirisk.cluster._tuning import LOOPBACK_ANY_PORT, WORKER_ENVIRONMENT, dask_settings

MAX_LOCAL_WORKERS = 1024


def usable_cores() -> int:
    """Cores allowed by CPU affinity, container limits and a surrounding SLURM allocation."""
    granted = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    return min(cpu_count(), int(granted)) if granted.isdigit() and int(granted) else cpu_count()


@contextmanager
def local_pool(workers: int | None, config: Mapping[str, Any] | None = None) -> Iterator[Pool]:
    """Start single-threaded worker processes, on loopback and behind TLS."""
    if workers is not None and not (isinstance(workers, int) and 0 < workers <= MAX_LOCAL_WORKERS):
        raise InputError(f"workers must be from 1 to {MAX_LOCAL_WORKERS}, not {workers!r}.")
    with ExitStack() as stack:
        stack.enter_context(dask_settings(config or {}))
        stack.enter_context(_worker_environment())
        stack.enter_context(_main_module_hidden())
        with _interrupts_held():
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


@contextmanager
def joined_pool(scheduler: str) -> Iterator[Pool]:
    """Connect to a scheduler by address or scheduler file, and leave it running afterwards."""
    is_file = os.path.isfile(scheduler)
    if not is_file and ":" not in scheduler:
        raise InputError(
            f"--scheduler {scheduler} is neither a scheduler file nor an address such as "
            "tcp://host:8786."
        )
    try:
        target = {"scheduler_file" if is_file else "address": scheduler}
        client = Client(**target, set_as_default=False)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"Cannot use --scheduler {scheduler}: {error}") from None
    except OSError as error:
        raise RunError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield Pool(client)


@contextmanager
def _worker_environment() -> Iterator[None]:
    """Workers inherit the driver's environment, which wins over the nanny's settings."""
    names = [*WORKER_ENVIRONMENT, "PYTHONHASHSEED"]  # the nanny sets that one
    before = {name: os.environ.get(name) for name in names}
    os.environ.update(WORKER_ENVIRONMENT)
    try:
        with dask.config.set({"distributed.nanny.pre-spawn-environ": dict(WORKER_ENVIRONMENT)}):
            yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep new processes from importing the user's script, which may lack a `__main__` guard."""
    main = sys.modules["__main__"]
    before = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)  # multiprocessing leaves this name alone
    try:
        yield
    finally:
        main.__spec__ = before


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Ctrl-C reaches the whole process group; workers started here inherit deafness to it."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it later would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
