"""Talk to the batch system. Every command has a time limit, and none blocks the scheduler."""

import asyncio
import os
import re
import shlex
import signal
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

_SUBMIT_SECONDS = 60.0
_ASK_SECONDS = 20.0
_PASSING = re.compile(r"temporar|timed? ?out|unable to contact|try again|did not answer", re.I)


class QueueError(RuntimeError):
    @property
    def is_passing(self) -> bool:
        return _PASSING.search(str(self)) is not None


@dataclass(frozen=True)
class Ticket:
    """A submitted job. Where SLURM has several clusters, a number means something on one only."""

    number: str
    cluster: str | None = None


async def submit(job: Any) -> Ticket:
    """Submit a dask-jobqueue job, which knows its back end's script and command."""
    answers = []

    async def timed_call(command: list[str], shell: bool = False) -> str:
        answers.append(await _call(["sh", "-c", *command] if shell else command, _SUBMIT_SECONDS))
        return answers[-1]

    job._call = timed_call
    try:
        await job.start()
    except (ValueError, OSError) as error:
        raise QueueError(str(error)) from None
    cluster = re.search(r"(?:on cluster |^\d+;)(\S+)", answers[-1], re.MULTILINE)
    return Ticket(str(job.job_id), cluster[1] if cluster else None)


async def cancel(job_class: Any, tickets: Iterable[Ticket]) -> list[str]:
    """Return the numbers of the jobs that may still be there."""
    command, left = shlex.split(job_class.cancel_command), []
    for where, numbers in _by_cluster(tickets):
        for some in [numbers] if job_class.config_name == "slurm" else [[n] for n in numbers]:
            try:
                await _call([*command, *where, *some], _ASK_SECONDS)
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


async def _call(command: list[str], seconds: float) -> str:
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
        raise QueueError(f"{command[0]}: {error.strerror}") from None
    try:
        out, err = await asyncio.wait_for(process.communicate(), seconds)
    except TimeoutError:
        raise QueueError(f"{command[0]} did not answer within {seconds:g} s") from None
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            await process.wait()
    if process.returncode:
        raise QueueError((err or out).decode(errors="replace").strip() or f"{command[0]} failed")
    return out.decode(errors="replace")
