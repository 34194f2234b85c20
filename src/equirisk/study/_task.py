"""One unit of work, as a worker sees it. Importing this loads the kernel and little else."""

import platform
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from equirisk._errors import RunError
from equirisk._version import __version__
from equirisk.core._design import Design
from equirisk.core._simulation import Procedure, run_replicates
from equirisk.core._streams import KERNEL_VERSION
from equirisk.core._types import Settings

# One test's result. Checkpoints store these bytes as they are.
RECORD = np.dtype([("statistic", "<f8"), ("p_value", "<f8"), ("draws", "<i4"), ("rejected", "?")])
Records = NDArray[Any]


@dataclass(frozen=True)
class Block:
    """The results of consecutive replicates of one cell and method."""

    fingerprint: str
    start: int
    records: Records


@cache
def software_versions() -> dict[str, str]:
    """The versions that driver and workers must share."""
    return {
        "equirisk": __version__,
        "kernel": str(KERNEL_VERSION),
        "python": ".".join(platform.python_version_tuple()[:2]),
        **{name: version(name) for name in ("numpy", "scipy", "dask", "distributed")},
    }


def refuse_other_versions(driver: dict[str, str], remote: dict[str, str], where: str) -> None:
    differences = [
        f"{name} {remote[name]} there, {ours} here"
        for name, ours in driver.items()
        if remote.get(name, ours) != ours
    ]
    if differences:
        raise RunError(
            f"The software on {where} differs from the driver's: {'; '.join(differences)}. "
            "Start both from the same environment."
        )


@dataclass(frozen=True)
class Task:
    cell_name: str
    design: Design
    procedures: tuple[Procedure, ...]
    fingerprints: tuple[str, ...]
    settings: Settings
    seed: int
    replicates: range
    driver_versions: dict[str, str]

    def __str__(self) -> str:
        return self._describe(self.replicates)

    def run(self) -> list[Block]:
        refuse_other_versions(self.driver_versions, software_versions(), "a worker")
        try:
            return self._blocks(self.replicates)
        except Exception as error:
            culprit = self._describe(self._narrow(self.replicates))
            raise RunError(f"{culprit} failed: {type(error).__name__}: {error}") from error

    def _blocks(self, replicates: range) -> list[Block]:
        _, outcomes = run_replicates(
            self.design, self.procedures, self.settings, self.seed, replicates
        )
        blocks = []
        for fingerprint, outcome in zip(self.fingerprints, outcomes, strict=True):
            if not np.isfinite(outcome.statistic + outcome.p_value).all():
                raise FloatingPointError("the statistic or the p-value is not finite")
            records = np.empty(len(replicates), RECORD)
            for field in RECORD.names or ():
                records[field] = getattr(outcome, field)
            blocks.append(Block(fingerprint, replicates.start, records))
        return blocks

    def _narrow(self, failing: range) -> range:
        """Bisect to the first replicate that fails; a replicate is the same in any batch."""
        middle = len(failing) // 2
        for half in (failing[:middle], failing[middle:]) if middle else ():
            try:
                self._blocks(half)
            except Exception:
                return self._narrow(half)
        return failing

    def _describe(self, replicates: range) -> str:
        first, last = replicates[0], replicates[-1]
        which = f"Replicate {first}" if first == last else f"Replicates {first} to {last}"
        return f"{which} of {self.cell_name}"
