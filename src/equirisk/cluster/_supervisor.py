"""Submit batch jobs, notice when they end or stand still, and replace them.

dask-jobqueue's own scaling only logs a failed submission, cannot tell a queued job from a dead
one, and does not replace jobs of several processes. So we hold its Job objects ourselves. All of
this runs in the background, on the scheduler's event loop.
"""

import asyncio
import concurrent.futures
import re
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from distributed import SpecCluster

from equirisk._errors import RunError, listing
from equirisk.cluster import _queue
from equirisk.cluster._job_script import JobFactory
from equirisk.cluster._tickets import Ticket

_TICK_SECONDS = 0.25
_POLL_SECONDS = (2.0, 30.0)  # between questions to the queue; it backs off while nothing changes
_RETRY_SECONDS = (2.0, 60.0)  # between submissions that are refused
_PATIENCE_SECONDS = 45.0  # with refusals while there is no job at all; tenfold if they may pass
_QUIET_SECONDS = 8.0  # without a heartbeat, after which the queue is asked why
_SILENT_SECONDS = 60.0  # after which a job whose workers are gone or quiet is given up
_LAST_SUBMISSION_SECONDS = 5.0  # at the end, for one that is under way to tell its number
_LOG_LINES = 15
_ENDED = {"", "BOOT_FAIL", "CANCELLED", "COMPLETED", "COMPLETING", "DEADLINE", "FAILED"}
_ENDED |= {"NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"}


@dataclass
class _Job:
    ticket: Ticket
    last_heard: float | None = None
    state: str = "submitted"


class Supervisor:
    def __init__(self, cluster: SpecCluster, factory: JobFactory, wanted: int) -> None:
        self._cluster, self._factory, self._wanted = cluster, factory, wanted
        self._scheduler: Any = cluster.scheduler
        self._jobs: dict[str, _Job] = {}
        self._attempts = self._submitted = self._suspended = 0
        self._finished_tasks = self._deaths_without_progress = 0
        self._poll_interval, self._next_poll = _POLL_SECONDS[0], 0.0
        self._retry_interval, self._next_try = _RETRY_SECONDS[0], 0.0
        self._had_a_job = self._last_watch = time.time()
        self._status = self._trouble = ""
        self._asking_since: float | None = None
        self._failure: Exception | None = None
        self._ending = False
        self._routines: list[asyncio.Task[None]] = []
        self._cancellations: list[asyncio.Task[list[str]]] = []
        self._unanswered: set[str] = set()  # scripts that may be queued under an unknown number
        self._is_slurm = factory.job_class.config_name == "slurm"

    def start(self) -> None:
        self._cluster.sync(self._start)

    def tend(self, finished_tasks: int) -> str:
        if finished_tasks != self._finished_tasks:
            self._finished_tasks, self._deaths_without_progress = finished_tasks, 0
        if self._failure is not None:
            raise self._failure
        return self._status

    def cancel_all(self) -> None:
        """An interrupt waits until this is done, since queued jobs would outlive the run."""
        stopping = asyncio.run_coroutine_threadsafe(self._stop(), self._scheduler.loop.asyncio_loop)
        interrupt = None
        while not stopping.done():
            try:
                concurrent.futures.wait([stopping])
            except KeyboardInterrupt as error:
                interrupt = error
        if left := stopping.result():
            warnings.warn(
                f"The queue did not answer. Cancel the jobs {listing(left)} yourself.", stacklevel=2
            )
        if interrupt:
            raise interrupt

    async def _start(self) -> None:
        steps = (self._submit, self._watch, self._poll)
        self._routines = [asyncio.create_task(self._repeat(step)) for step in steps]

    async def _stop(self) -> list[str]:
        self._ending = True
        if not self._routines:
            return []
        await asyncio.wait(self._routines[:1], timeout=_LAST_SUBMISSION_SECONDS)
        for routine in self._routines:
            routine.cancel()
        await asyncio.wait(self._routines)
        self._cancel([job.ticket for job in self._jobs.values()])
        if self._unanswered and self._is_slurm:
            self._cancel(await _queue.slurm_jobs_of(self._unanswered))
        return [number for left in await asyncio.gather(*self._cancellations) for number in left]

    async def _repeat(self, step: Callable[[], Awaitable[None]]) -> None:
        try:
            while not self._ending:
                await step()
                await asyncio.sleep(_TICK_SECONDS)
        except Exception as error:
            self._failure = error

    async def _submit(self) -> None:
        while len(self._jobs) < self._wanted and time.time() >= self._next_try and not self._ending:
            name = f"equirisk-{self._attempts}"
            self._attempts += 1
            job = self._factory.make(
                self._scheduler.contact_address or self._scheduler.address, name
            )
            self._asking_since = time.time()
            try:
                self._jobs[name] = _Job(await _queue.submit(job, self._unanswered))
            except _queue.QueueError as error:
                self._refused(f"{job.submit_command.strip()} refused the job", error)
            except _queue.UnknownJobError as error:
                raise RunError(
                    f"{job.submit_command.strip()} took a job, but its answer does not tell which, "
                    "so that job was not cancelled. Look for it in the queue, and use a job array "
                    f"at this site. The answer was:\n{error}"
                ) from None
            else:
                self._submitted += 1
                self._trouble, self._retry_interval = "", _RETRY_SECONDS[0]
            self._asking_since = None

    def _refused(self, what: str, error: _queue.QueueError) -> None:
        patience = _PATIENCE_SECONDS * (10 if error.is_passing else self._submitted > 0)
        if not self._jobs and time.time() - self._had_a_job >= patience:
            raise RunError(f"{what}:\n{error}")
        self._trouble = f"{what}, trying again ({str(error).splitlines()[-1][:120]})"
        self._next_try = time.time() + self._retry_interval
        self._retry_interval = min(
            2 * self._retry_interval, _RETRY_SECONDS[1] if self._jobs else 10
        )

    async def _watch(self) -> None:
        now, workers = time.time(), self._workers_by_job()
        # If this loop itself stood still, heartbeats are waiting to be read.
        was_blocked, self._last_watch = now - self._last_watch > _QUIET_SECONDS / 2, now
        if was_blocked:
            return
        quiet = _QUIET_SECONDS + len(self._scheduler.workers) / 50  # more workers beat more slowly
        for name, job in list(self._jobs.items()):
            self._had_a_job = now
            if name in workers:
                job.last_heard = max(worker.last_seen for worker in workers[name])
            if name in workers and now - (job.last_heard or now) < quiet:
                job.state = "working"
            elif job.state == "working":
                job.state, self._next_poll = "not answering", 0.0
                self._poll_interval = _POLL_SECONDS[0]
            elif (
                job.state in ("ended", "suspended")
                or now - (job.last_heard or now) > _SILENT_SECONDS + quiet - _QUIET_SECONDS
            ):
                await self._give_up(name, workers.get(name, []))
        self._status = self._describe(now)

    def _describe(self, now: float) -> str:
        states = Counter(job.state for job in self._jobs.values())
        jobs = ", ".join(f"{count} {state}" for state, count in sorted(states.items()))
        replaced = self._submitted - self._wanted
        parts = [f"{len(self._scheduler.workers)} workers", f"jobs: {jobs or 'none'}"]
        if replaced > 0:
            parts.append(f"{replaced} replaced")
        if self._suspended:
            parts.append(f"{self._suspended} suspended by the queue, whose tasks moved on")
        if self._asking_since and now - self._asking_since > 5:
            parts.append("waiting for the queue to take a job")
        if self._trouble:
            parts.append(self._trouble)
        return "; ".join(parts)

    def _workers_by_job(self) -> dict[str, list[Any]]:
        workers = defaultdict(list)
        for worker in self._scheduler.workers.values():
            workers["-".join(str(worker.name).split("-")[:2])].append(worker)
        return workers

    async def _give_up(self, name: str, workers: list[Any]) -> None:
        job = self._jobs.pop(name)
        self._cancel([job.ticket])
        for worker in workers:
            await self._scheduler.remove_worker(worker.address, stimulus_id=name, expected=True)
        self._poll_interval = _POLL_SECONDS[0]
        self._suspended += job.state == "suspended"
        self._deaths_without_progress += job.state != "suspended"
        # All jobs may reach their walltime together; only a second round of deaths is a pattern.
        if self._deaths_without_progress > 2 * self._wanted:
            self._ending = True
            raise RunError(
                f"{self._deaths_without_progress} jobs in a row ended before any task finished. "
                + self._end_of_log(job.ticket.number)
            )

    def _cancel(self, tickets: list[Ticket]) -> None:
        factory = self._factory
        cancelling = _queue.cancel(factory.cancel_command, factory.job_class.config_name, tickets)
        self._cancellations.append(asyncio.create_task(cancelling))

    async def _poll(self) -> None:
        """Ask SLURM about jobs that do not work. Other back ends are judged by their workers."""
        idle = {job.ticket: job for job in self._jobs.values() if job.state != "working"}
        if not idle or time.time() < self._next_poll or not self._is_slurm:
            return
        self._next_poll = time.time() + self._poll_interval
        self._poll_interval = min(self._poll_interval * 1.2, _POLL_SECONDS[1])
        for ticket, (state, reason) in (await _queue.slurm_states(idle)).items():
            job = idle[ticket]
            if job.state == "working":  # its workers came while we asked
                continue
            if state == "PENDING":
                job.state, job.last_heard = f"queued ({reason})", None
            elif state in _ENDED:
                job.state = "ended"
            elif state in ("SUSPENDED", "STOPPED"):
                job.state = "suspended"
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
