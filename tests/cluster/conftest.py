import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import equirisk

from slurm_support import queue
from support import wait_for, write_job


@pytest.fixture(scope="session")
def long_job(client, tmp_path_factory):
    """Sixty tasks of some seconds in all: long enough to be interrupted."""
    path = write_job(tmp_path_factory.mktemp("job") / "job.toml", 1200, 8000, per_task=40)
    return SimpleNamespace(path=path, result=equirisk.run_study(path, client=client))


@pytest.fixture
def awkward_folder(tmp_path, monkeypatch):
    awkward = tmp_path / "it's 100% $HOME; here"
    awkward.mkdir()
    monkeypatch.chdir(awkward)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    yield awkward
    wait_for(lambda: not queue(), timeout=30)
    assert not list(awkward.rglob("*.pem"))


@pytest.fixture
def own_job(cli, client):
    """The example with a user's own functions, in the current folder: some seconds of work."""
    cli("init", "--from", "custom")
    study = equirisk.Study.load("custom.toml").replace(replicates=500)
    arguments = ("run", "custom.toml", "--replicates", 500)
    return SimpleNamespace(arguments=arguments, result=equirisk.run_study(study, client=client))
