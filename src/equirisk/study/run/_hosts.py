"""The host processes of one worker, and what it tells the driver of a call that takes long."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from equirisk._errors import RunError
from equirisk.custom._host import Host

SLOW_CALLS = "equirisk-slow-calls"  # the topic of Dask's events
_IDLE_SECONDS = 30.0  # after which a host ends, in case no driver says that its run is over
SHARE_OF_MEMORY = 0.9  # of a worker's limit; the worker needs the rest


@dataclass(eq=False)
class _Place:
    run: str
    host: Host
    idle_timer: threading.Timer | None = None  # None while the host is in use


_places: list[_Place] = []
_finished_runs: set[str] = set()
_lock = threading.Lock()


@contextmanager
def host_for(run: str) -> Iterator[Host]:
    """No host serves two runs, since it may remember a module or a file that has been edited."""
    with _lock:
        if run in _finished_runs:
            raise RunError("The run has been stopped.")
        idle = (place for place in _places if place.run == run and place.idle_timer)
        place = next(idle, None) or _Place(run, Host(_memory_limit()))
        if place.idle_timer:
            place.idle_timer.cancel()
            place.idle_timer = None
        else:
            _places.append(place)
    try:
        yield place.host
    finally:
        with _lock:
            if place in _places:
                place.idle_timer = threading.Timer(_IDLE_SECONDS, _end_if_idle, [place])
                place.idle_timer.daemon = True
                place.idle_timer.start()


def end_hosts(run: str, for_good: bool = True) -> None:
    """End a run's hosts in this process, even within a call. A graph may be computed again."""
    with _lock:
        if for_good:
            _finished_runs.add(run)
        ending = [place for place in _places if place.run == run]
        _places[:] = [place for place in _places if place.run != run]
    for place in ending:
        if place.idle_timer:
            place.idle_timer.cancel()
        place.host.close()


def tell_driver(notice: dict[str, Any]) -> None:
    if worker := _dask_worker():
        worker.log_event(SLOW_CALLS, notice)


def _end_if_idle(place: _Place) -> None:
    with _lock:
        if place.idle_timer is not threading.current_thread() or place not in _places:
            return
        _places.remove(place)
    place.host.close()


def _memory_limit() -> float:
    from distributed.system import MEMORY_LIMIT

    worker = _dask_worker()
    limit = worker.memory_manager.memory_limit if worker else None
    return SHARE_OF_MEMORY * (limit or MEMORY_LIMIT)


def _dask_worker() -> Any:
    if "distributed" in sys.modules:
        with suppress(ValueError):  # this is not a task on a worker
            return sys.modules["distributed"].get_worker()
    return None
