"""A local cluster that starts only when it is asked for."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from equirisk._pool import DeferredPool, Pool
from equirisk.cluster._machine import check_workers, usable_cores, usable_memory
from equirisk.cluster._processes import start_fork_server


@contextmanager
def deferred_pool(workers: int | None) -> Iterator[DeferredPool]:
    check_workers(workers)

    @cache
    def count() -> int:
        return workers or usable_cores()

    with ExitStack() as stack:

        def start() -> Pool:
            start_fork_server()  # which does its imports while this process does the next one
            from equirisk.cluster._local import local_pool

            return stack.enter_context(local_pool(workers))

        yield DeferredPool(start, count, worker_memory=lambda: usable_memory() / count())
