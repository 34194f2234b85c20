import logging
import os
from types import SimpleNamespace

import pytest
from hypothesis import settings

import equirisk
from equirisk._spelling import on_command_line
from equirisk.cli._main import main
from equirisk.study.run import _in_driver
from equirisk.study.run._backlog import Backlog
from equirisk.study.run._piece import Piece

from support import small_study

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")

# Containers often set this. Each process that a test starts would then compile the package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@pytest.fixture(scope="session")
def client():
    """A real scheduler and worker inside the test process, which starts in a moment."""
    from distributed import Client, LocalCluster

    options = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            **options,
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(autouse=True)
def messages_name_flags():
    """One expectation then serves a command and a function. See `test_spelling.py` for the rest."""
    with on_command_line():
        yield


@pytest.fixture
def joined(client):
    return "--scheduler", client.scheduler.address


@pytest.fixture(scope="session")
def result(client):
    return equirisk.run_study(small_study(), client=client)


@pytest.fixture
def computed(monkeypatch):
    """Count the tests that the `client` fixture's worker really computes."""
    sizes, blocks = [], Piece.blocks

    def counting(piece, *arguments):
        sizes.append(piece.tests)
        return blocks(piece, *arguments)

    monkeypatch.setattr(Piece, "blocks", counting)
    return sizes


@pytest.fixture
def on_a_cluster(monkeypatch):
    """Local workers get all the work, however small. It fails if the driver computes any."""
    monkeypatch.setattr(_in_driver, "CLUSTER_SECONDS", 0)
    monkeypatch.delattr(Backlog, "short_task")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        try:
            returned = main([str(argument) for argument in arguments])
        except SystemExit as exit:
            returned = exit.code
        out, err = capsys.readouterr()
        assert returned == code, err
        return SimpleNamespace(out=out, err=err)

    return run
