"""How local worker processes are born. This imports nothing heavy, so it can act first."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec

from equirisk._pool import WORKER_ENVIRONMENT

NO_ROUTE = "Couldn't detect a suitable IP address"

_start_method = "spawn"
_preloaded: list[str] = []


def start_method() -> str:
    return _start_method


def allow_fork_server(modules: list[str]) -> None:
    """Let workers be forked from a server that has imported these modules.

    The server lives as long as this process, so only the command line allows it.
    """
    _preloaded[:] = ["distributed", *modules]


def start_fork_server() -> None:
    """Return at once, while the server does its imports."""
    global _start_method
    if _preloaded and sys.platform == "linux":
        from multiprocessing import forkserver

        multiprocessing.set_forkserver_preload(_preloaded)
        # A long TMPDIR leaves no room for the server's socket; spawning works all the same.
        with worker_environment(), interrupts_held(), suppress(OSError):
            forkserver.ensure_running()
            _start_method = "forkserver"


@contextmanager
def worker_environment() -> Iterator[None]:
    """Workers inherit the driver's environment, which wins over the nanny's settings."""
    set_by_nannies = ["PYTHONHASHSEED", "__DASK_PARENT_PID"]
    names = [*WORKER_ENVIRONMENT, "PYTHONWARNINGS", *set_by_nannies]
    before = {name: os.environ.get(name) for name in names}
    filters = filter(None, [before["PYTHONWARNINGS"], f"ignore:{NO_ROUTE}"])
    os.environ.update(WORKER_ENVIRONMENT, PYTHONWARNINGS=",".join(filters))
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value


@contextmanager
def main_module_hidden() -> Iterator[None]:
    """Keep new processes from importing the user's script, which may lack a `__main__` guard."""
    main = sys.modules["__main__"]
    before = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)  # multiprocessing leaves this name alone
    try:
        yield
    finally:
        main.__spec__ = before


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Ctrl-C reaches the whole process group; workers started here inherit deafness to it."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
