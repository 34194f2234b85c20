"""The versions that a result records, and that a driver and its workers must share."""

import platform
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, packages_distributions, version
from importlib.util import find_spec
from pathlib import Path

from equirisk._errors import RunError
from equirisk._version import __version__
from equirisk.core._streams import KERNEL_VERSION

MISSING = "missing"


@cache
def software_versions() -> dict[str, str]:
    return {
        "equirisk": __version__,
        "kernel": str(KERNEL_VERSION),
        "python": ".".join(platform.python_version_tuple()[:2]),
        **{name: installed(name) for name in ("numpy", "scipy", "dask", "distributed")},
    }


def installed(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return MISSING


def library_versions(modules: Iterable[str]) -> dict[str, str]:
    """The installed packages behind these top-level modules, which are not imported for this."""
    versions, packages_of = {}, None
    for module in sorted(set(modules) - sys.stdlib_module_names - {"equirisk", "__main__"}):
        if installed(module) != MISSING:
            versions[module] = installed(module)
            continue
        packages_of = packages_of or packages_distributions()  # which is slow
        versions |= {package: installed(package) for package in packages_of.get(module, ())}
        if module not in packages_of:
            versions[module] = _stated_version(module)
    return {name: found for name, found in versions.items() if found != MISSING}


def _stated_version(module: str) -> str:
    """For a module that was put on the path without being installed."""
    with suppress(ImportError, ValueError, OSError):
        if (spec := find_spec(module)) and spec.origin:
            text = Path(spec.origin).read_text(errors="replace")
            stated = re.search(r"""^__version__\b.*= *["'](.+)["']""", text, re.MULTILINE)
            return stated[1] if stated else "unknown"
    return MISSING


def refuse_other_versions(driver: dict[str, str], remote: dict[str, str], where: str) -> None:
    differences = [
        f"{name} {remote.get(name, MISSING)} there, {ours} here"
        for name, ours in driver.items()
        if remote.get(name) != ours
    ]
    if differences:
        raise RunError(
            f"The software on {where} differs from the driver's: {'; '.join(differences)}. "
            "Start both from the same environment."
        )
