"""Find the jobs, cluster configurations and example data that ship with the package."""

import os
from pathlib import Path

from equirisk._errors import InputError, listing

_PACKAGE = Path(__file__).parent


def bundled_folder(kind: str) -> Path:
    installed = _PACKAGE / "_resources" / kind
    return installed if installed.is_dir() else _PACKAGE.parents[1] / kind  # else a checkout


def locate(name: str | os.PathLike[str], kind: str, suffix: str) -> Path:
    """Return the user's file, or else the bundled one of that name."""
    path = Path(name).expanduser()
    if os.path.isfile(path):
        return path
    bundled = {file.stem: file for file in sorted(bundled_folder(kind).glob(f"*{suffix}"))}
    if str(name) in bundled:
        return bundled[str(name)]
    problem = "is a folder" if os.path.isdir(path) else "does not exist"
    raise InputError(f"{name} {problem}. Give a file, or a bundled name: {listing(bundled)}.")


def data_file(name: str) -> str | Path:
    """`example` stands for the bundled patients, unless a file has that name."""
    is_example = name == "example" and not os.path.isfile(name)
    return bundled_folder("examples") / "simulated_readmissions.csv" if is_example else name
