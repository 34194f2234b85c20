"""A scheduler of somebody else's that goes away, in the ways that depend on the moment."""

import logging
from contextlib import nullcontext

import pytest
from distributed import Client, LocalCluster
from tornado.tcpclient import TCPClient

from equirisk import RunError
from equirisk.cluster._local import joined_pool
from equirisk.study.run._runner import run

from support import small_study, wait_for


@pytest.fixture
def cluster():
    with LocalCluster(
        n_workers=0,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    ) as started:
        yield started


def test_a_connection_that_is_accepted_and_dropped(cluster, monkeypatch):
    """Both the client's attempt to reconnect and our own next call meet Tornado's ValueError."""
    attempts = []

    async def dropped(*arguments, **options):
        attempts.append(arguments)
        raise ValueError("IOStream is not idle; cannot convert to SSL")

    with joined_pool(cluster.scheduler_address) as pool:
        monkeypatch.setattr(TCPClient, "connect", dropped)
        cluster.close()
        wait_for(lambda: attempts)
        with pytest.raises(RunError, match="connection to the Dask scheduler was lost"):
            run(small_study(), lambda: nullcontext(pool))
    assert pool.client.status == "closed"


def test_another_fault_is_not_blamed_on_the_connection(cluster, monkeypatch):
    monkeypatch.setattr(Client, "nthreads", lambda client: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(small_study(), lambda: joined_pool(cluster.scheduler_address))
