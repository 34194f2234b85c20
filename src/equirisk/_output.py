"""Write output files so that a failure leaves the old file as it was."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from equirisk._errors import InputError, RunError

PARTIAL_SUFFIX = ".partial"
_ACCESS_LIST = "system.posix_acl_access"  # what `setfacl` sets on Linux


def writable_path(name: str | os.PathLike[str]) -> Path:
    """Check, before any work is done, that a file can be written there."""
    path = Path(os.path.realpath(Path(name).expanduser()))
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"The output {name} is a folder or a device. Give a file name.")
        if not path.parent.is_dir():
            raise InputError(f"The folder of the output {name} does not exist. Create it first.")
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(
            f"Cannot write the output {name}: {error.strerror}. Choose another place."
        ) from None
    return path


@contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """Yield a temporary name on the same file system, and move it to `path` once it is whole."""
    partial = (scratch or path.parent) / f".{uuid4().hex}{PARTIAL_SUFFIX}"
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        _copy_permissions(path, partial)
        os.replace(partial, path)
        _sync_folder(path.parent)
    except OSError as error:
        raise write_failure(path, error) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _copy_permissions(old: Path, new: Path) -> None:
    """A private file stays private, and a shared one shared, as far as the system allows."""
    with suppress(OSError, AttributeError):
        os.chown(new, -1, old.stat().st_gid)
    with suppress(OSError, AttributeError):
        os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    with suppress(OSError):
        shutil.copymode(old, new)


def _sync_folder(folder: Path) -> None:
    """Make a rename last, before whatever it replaces is deleted. Not every system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_failure(path: Path, error: OSError) -> RunError:
    return RunError(
        f"Cannot write {path}: {error.strerror or error}. Nothing stored earlier was harmed; "
        "check the free space and repeat the command."
    )
