"""Read a job's number from what a batch system answers, whatever else a site prints around it."""

import re
from dataclasses import dataclass

# A whole line for each back end. A later form counts only where no line has an earlier one.
_ANSWERS = {
    "slurm": [r"(?:sbatch: )?Submitted batch job (?P<number>\d+)(?: on cluster (?P<cluster>\S+))?"],
    "pbs": [r"(?P<number>\d+)\.[A-Za-z][\w.@-]+", r"(?P<number>\d+)(?:\.[\w.@-]+)?"],
    "moab": [r"Moab\.(?P<number>\d+)", r"(?:[A-Za-z][\w.-]*\.)?(?P<number>\d+)(?:\.[\w.-]+)?"],
    "sge": [r"Your job (?P<number>\d+) \(.*\) has been submitted\.?", r"(?P<number>\d+)"],
    "lsf": [r"Job <(?P<number>\d+)> is submitted\b.*"],
    "oar": [r"OAR_JOB_ID=(?P<number>\d+)"],
    "htcondor": [r"\d+ job\(s\) submitted to cluster (?P<number>\d+)\.?"],
}
_PARSABLE = r"(?P<number>\d+)(?:;(?P<cluster>\S+))?"  # of sbatch --parsable
_COLOURS = re.compile(r"\x1b\[[\d;]*m")


@dataclass(frozen=True)
class Ticket:
    """A submitted job. Where SLURM has several clusters, a number means something on one only."""

    number: str
    cluster: str | None = None


def read_ticket(back_end: str, answer: str) -> Ticket | None:
    """None unless the answer names exactly one job. A wrong number would be someone else's."""
    for form in _ANSWERS[back_end]:
        if tickets := _tickets(form, answer):
            if len(tickets) > 1:
                return None
            (ticket,) = tickets
            return Ticket(f"{ticket.number}.0") if back_end == "htcondor" else ticket
    return None


def slurm_candidates(answer: str) -> set[Ticket]:
    """All that may be the job. Only the queue can tell a bare number from a line of a banner."""
    return _tickets(_ANSWERS["slurm"][0], answer) | _tickets(_PARSABLE, answer)


def _tickets(form: str, answer: str) -> set[Ticket]:
    lines = (re.fullmatch(form, line.strip()) for line in _COLOURS.sub("", answer).splitlines())
    parts = [line.groupdict() for line in lines if line]
    return {Ticket(part["number"], part.get("cluster")) for part in parts}
