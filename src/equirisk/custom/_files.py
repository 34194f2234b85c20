"""The data files and scripts that a job says its functions read."""

import hashlib
import os
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from equirisk._errors import InputError

LARGEST_TRAVELLING = 10_000_000  # bytes; a file goes along with every task
_MOST_FILES = 10_000


@dataclass(frozen=True)
class DataFile:
    name: str  # as seen from the job's folder
    path: str  # absolute
    checksum: str
    packed: bytes | None = field(repr=False, compare=False)  # None if it stays where it is
    is_executable: bool = False

    def unpacked(self) -> bytes:
        assert self.packed is not None
        return zlib.decompress(self.packed)

    def refuse_if_changed(self) -> None:
        """For a file that does not travel, and is read where it lies."""
        try:
            status = os.stat(self.path)
            stamp = self.path, status.st_size, status.st_mtime_ns, status.st_ctime_ns
            if stamp not in _CHECKSUMS:
                _CHECKSUMS[stamp] = _checksum(Path(self.path))
        except OSError as error:
            raise InputError(
                f"Cannot read {self.path} here: {error.strerror}. Workers must see a file that is "
                f"over {LARGEST_TRAVELLING // 10**6} MB, or is named by an absolute path."
            ) from None
        if _CHECKSUMS[stamp] != self.checksum:
            raise InputError(
                f"{self.path} has changed since the job was read. Restore it, or start again."
            )


_CHECKSUMS: dict[tuple[str, int, int, int], str] = {}


class Files:
    """`names` is the job's list, in which a folder stands for all that it holds.

    It is no dataclass, which pydantic would take apart when it copies a study.
    """

    def __init__(self, names: tuple[str, ...], folder: str, members: tuple[DataFile, ...]) -> None:
        self.names, self.members = names, members
        self.folder = folder  # the job's, absolute

    @classmethod
    def of(cls, given: Any, folder: Path | None = None) -> "Files":
        if isinstance(given, Files):
            return given
        entries = given if isinstance(given, list | tuple) else [given]
        if not entries or not all(isinstance(e, str | os.PathLike) and str(e) for e in entries):
            raise InputError('expected a list of names, as in ["weights.csv", "fit.R"].')
        names, folder = tuple(map(os.fspath, entries)), folder or Path()
        members = [_read(name, folder) for entry in names for name in _within(entry, folder)]
        return cls(names, os.path.abspath(folder), tuple(members))

    def __add__(self, other: "Files") -> "Files":
        names, members = self.names + other.names, self.members + other.members
        return Files(tuple(dict.fromkeys(names)), self.folder, tuple(dict.fromkeys(members)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Files) and self.content == other.content

    def __hash__(self) -> int:
        return hash(self.names)

    def __repr__(self) -> str:
        return repr(list(self.names))

    @property
    def content(self) -> dict[str, str]:
        return {member.name: member.checksum for member in self.members}


def _within(name: str, folder: Path) -> list[str]:
    path = folder / os.path.expanduser(name)
    if not path.is_dir():
        return [name]
    names = []
    for parent, folders, files in os.walk(path, followlinks=True):
        folders[:] = [inner for inner in folders if inner != "__pycache__" and inner[0] != "."]
        inside = Path(name, os.path.relpath(parent, path))
        names += [str(inside / file) for file in files if file[0] != "."]
        if len(names) > _MOST_FILES:
            raise InputError(f"{name} holds over {_MOST_FILES:,} files. Name those that are read.")
    if not names:
        raise InputError(f"the folder {name} holds no files.")
    if Path(os.path.realpath(folder)).is_relative_to(os.path.realpath(path)):
        raise InputError(f"the folder {name} holds the job, and so its output. Name the files.")
    return sorted(names)


def _read(name: str, folder: Path) -> DataFile:
    name = Path(os.path.normpath(name)).as_posix()
    path = folder / os.path.expanduser(name)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file.")
        if os.path.isabs(os.path.expanduser(name)) or path.stat().st_size > LARGEST_TRAVELLING:
            return DataFile(name, os.path.abspath(path), _checksum(path), None)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Names count from the job's folder."
        ) from None
    checksum, packed = hashlib.sha256(content).hexdigest(), zlib.compress(content, 1)
    return DataFile(name, os.path.abspath(path), checksum, packed, os.access(path, os.X_OK))


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
