"""Real processes, real signals."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
import pytest

from equirisk import open_result, run_study
from equirisk.cluster._local import local_pool

from support import (
    NO_WORKERS,
    assert_bit_identical,
    finish,
    is_gone,
    need,
    started,
    started_on_a_cluster,
    stored_bytes,
    wait_for,
    write_job,
)

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals"),
]

KILL = "import os, signal\ndef die(*a, **k): os.kill(os.getpid(), signal.SIGKILL)\n"
MOMENTS = {
    "before any result": f"{KILL}import equirisk.study.store._store as s; s.Store.append = die",
    "inside the final write": f"{KILL}import xarray\nxarray.Dataset.dump_to_store = die",
    "before the rename": f"{KILL}replace = os.replace\n"
    "os.replace = lambda a, b: die() if str(b).endswith('.nc') else replace(a, b)",
    "after the rename": f"{KILL}import equirisk.study.store._checkpoint as c\n"
    "c.Checkpoint.clear = die",
}


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out.nc"


@pytest.fixture
def short_job(tmp_path_factory):
    return write_job(tmp_path_factory.mktemp("job") / "job.toml")


@pytest.fixture
def resume(long_job, output, client, computed):
    """Resume, check that exactly the missing work is done, and return how much was stored."""

    def check():
        stored = open_result(output).completed.sum().item()
        run_study(long_job.path, client=client, output=output)
        assert sum(computed) == long_job.result.p_value.size - stored
        assert_bit_identical(open_result(output), long_job.result)
        assert os.listdir(output.parent) == ["out.nc"]
        return stored

    return check


def workers_of(process):
    workers = [c for c in psutil.Process(process.pid).children(True) if c.net_connections("tcp")]
    assert workers
    return workers


def test_a_killed_worker_is_replaced_and_only_loopback_listens(long_job, output):
    with started_on_a_cluster("run", long_job.path, "-o", output, "--workers", 2) as process:
        wait_for(lambda: stored_bytes(output))
        workers = workers_of(process)
        for member in (psutil.Process(process.pid), *workers):
            listening = {c.laddr.ip for c in member.net_connections() if c.status == "LISTEN"}
            assert listening == {"127.0.0.1"}
        assert len(workers) == 2
        for worker in workers:
            worker.kill()
        _, err = finish(process)
    assert "\x1b" not in err
    assert "2,400 of 2,400 tests" in err
    assert_bit_identical(open_result(output), long_job.result)


def test_driver_killed_in_mid_run(long_job, output, resume):
    with started_on_a_cluster("run", long_job.path, "-o", output) as process:
        wait_for(lambda: stored_bytes(output) > 10_000)
        workers = workers_of(process)
        process.kill()
        wait_for(lambda: all(map(is_gone, workers)))
    assert 0 < resume() < 2400


@pytest.mark.parametrize("moment", MOMENTS)
def test_driver_killed_at_a_chosen_moment(long_job, output, resume, moment):
    with started_on_a_cluster(
        "run", long_job.path, "-o", output, before=MOMENTS[moment]
    ) as process:
        assert process.wait(timeout=240) == -signal.SIGKILL
    assert output.exists() == (moment == "after the rename")
    assert resume() == (0 if moment == "before any result" else 2400)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_keeps_the_work_and_says_how_to_resume(long_job, output, resume, number):
    with started_on_a_cluster("run", long_job.path, "-o", output) as process:
        wait_for(lambda: stored_bytes(output))
        workers = workers_of(process)
        os.killpg(process.pid, number)  # as a terminal or SLURM would
        _, err = finish(process, code=130)
        wait_for(lambda: all(map(is_gone, workers)))
    assert f"To resume: equirisk run {long_job.path} -o {output}" in err
    assert 0 < resume() < 2400


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_of_work_in_the_driver(long_job, output, resume, number):
    with started("run", long_job.path, "-o", output, before=NO_WORKERS) as process:
        wait_for(lambda: stored_bytes(output))
        assert not psutil.Process(process.pid).children()
        os.killpg(process.pid, number)
        assert "To resume" in finish(process, code=130)[1]
    assert 0 < resume() < 2400


@pytest.mark.parametrize(
    ("limit", "stored"), [(9_400, 360), (60_000, 2400)], ids=["journal", "result"]
)
def test_a_write_that_the_system_refuses_loses_nothing(long_job, output, resume, limit, stored):
    """Nine blocks of 40 records, each with its header and list of fields, fit the first limit."""
    before = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))"
    with started_on_a_cluster("run", long_job.path, "-o", output, before=before) as process:
        _, err = finish(process, code=1)
    assert "Cannot write" in err
    assert resume() == stored


def test_a_joined_scheduler_that_goes_away(long_job, output, resume):
    with local_pool(1) as pool, TemporaryDirectory() as folder:
        tls = {}
        for role, text in pool.client.security.get_tls_config_for_role("client").items():
            if text and role != "ciphers":
                Path(folder, role).write_text(text)
                key = role if role == "ca_file" else f"client__{role}"
                tls[f"DASK_DISTRIBUTED__COMM__TLS__{key.upper()}"] = str(Path(folder, role))
        address = pool.client.scheduler.address
        with started(
            "run", long_job.path, "-o", output, "--scheduler", address, env=os.environ | tls
        ) as process:
            wait_for(lambda: stored_bytes(output))
            pool.client.cluster.close()
            assert "scheduler" in finish(process, code=1)[1]
    assert 0 < resume() < 2400


def test_a_reader_that_leaves_does_not_stop_the_run(short_job, output):
    with started_on_a_cluster("run", short_job, "-o", output, "--workers", 1) as process:
        process.stdout.close()
        process.stderr.close()
        assert process.wait(timeout=120) == 0
    assert open_result(output).completed.sum() == 80


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, 524])
def test_a_file_system_without_locks(short_job, output, tmp_path_factory, client, number):
    """A library in front of libc's makes every flock fail, HDF5's included."""
    need("cc")
    library = tmp_path_factory.mktemp("library") / "no_locks.so"
    source = f"#include <errno.h>\nint flock(int file, int how) {{ errno = {number}; return -1; }}"
    subprocess.run(["cc", "-shared", "-o", library, "-xc", "-"], input=source.encode(), check=True)
    environment = os.environ | {"LD_PRELOAD": str(library)}
    environment.pop("HDF5_USE_FILE_LOCKING", None)
    command = "run", short_job, "-o", output, "--scheduler", client.scheduler.address
    with started(*command, before=MOMENTS["before the rename"], env=environment) as process:
        assert process.wait(timeout=120) == -signal.SIGKILL
    with started(*command, env=environment) as process:
        assert "Reusing 80 of 80" in finish(process)[1]


def test_own_code_keeps_its_bits_across_a_kill_and_worker_counts(own_job):
    with started_on_a_cluster(*own_job.arguments, "--workers", 1) as process:
        wait_for(lambda: stored_bytes("custom.nc"))
        process.kill()
    assert 0 < open_result("custom.nc").completed.sum() < own_job.result.completed.sum()
    with started_on_a_cluster(*own_job.arguments, "--workers", 2) as process:
        finish(process)
    assert open_result("custom.nc").equals(own_job.result)
