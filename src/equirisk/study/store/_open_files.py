"""Keep journals open while a result is gathered from them.

A result is written cell by cell, and each cell lies in the journals of many shards. On a shared
file system, opening a file costs far more than reading a block from one that is open.
"""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

_SPARE_FILES = 128  # below the limit on open files, for the rest of the process
_MOST_ON_WINDOWS = 4096  # half of what its C library allows


class _KeptFiles:
    def __init__(self) -> None:
        self.files: dict[Path, BinaryIO] = {}
        self._limit_before: tuple[int, int] | None = None  # if it has been raised for them

    def has_room_after(self, descriptor: int) -> bool:
        """A new file gets the lowest free number, which therefore tells how many are open."""
        if sys.platform == "win32":
            return descriptor < _MOST_ON_WINDOWS
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        needed = descriptor + _SPARE_FILES
        if soft == resource.RLIM_INFINITY or needed <= soft:
            return True
        with suppress(ValueError, OSError):  # the hard limit has been reached
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
            self._limit_before = self._limit_before or (soft, hard)
            return True
        return False

    def close(self) -> None:
        for file in self.files.values():
            file.close()
        if self._limit_before and sys.platform != "win32":
            import resource

            resource.setrlimit(resource.RLIMIT_NOFILE, self._limit_before)


_kept: ContextVar[_KeptFiles | None] = ContextVar("kept", default=None)


@contextmanager
def files_kept_open() -> Iterator[None]:
    """Within this, `read_at` opens each file once, as far as the system allows so many."""
    with closing(_KeptFiles()) as kept:
        token = _kept.set(kept)
        try:
            yield
        finally:
            _kept.reset(token)


def read_at(path: Path, position: int, size: int) -> bytes:
    kept = _kept.get()
    if kept is not None and path in kept.files:
        return _read(kept.files[path], position, size)
    file = path.open("rb", buffering=0)  # thousands of buffers would fill the memory
    if kept is not None and kept.has_room_after(file.fileno()):
        kept.files[path] = file
        return _read(file, position, size)
    with file:
        return _read(file, position, size)


def _read(file: BinaryIO, position: int, size: int) -> bytes:
    file.seek(position)
    data = b""
    while len(data) < size and (more := file.read(size - len(data))):
        data += more
    return data
