"""Call a user's function for one replicate after another, seeded and watched."""

import random
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from equirisk.core._streams import stream_key
from equirisk.custom._code import Code
from equirisk.custom._failures import BadAnswerError, GivenUpError
from equirisk.custom._watch import LOADING, Watch
from equirisk.custom._workspace import Workspace

_MOST_WARNINGS = 5  # different ones of a single call


class Calls:
    """`warnings` holds those of the last call. Outside a study they reach the caller instead."""

    def __init__(self, code: Code, function: Callable[..., Any], purpose: int) -> None:
        self._code, self._function, self._purpose = code, function, purpose
        self.warnings: tuple[str, ...] = ()

    def __call__(self, key: int, /, *arguments: Any, **keywords: Any) -> Any:
        """`key` is the replicate's, and decides all random numbers."""
        self.warnings, watch = (), Watch.current
        _seed_global_generators(key)
        keywords["rng"] = np.random.default_rng(key)
        if watch is None:
            return self._function(*arguments, **keywords)
        if (self._purpose, key) in watch.given_up:
            raise GivenUpError(watch.given_up[self._purpose, key])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", append=True)  # the user's own filters come first
            watch.begin(self._code.name, self._purpose, key, self._code.time_limit)
            try:
                return self._function(*arguments, **keywords)
            except KeyboardInterrupt:  # no signal raises it in a host
                raise BadAnswerError("raised KeyboardInterrupt") from None
            finally:
                watch.end()
                if caught:
                    self.warnings = self._in_words(caught)

    def _in_words(self, caught: list[warnings.WarningMessage]) -> tuple[str, ...]:
        lines = (f"{self._code.name}: {one.category.__name__}: {one.message}" for one in caught)
        return tuple(dict.fromkeys(" ".join(line.split()) for line in lines))[:_MOST_WARNINGS]


@contextmanager
def calling(code: Code, *settings: object) -> Iterator[Calls]:
    """`settings` tell this use of the function from any other on the same replicate."""
    workspace = Workspace.of(code)
    with workspace.entered(), _global_generators_restored():
        if not workspace.has_loaded(code):
            _seed_global_generators(0)  # a file may draw numbers as it loads
            with Watch.around(code.label, LOADING):
                workspace.function(code)
        purpose = int(stream_key(code.content_hash, code.time_limit, *settings))
        yield Calls(code, workspace.function(code), purpose)


def load(*codes: Code) -> None:
    import pandas  # noqa: F401 (so that a later call is not charged for it)

    for code in codes:
        with calling(code):
            pass


def _seed_global_generators(key: int) -> None:
    """SciPy and pandas draw from NumPy's global generator unless they are given another."""
    np.random.seed([key & 0xFFFFFFFF, key >> 32])  # noqa: NPY002
    random.seed(key + 2**64)  # with the same seed, both would give the same numbers


@contextmanager
def _global_generators_restored() -> Iterator[None]:
    of_numpy, of_python = np.random.get_state(legacy=False), random.getstate()  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(of_numpy)  # noqa: NPY002
        random.setstate(of_python)
