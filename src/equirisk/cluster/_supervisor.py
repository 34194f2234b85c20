"""Submit batch jobs, notice when they end, and replace them.

dask-jobqueue's own scaling only logs a failed submission, cannot tell a queued job from a dead
one, and does not replace jobs of several processes. So we hold its Job objects ourselves.
"""

import asyncio
import os
import re
import subprocess
import time
from collections import Counter
from dataclasses import dataclass
from typing import Any

from distributed import SpecCluster

from equirisk._errors import RunError
from equirisk.cluster._job_script import JobFactory

_POLL_SECONDS = (2.0, 30.0)  # between questions to the queue; it backs off while nothing changes
_SILENT_SECONDS = 60.0  # after which a job that has lost all its workers is given up
_LOG_LINES = 15
_ENDED = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "COMPLETING", "DEADLINE", "FAILED", "NODE_FAIL"}
_ENDED |= {"OUT_OF_MEMORY", "TIMEOUT"}


@dataclass
class _Job:
    handle: Any
    last_heard: float | None = None
    state: str = "submitted"


class Supervisor:
    def __init__(self, cluster: SpecCluster, factory: JobFactory, wanted: int) -> None:
        self._cluster, self._factory, self._wanted = cluster, factory, wanted
        self._scheduler: Any = cluster.scheduler
        self._jobs: dict[str, _Job] = {}
        self._submitted = self._finished_tasks = self._deaths_without_progress = 0
        self._poll_interval, self._next_poll = _POLL_SECONDS[0], 0.0
        self._submitting = asyncio.Lock()

    def tend(self, finished_tasks: int) -> str:
        if finished_tasks != self._finished_tasks:
            self._finished_tasks, self._deaths_without_progress = finished_tasks, 0
        now = time.monotonic()
        workers = self._cluster.sync(self._workers_by_job)
        for name in workers.keys() & self._jobs.keys():
            self._jobs[name].last_heard, self._jobs[name].state = now, "working"

        absent = {name: job for name, job in self._jobs.items() if name not in workers}
        for job in absent.values():
            if job.state == "working":
                job.state, self._next_poll = "not answering", 0.0
                self._poll_interval = _POLL_SECONDS[0]
        if absent and now >= self._next_poll:
            self._poll_queue(list(absent.values()))
            self._next_poll = now + self._poll_interval
            self._poll_interval = min(self._poll_interval * 1.2, _POLL_SECONDS[1])
        for name, job in absent.items():
            if job.state == "ended" or now - (job.last_heard or now) > _SILENT_SECONDS:
                self._give_up(name)
        while len(self._jobs) < self._wanted:
            self._cluster.sync(self._submit)

        states = Counter(job.state for job in self._jobs.values())
        replaced = self._submitted - self._wanted
        return (
            f"{workers.total()} workers; jobs: "
            + ", ".join(f"{count} {state}" for state, count in sorted(states.items()))
            + (f"; {replaced} replaced" if replaced else "")
        )

    def cancel_all(self) -> None:
        self._cluster.sync(self._cancel_all)

    async def _workers_by_job(self) -> Counter[str]:
        names = (str(worker.name) for worker in self._scheduler.workers.values())
        return Counter("-".join(name.split("-")[:2]) for name in names)

    async def _submit(self) -> None:
        name = f"equirisk-{self._submitted}"
        handle = self._factory.make(
            self._scheduler.contact_address or self._scheduler.address, name
        )
        async with self._submitting:  # an interrupt must wait for the job's id to cancel it
            try:
                await handle.start()
            except (RuntimeError, ValueError, OSError) as error:
                said = str(error).rpartition("stderr:\n")[2].strip() or str(error)
                raise RunError(f"{handle.submit_command} refused the job:\n{said}") from None
            self._jobs[name] = _Job(handle)
            self._submitted += 1

    async def _cancel_all(self) -> None:
        async with self._submitting:
            while self._jobs:
                await self._jobs.popitem()[1].handle.close()

    def _give_up(self, name: str) -> None:
        handle = self._jobs[name].handle
        self._cluster.sync(handle.close)
        del self._jobs[name]
        self._poll_interval = _POLL_SECONDS[0]
        self._deaths_without_progress += 1
        # All jobs may reach their walltime together; only a second round of deaths is a pattern.
        if self._deaths_without_progress > 2 * self._wanted:
            raise RunError(
                f"{self._deaths_without_progress} jobs in a row ended before any task finished. "
                + self._end_of_log(str(handle.job_id))
            )

    def _poll_queue(self, jobs: list[_Job]) -> None:
        """Ask SLURM about jobs without workers. Other back ends are judged by their workers."""
        if self._factory.job_class.config_name != "slurm":
            return
        queue = _slurm_queue([str(job.handle.job_id) for job in jobs])
        for job in jobs if queue is not None else ():
            state, reason = (queue or {}).get(str(job.handle.job_id), ("", ""))
            if state == "PENDING":
                job.state, job.last_heard = f"queued ({reason})", None
            elif not state or state in _ENDED:
                job.state = "ended"
            elif job.last_heard is None:
                job.state = "starting"

    def _end_of_log(self, job_id: str) -> str:
        folder = self._factory.log_folder
        pattern = re.compile(rf"(?<!\d){re.escape(job_id)}(?!\d)")
        for path in sorted(folder.glob("*")):
            if pattern.search(path.name) and (text := path.read_text(errors="replace").strip()):
                lines = text.splitlines()
                # Dask's shutdown messages can push the cause out of the last lines.
                causes = [line for line in lines[:-_LOG_LINES] if re.match(r"[\w.]+Error: ", line)]
                shown = [*causes[:1], *["..."] * (len(lines) > _LOG_LINES), *lines[-_LOG_LINES:]]
                return f"The end of {path}:\n" + "\n".join(shown)
        return f"Job {job_id} left no log in {folder}; check that compute nodes can write there."


def _slurm_queue(job_ids: list[str]) -> dict[str, tuple[str, str]] | None:
    """Return the state and reason of each job still queued, or None if SLURM does not answer."""
    command = ["squeue", "--all", "--noheader", "--format=%i %T %r", f"--jobs={','.join(job_ids)}"]
    # A user's default filters would hide our jobs, which would then look ended.
    unfiltered = {name: text for name, text in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        answer = subprocess.run(
            command, env=unfiltered, capture_output=True, text=True, timeout=30, check=False
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    if answer.returncode:
        return {} if "Invalid job id" in answer.stderr else None
    rows = (line.split(maxsplit=2) for line in answer.stdout.splitlines())
    return {row[0]: (row[1], row[2]) for row in rows if len(row) == 3}
