"""Put what went wrong in a user's function into words."""

import importlib
import traceback
from pathlib import Path

from equirisk.core._outcome import Failure
from equirisk.custom._code import Code

# What can be said of a call that did not return.
OUT_OF_TIME = "took longer than its time_limit of"
OUT_OF_MEMORY = "took more memory than a worker's"
CRASHED = "ended its process with"


class BadAnswerError(Exception):
    """The function returned, but not what it should."""


class GivenUpError(Exception):
    """The function did not return when it was tried on this replicate."""


def failure(code: Code, error: BaseException) -> Failure:
    if isinstance(error, BadAnswerError | GivenUpError):
        return Failure(f"{code.name} {error}", f"{code.label} {error}.")
    summary = " ".join(f"{type(error).__name__}: {error}".split())
    return Failure(summary, f"{code.label} raised an error.\n{own_traceback(error)}")


def out_of_time(limit: float) -> str:
    return f"{OUT_OF_TIME} {limit:g} s"


def was_given_up(summary: str, *causes: str) -> bool:
    """Whether a failure's summary tells of a call that did not return; by default, of any."""
    return summary.partition(" ")[2].startswith(causes or (OUT_OF_TIME, OUT_OF_MEMORY, CRASHED))


def own_traceback(error: BaseException) -> str:
    """The traceback from the user's code on, without our frames or those of the import system."""
    report = traceback.TracebackException.from_exception(error)
    ours = (str(Path(__file__).parents[1]), "<frozen", str(Path(importlib.__file__).parent))
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
    return "".join(report.format()).rstrip()
