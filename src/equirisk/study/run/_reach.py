"""Check that the scheduler's host can call the workers, since that is how results are fetched."""

import asyncio
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from distributed.comm.addressing import get_address_host

from equirisk._errors import RunError

_ATTEMPTS, _ATTEMPT_SECONDS = 2, 20.0


class Reach:
    """Behind a one-way firewall workers connect and compute, and Dask waits for ever."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._hosts: set[str] = set()
        self._unanswered: set[str] = set()

    def check(self, workers: Collection[str]) -> None:
        """Call one worker on each new host, in the background."""
        for worker in workers:
            host = get_address_host(worker)
            if worker in self._unanswered:  # still there, so it has not merely died
                raise RunError(
                    f"The worker at {worker} has connected, but the scheduler cannot connect to "
                    "it; a firewall may let connections pass one way only. Set another "
                    "`interface`, run the driver as a job, or use a job array."
                )
            if host not in self._hosts:
                self._hosts.add(host)
                self._client.loop.add_callback(self._call, worker)

    async def _call(self, worker: str) -> None:
        for _ in range(_ATTEMPTS):
            pause = asyncio.create_task(asyncio.sleep(_ATTEMPT_SECONDS))
            with suppress(Exception):
                asked = self._client.scheduler.broadcast(
                    msg={"op": "identity"}, workers=[worker], on_error="ignore"
                )
                if await asyncio.wait_for(asked, _ATTEMPT_SECONDS):
                    pause.cancel()
                    return
            await pause
        self._unanswered.add(worker)
        self._hosts.discard(get_address_host(worker))
