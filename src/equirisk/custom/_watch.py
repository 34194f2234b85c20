"""A few bytes of shared memory, in which a host process shows the call that it is making.

Its parent can read them while the call holds Python's lock, and after it has ended the process.
"""

import mmap
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar, NamedTuple

LOADING = 0  # the purpose of a call that is for no replicate

_NUMBER = struct.Struct("<Q")  # of the call under way, or 0 between calls
_DETAILS = struct.Struct("<QQd200s")
_SIZE = _NUMBER.size + _DETAILS.size

GivenUp = Mapping[tuple[int, int], str]  # by purpose and key: what befell a call that is skipped


class Call(NamedTuple):
    number: int
    name: str  # the function's
    purpose: int
    key: int
    time_limit: float | None


class Watch:
    current: ClassVar["Watch | None"] = None  # set in a host process

    def __init__(self, path: Path) -> None:
        with path.open("a+b") as file:
            file.truncate(_SIZE)
            self._memory = mmap.mmap(file.fileno(), _SIZE)
        self._calls = 0
        self.given_up: GivenUp = {}

    def begin(self, name: str, purpose: int, key: int, time_limit: float | None) -> None:
        self._calls += 1
        _DETAILS.pack_into(self._memory, _NUMBER.size, purpose, key, time_limit or 0, name.encode())
        _NUMBER.pack_into(self._memory, 0, self._calls)

    def end(self) -> None:
        _NUMBER.pack_into(self._memory, 0, 0)

    def call(self) -> Call | None:
        (number,) = _NUMBER.unpack_from(self._memory)
        purpose, key, time_limit, name = _DETAILS.unpack_from(self._memory, _NUMBER.size)
        if not number or (number,) != _NUMBER.unpack_from(self._memory):
            return None
        name = name.rstrip(b"\0").decode(errors="ignore")
        return Call(number, name, purpose, key, time_limit or None)

    @classmethod
    @contextmanager
    def around(cls, name: str, purpose: int, time_limit: float | None = None) -> Iterator[None]:
        """Show a step that is for no replicate, if this process is watched."""
        if cls.current:
            cls.current.begin(name, purpose, 0, time_limit)
        try:
            yield
        finally:
            if cls.current:
                cls.current.end()
