"""Turn a configuration into dask-jobqueue jobs that suit this kernel and a shared machine."""

import math
import operator
import re
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dask

from equirisk._errors import InputError
from equirisk._pool import WORKER_ENVIRONMENT
from equirisk.cluster._config import ClusterConfig
from equirisk.cluster._jobqueue import JOB_CLASSES
from equirisk.cluster._tuning import LOOPBACK_ANY_PORT, dask_settings

TLS_FILES = {"ca-file": "ca.pem", "cert": "cert.pem", "key": "key.pem"}
_OWN_LOG = re.compile(r"\s*(-[oe]|--output|--error)")


class JobFactory:
    """Make jobs for one back end. Use it inside `dask_settings(config.settings)`."""

    def __init__(self, config: ClusterConfig, folder: Path, tls_files: Mapping[str, str]) -> None:
        self._config = config
        self.job_class = JOB_CLASSES[str(config.back_end)]
        own_folder = self.setting("log-directory")
        self.log_folder = Path(own_folder).expanduser() if own_folder else folder / "logs"
        self._options = {
            "processes": self.setting("processes") or self.setting("cores"),
            "python": self.setting("python") or shlex.quote(sys.executable),
            "protocol": "tls://" if tls_files else None,
            "worker_extra_args": self._worker_arguments(tls_files),
            "job_script_prologue": self._prologue(),
            **({} if own_folder else self._log_options()),
        }
        example = self.make("tcp://scheduler", "check")
        self.processes: int = example.worker_processes
        self.cancel_command: str = example.cancel_command  # with the site's own arguments

    def setting(self, key: str) -> Any:
        return dask.config.get(f"jobqueue.{self._config.back_end}.{key}", None)

    @property
    def walltime_seconds(self) -> float:
        """Infinite if there is no walltime, or none in a form that we know."""
        form = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(self.setting("walltime")))
        if not form:
            return math.inf
        parts = list(map(int, form[2].split(":")))
        from_minutes = len(parts) == 1 or (len(parts) == 2 and self._config.back_end == "slurm")
        units = (60, 1) if from_minutes and not form[1] else (3600, 60, 1)
        seconds = 86_400 * int(form[1] or 0) + sum(map(operator.mul, parts, units))
        return seconds or math.inf

    def make(self, scheduler: str, name: str) -> Any:
        section = f"{self._config.name}: jobqueue.{self._config.back_end}"
        cores, processes = self.setting("cores"), self._options["processes"]
        if not self.setting("memory") or not isinstance(cores, int) or cores < 1:
            raise InputError(f"{section} needs `cores` and `memory`, as in cores: 8, memory: 8GB.")
        if not isinstance(processes, int) or not 1 <= processes <= cores:
            raise InputError(f"{section}.processes must be from 1 to cores, or left out.")
        try:
            job = self.job_class(scheduler, name=name, **self._options)
            job.job_script()
        except (ValueError, TypeError, AttributeError, OSError) as error:
            raise InputError(f"{section}: {error}") from None
        return job

    def _lines(self, key: str, former_key: str) -> list[str]:
        lines = self.setting(key) or self.setting(former_key) or []
        if not isinstance(lines, list):
            raise InputError(f"{self._config.name}: {key} must be a list.")
        return [str(line) for line in lines]

    def _worker_arguments(self, tls_files: Mapping[str, str]) -> list[str]:
        arguments = self._lines("worker-extra-args", "extra")
        if not any("--dashboard-address" in argument for argument in arguments):
            arguments += ["--dashboard-address", LOOPBACK_ANY_PORT, "--no-dashboard"]
        for role, path in tls_files.items():
            arguments += [f"--tls-{role}", shlex.quote(path)]
        return arguments

    def _prologue(self) -> list[str]:
        """Set the workers' environment last, so that no `module load` can undo it."""
        is_csh = "csh" in str(self.setting("shebang"))
        form = "setenv {} {}" if is_csh else "export {}={}"
        exports = [form.format(name, value) for name, value in WORKER_ENVIRONMENT.items()]
        return self._lines("job-script-prologue", "env-extra") + exports

    def _log_options(self) -> dict[str, Any]:
        folder = str(self.log_folder)
        if self._config.back_end != "slurm":
            # The other back ends paste the name into directives without quoting it.
            return {"log_directory": folder} if shlex.quote(folder) == folder else {}
        directives = self._lines("job-extra-directives", "job-extra")
        if not any(map(_OWN_LOG.match, directives)) and not re.search(r'["\\\x00-\x1f]', folder):
            directives.append(f'--output="{folder.replace("%", "%%")}/%j.log"')
        return {"job_extra_directives": directives}


def example_script(config: ClusterConfig, folder: Path, tls: bool) -> tuple[str, int]:
    """Return one job's script, with a placeholder for the scheduler, and its processes."""
    files = {role: str(folder / "keys" / name) for role, name in TLS_FILES.items()} if tls else {}
    with dask_settings(config.settings):
        address = f"{'tls' if tls else 'tcp'}://SCHEDULER:PORT"
        factory = JobFactory(config, folder, files)
        return factory.make(address, "equirisk-0").job_script(), factory.processes
