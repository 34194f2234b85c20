"""The package's exceptions and warnings, and the wording they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input is wrong. The message names the cause and the fix.

    Examples
    --------
    >>> try:
    ...     equirisk.Study.load("no such job")
    ... except equirisk.InputError:
    ...     print("refused")
    refused
    """

    __module__ = "equirisk"


class RunError(RuntimeError):
    """Valid work could not be finished: a worker, the queue or the disk failed.

    Examples
    --------
    >>> def broken(patients, **settings):
    ...     raise ZeroDivisionError
    >>> methods = {"mine": {"test": broken, "margin": 0.1}}
    >>> try:
    ...     equirisk.run_study(equirisk.Study.load("quick").replace(methods=methods))
    ... except equirisk.RunError as error:
    ...     print(str(error)[:11])
    Replicate 0
    """

    __module__ = "equirisk"


class AssumptionWarning(UserWarning):
    """The data strain an assumption of the test.

    Examples
    --------
    >>> warnings.simplefilter("error", equirisk.AssumptionWarning)  # stop at the first
    """

    __module__ = "equirisk"


class CheckpointWarning(UserWarning):
    """Stored work was damaged, or belongs to other settings.

    Examples
    --------
    >>> warnings.simplefilter("error", equirisk.CheckpointWarning)  # stop at the first
    """

    __module__ = "equirisk"


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, cut short when there are many."""
    shown = [repr(item) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def suggestion(word: str, known: Iterable[str]) -> str:
    """Name the known word nearest to a mistyped one, or else all of them."""
    known = list(known)
    near = get_close_matches(word, known, n=1)
    return f"Did you mean {near[0]!r}?" if near else f"Choose from {listing(known, 30)}."
