"""The package's exceptions and warnings, and the wording they share."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches

from equirisk._spelling import respelled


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

    def __str__(self) -> str:
        return respelled(super().__str__())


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

    def __str__(self) -> str:
        return respelled(super().__str__())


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


def labels_by_code(name: str, given: object) -> Mapping[object, str]:
    """Check an argument such as `cause_labels`. An R vector arrives without its names."""
    if given is None or (isinstance(given, list | tuple) and not given):
        return {}
    if not isinstance(given, Mapping):
        raise InputError(
            f'{name} must pair each code with its label, as in {{1: "relapse"}}, or in R '
            f'list("1" = "relapse"); found {given!r}.'
        )
    return given


def suggestion(word: str, known: Iterable[str]) -> str:
    """Name the known word nearest to a mistyped one, or else all of them."""
    known = list(known)
    near = get_close_matches(word, known, n=1)
    return f"Did you mean {near[0]!r}?" if near else f"Choose from {listing(known, 30)}."
