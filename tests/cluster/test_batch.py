"""The batch path without SLURM: PBS, with a `qsub` that starts the job script right here."""

import os
import signal
import stat
import sys
from contextlib import contextmanager

import psutil
import pytest
from distributed import Client, Security

from equirisk import run_study
from equirisk.cluster import _supervisor
from equirisk.cluster._batch import batch_pool
from equirisk.cluster._config import load_config
from equirisk.study.run._runner import run

from support import assert_bit_identical, small_study, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses setsid and the interface lo")


@pytest.fixture
def config(tmp_path, monkeypatch):
    commands = {
        "qsub": 'setsid bash -c "$(cat "$1")" >/dev/null 2>&1 &\necho $!',
        "qdel": 'kill -KILL -- "-$1"',
    }
    for name, text in commands.items():
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "pbs.yaml").write_text("jobqueue: {pbs: {cores: 1, memory: 2GB, interface: lo}}")
    return load_config(str(tmp_path / "pbs.yaml"))


def test_only_holders_of_the_temporary_certificate_connect(config, tmp_path, result):
    with batch_pool(config, 1, tmp_path / "cluster") as pool:
        wait_for(lambda: "1 workers" in pool.tend(0))
        keys = list(tmp_path.glob("cluster/*/*.pem"))
        assert [stat.S_IMODE(key.stat().st_mode) for key in keys] == [0o600] * 3

        address = pool.client.scheduler.address
        assert address.startswith("tls://127.0.0.1:")
        trusting_but_unknown = Security.temporary()
        trusting_but_unknown.tls_ca_file = str(keys[0].with_name("ca.pem"))
        for target, security in [
            (address.replace("tls", "tcp"), None),
            (address, Security.temporary()),
            (address, trusting_but_unknown),
        ]:
            with pytest.raises(OSError):  # noqa: PT011 (each is refused in its own words)
                Client(target, security=security, timeout=1, set_as_default=False)

        (pid,) = pool.client.run(os.getpid).values()
        for process in (psutil.Process(), psutil.Process(pid), psutil.Process(pid).parent()):
            assert {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"} == {
                "127.0.0.1"
            }
        assert_bit_identical(run_study(small_study(), client=pool.client), result)
    assert not any(key.exists() for key in keys)


@pytest.mark.slow
def test_a_lost_job_is_replaced_without_asking_a_queue(config, tmp_path, result, monkeypatch):
    monkeypatch.setattr(_supervisor, "_SILENT_SECONDS", 1)
    statuses = []

    def connect():
        manager = batch_pool(config, 1, tmp_path / "cluster", tls=False)
        return _after_killing_the_job(manager)

    ours = run(small_study(), connect, progress=lambda done, total, status: statuses.append(status))
    assert_bit_identical(ours, result)
    assert any("1 replaced" in status for status in statuses)


@contextmanager
def _after_killing_the_job(manager):
    with manager as pool:
        wait_for(lambda: "1 workers" in pool.tend(0))
        (group,) = pool.client.run(os.getpgid, 0).values()
        assert group != os.getpgid(0)
        os.killpg(group, signal.SIGKILL)
        yield pool


def test_a_sites_own_certificates_are_used(config, tmp_path):
    own = Security.temporary()
    files = {"cert": tmp_path / "site.crt", "key": tmp_path / "site.key"}
    files["cert"].write_text(own.tls_worker_cert)
    files["key"].write_text(own.tls_worker_key)
    pair = {name: str(path) for name, path in files.items()}
    tls = {"ca-file": pair["cert"], "scheduler": pair, "worker": pair, "client": pair}
    config.settings["distributed"] = {"comm": {"tls": tls}}
    with batch_pool(config, 1, tmp_path / "cluster") as pool:
        wait_for(lambda: "1 workers" in pool.tend(0))
        assert not list(tmp_path.rglob("*.pem"))
        with Client(pool.client.scheduler.address, security=own, set_as_default=False) as other:
            assert other.submit(abs, -2).result() == 2
