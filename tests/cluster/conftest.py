from types import SimpleNamespace

import pytest

import equirisk

from support import write_job


@pytest.fixture(scope="session")
def long_job(client, tmp_path_factory):
    """Sixty tasks of some seconds in all: long enough to be interrupted."""
    path = write_job(tmp_path_factory.mktemp("job") / "job.toml", 1200, 8000, per_task=40)
    return SimpleNamespace(path=path, result=equirisk.run_study(path, client=client))
