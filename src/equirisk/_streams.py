"""Standard streams that outlive their reader, and keep stray prints out of an answer."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any


@contextmanager
def lasting_streams() -> Iterator[None]:
    """When a reader such as `head` has seen enough, the command still finishes its work."""
    before = sys.stdout, sys.stderr
    for stream in before:
        if hasattr(stream, "reconfigure"):  # a label must not crash a terminal without its script
            stream.reconfigure(errors="backslashreplace")
    sys.stdout, sys.stderr = map(_Lasting, before)
    try:
        yield
    finally:
        sys.stdout, sys.stderr = before


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """For Python's prints, and for those of other programs and compiled code."""
    sys.stdout.flush()
    stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        flush_all()
        os.dup2(stdout, 1)
        os.close(stdout)


def flush_all() -> None:
    """Compiled code has buffers of its own."""
    import ctypes

    sys.stderr.flush()
    with suppress(OSError, TypeError, AttributeError):  # Windows has no one C library
        ctypes.CDLL(None).fflush(None)


class _Lasting:
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


def streams_share_a_destination() -> bool:
    """Whether output and errors end up in one place, where a caveat would show twice."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False
