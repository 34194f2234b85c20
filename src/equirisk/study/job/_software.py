"""The versions that a driver and its workers must share."""

import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version

from equirisk._errors import RunError
from equirisk._version import __version__
from equirisk.core._streams import KERNEL_VERSION


@cache
def software_versions() -> dict[str, str]:
    return {
        "equirisk": __version__,
        "kernel": str(KERNEL_VERSION),
        "python": ".".join(platform.python_version_tuple()[:2]),
        **{name: installed(name) for name in ("numpy", "scipy", "dask", "distributed")},
    }


@cache
def installed(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "missing"


def refuse_other_versions(driver: dict[str, str], remote: dict[str, str], where: str) -> None:
    differences = [
        f"{name} {remote.get(name, 'missing')} there, {ours} here"
        for name, ours in driver.items()
        if remote.get(name) != ours
    ]
    if differences:
        raise RunError(
            f"The software on {where} differs from the driver's: {'; '.join(differences)}. "
            "Start both from the same environment."
        )
