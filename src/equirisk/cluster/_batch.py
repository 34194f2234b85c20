"""A scheduler in this process, with workers in batch jobs."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Scheduler, Security, SpecCluster

from equirisk._errors import InputError, RunError
from equirisk._output import write_failure
from equirisk._pool import Pool
from equirisk.cluster._config import ClusterConfig
from equirisk.cluster._job_script import TLS_FILES, JobFactory
from equirisk.cluster._supervisor import Supervisor
from equirisk.cluster._tuning import LOOPBACK_ANY_PORT, allow_enough_files, dask_settings

_KEYS_PREFIX = "equirisk-keys-"
_FILES_A_WORKER = 4.5


@contextmanager
def batch_pool(config: ClusterConfig, jobs: int, folder: Path, tls: bool = True) -> Iterator[Pool]:
    """Keep `jobs` batch jobs alive until the block ends. Compute nodes must see `folder`."""
    with ExitStack() as stack:
        stack.enter_context(dask_settings(config.settings))
        try:
            folder.mkdir(exist_ok=True)
            security, files = stack.enter_context(_keys(config, folder)) if tls else (None, {})
            factory = JobFactory(config, folder, files)
            factory.log_folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise write_failure(Path(error.filename or folder), error) from None
        command = factory.job_class.submit_command.split()[0]
        if not shutil.which(command):
            raise InputError(
                f"{config.name} submits jobs with {command}, which is not on the PATH. "
                "Run this on the cluster's login node, or leave out --cluster."
            )
        allow_enough_files(jobs * factory.processes, _FILES_A_WORKER)
        cluster = stack.enter_context(_scheduler(factory, security))
        # The scheduler is in this process, so passing results through it would only copy them.
        client = stack.enter_context(
            Client(cluster, security=security, set_as_default=False, direct_to_workers=True)
        )
        supervisor = Supervisor(cluster, factory, jobs)
        stack.callback(supervisor.cancel_all)
        supervisor.start()
        yield Pool(client, supervisor.tend, longest_task=factory.walltime_seconds / 10)


def _scheduler(factory: JobFactory, security: Security | None) -> SpecCluster:
    own = {k.replace("-", "_"): v for k, v in (factory.setting("scheduler-options") or {}).items()}
    options: dict[str, Any] = {
        "protocol": "tls" if security else "tcp",
        "security": security,
        "port": 0,
        "dashboard": "dashboard_address" in own,
        "dashboard_address": LOOPBACK_ANY_PORT,
    }
    if not {"host", "interface"} & set(own):
        options["interface"] = factory.setting("interface")
    try:
        return SpecCluster(
            scheduler={"cls": Scheduler, "options": options | own},
            security=security,
            silence_logs=logging.CRITICAL,
        )
    except (RuntimeError, OSError) as error:
        raise RunError(
            f"The scheduler did not start. Check `interface` and `scheduler-options`. {error}"
        ) from None


@contextmanager
def _keys(config: ClusterConfig, folder: Path) -> Iterator[tuple[Security, dict[str, str]]]:
    """Yield the site's own certificates if Dask is set up with some, else temporary ones."""
    if dask.config.get("distributed.comm.tls.ca-file"):
        security = Security(require_encryption=True)
        yield security, _worker_pem(security)
        return
    for stale in folder.glob(f"{_KEYS_PREFIX}*"):  # left by a driver that was killed
        shutil.rmtree(stale, ignore_errors=True)
    shared = dask.config.get(f"jobqueue.{config.back_end}.shared-temp-directory", None)
    parent = os.path.abspath(os.path.expanduser(os.path.expandvars(shared))) if shared else folder
    security = Security.temporary()
    with tempfile.TemporaryDirectory(prefix=_KEYS_PREFIX, dir=parent) as private:
        files = {role: os.path.join(private, name) for role, name in TLS_FILES.items()}
        for role, text in _worker_pem(security).items():
            with open(files[role], "x", opener=lambda p, flags: os.open(p, flags, 0o600)) as file:
                file.write(text)
        yield security, files


def _worker_pem(security: Security) -> dict[str, str]:
    given = security.get_tls_config_for_role("worker")
    return {role: value for role in TLS_FILES if (value := given[role.replace("-", "_")])}
