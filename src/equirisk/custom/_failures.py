"""Put what went wrong in a user's function into words."""

from equirisk.core._outcome import Failure
from equirisk.custom._code import Code, own_traceback


class BadAnswerError(Exception):
    """The function returned, but not what it should."""


def failure(code: Code, error: BaseException) -> Failure:
    if isinstance(error, BadAnswerError):
        return Failure(f"{code.name} {error}", f"{code.label} {error}.")
    summary = " ".join(f"{type(error).__name__}: {error}".split())
    return Failure(summary, f"{code.label} raised an error.\n{own_traceback(error)}")
