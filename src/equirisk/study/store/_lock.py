"""Lock a file for as long as this process lives."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


class LockedError(Exception):
    """Another process holds the lock."""


@contextmanager
def locked(path: Path, shared: bool = False) -> Iterator[None]:
    """The system drops the lock when its holder dies, so none is ever stale.

    A lock only saves wasted work. So a file system without locks is let through, whatever its
    error: NFS, Lustre and Cray's DVS each have their own.
    """
    with path.open("a+b") as file:
        with suppress(OSError):
            try:
                _lock(file.fileno(), shared)
            except (BlockingIOError, PermissionError):
                raise LockedError from None
        yield


@contextmanager
def first_goes_alone(path: Path) -> Iterator[None]:
    """Those who come while the first is inside wait for it to leave, and then enter together."""
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(path))
        except LockedError:
            _wait_for(path)
        yield


def _wait_for(path: Path) -> None:
    if sys.platform != "win32":
        import fcntl

        with path.open("a+b") as file, suppress(OSError):
            fcntl.flock(file.fileno(), fcntl.LOCK_SH)


def _lock(descriptor: int, shared: bool) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        if shared:  # Windows has no such lock, so it only looks for another holder
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
