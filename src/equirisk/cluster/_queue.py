"""Talk to the batch system. Every command has a time limit, and none blocks the scheduler."""

import asyncio
import os
import re
import shlex
import signal
from collections import defaultdict
from collections.abc import Iterable, Set
from contextlib import suppress
from typing import Any

from equirisk.cluster._tickets import Ticket, read_ticket, slurm_candidates

_SUBMIT_SECONDS = 60.0
_ASK_SECONDS = 20.0
_PASSING = re.compile(r"temporar|timed? ?out|unable to contact|try again|did not answer", re.I)


class QueueError(RuntimeError):
    def __init__(self, reason: str, also_printed: str = "") -> None:
        """What else a site printed may hold a banner, whose words say nothing of the refusal."""
        super().__init__(f"{also_printed}\n{reason}".strip())
        self.is_passing = _PASSING.search(reason) is not None


class UnknownJobError(Exception):
    """The batch system took a job, and its answer does not tell which. The text is that answer."""


async def submit(job: Any, unanswered: set[str]) -> Ticket:
    """Submit a dask-jobqueue job, which knows its back end's script and command.

    The script's name stays in `unanswered` if the job may be queued although we lack its number.
    """

    async def timed_call(command: list[str], shell: bool = False) -> str:
        if shell:  # LSF's, which would throw away the reason for a refusal
            command = ["sh", "-c", command[0].removesuffix(" 2> /dev/null")]
        return await _call(command, _SUBMIT_SECONDS, job.submit_command.split()[0])

    job._call = timed_call
    try:
        with job.job_file() as script:
            unanswered.add(script)
            answer = await job._submit_job(script)
    except QueueError as error:
        if not error.is_passing:
            unanswered.discard(script)
        raise
    except (ValueError, OSError) as error:
        raise QueueError(str(error)) from None
    ticket = read_ticket(job.config_name, answer)
    if ticket is None and job.config_name == "slurm":
        clusters = {candidate.cluster for candidate in slurm_candidates(answer)} or {None}
        found = [own for cluster in clusters for own in await slurm_jobs_of({script}, cluster)]
        ticket = found[0] if found else None
    if ticket is None:
        raise UnknownJobError(answer.strip())
    unanswered.discard(script)
    return ticket


async def slurm_jobs_of(scripts: Set[str], cluster: str | None = None) -> list[Ticket]:
    """Find jobs by their scripts, whose names are random and so ours alone."""
    where = ["-M", cluster] if cluster else []
    mine = ["--all", "--states=all", f"--user={os.getuid()}", "--noheader", "--format=%i %o"]
    try:
        answer = await _call(["squeue", *where, *mine], _ASK_SECONDS)
    except QueueError:
        return []
    rows = (line.strip().partition(" ") for line in answer.splitlines())
    return [Ticket(number, cluster) for number, _, script in rows if script in scripts]


async def cancel(command: str, back_end: str, tickets: Iterable[Ticket]) -> list[str]:
    """Return the numbers of the jobs that may still be there."""
    left = []
    for where, numbers in _by_cluster(tickets):
        for some in [numbers] if back_end == "slurm" else [[n] for n in numbers]:
            try:
                await _call([*shlex.split(command), *where, *some], _ASK_SECONDS)
            except QueueError as error:  # otherwise the job has ended already
                left += some if error.is_passing else []
    return left


async def slurm_states(tickets: Iterable[Ticket]) -> dict[Ticket, tuple[str, str]]:
    """Return each job's state and reason: empty if it is gone, none if SLURM does not say."""
    states: dict[Ticket, tuple[str, str]] = {}
    for where, numbers in _by_cluster(tickets):
        command = ["squeue", *where, "--all", "--noheader", "--format=%i %T %r"]
        try:
            answer = await _call([*command, f"--jobs={','.join(numbers)}"], _ASK_SECONDS)
        except QueueError as error:
            if "Invalid job id" not in str(error):
                continue
            answer = ""
        rows = (line.split(maxsplit=2) for line in answer.splitlines())
        listed = {row[0]: (row[1], row[2]) for row in rows if len(row) == 3}
        cluster = where[1] if where else None
        states |= {Ticket(number, cluster): listed.get(number, ("", "")) for number in numbers}
    return states


def _by_cluster(tickets: Iterable[Ticket]) -> list[tuple[list[str], list[str]]]:
    numbers = defaultdict(list)
    for ticket in tickets:
        numbers[ticket.cluster].append(ticket.number)
    return [(["-M", cluster] if cluster else [], own) for cluster, own in numbers.items()]


async def _call(command: list[str], seconds: float, name: str = "") -> str:
    name = name or command[0]
    # A user's default filters would hide our jobs, which would then look ended.
    unfiltered = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    pipe = asyncio.subprocess.PIPE
    try:
        process = await asyncio.create_subprocess_exec(
            *command,
            stdin=asyncio.subprocess.DEVNULL,
            stdout=pipe,
            stderr=pipe,
            env=unfiltered,
            start_new_session=True,  # Ctrl-C must not end it before we know the job's number
        )
    except OSError as error:
        raise QueueError(f"{name}: {error.strerror}") from None
    try:
        out, err = await asyncio.wait_for(process.communicate(), seconds)
    except TimeoutError:
        raise QueueError(f"{name} did not answer within {seconds:g} s") from None
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            await process.wait()
    if not process.returncode:
        return out.decode(errors="replace")
    printed, reason = (text.decode(errors="replace").strip() for text in (out, err))
    if reason:
        raise QueueError(reason, printed)
    raise QueueError(printed or f"{name} failed with exit code {process.returncode}")
