"""The folder beside an output that holds a study's unfinished work."""

import json
import shutil
import warnings
import zlib
from collections.abc import Set
from contextlib import ExitStack, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any
from uuid import uuid4

from equirisk._errors import CheckpointWarning, InputError
from equirisk._output import PARTIAL_SUFFIX, write_text
from equirisk.study.job._description import Description, describe
from equirisk.study.job._layout import Layout
from equirisk.study.job._study import Study
from equirisk.study.store._journal import drop_from_journal, index_journal
from equirisk.study.store._ledger import Ledger
from equirisk.study.store._lock import LockedError, locked

CHECKPOINT_VERSION = 3
DAMAGED_RESULT = "damaged"  # among the discarded: a run has been allowed to replace such a file


class Checkpoint:
    def __init__(self, output: Path) -> None:
        self.output = output
        self.folder = output.with_name(f"{output.name}.checkpoint")
        self.cluster_folder = self.folder / "cluster"  # keys and logs of batch jobs
        self._manifest = self.folder / "job.json"
        self._discarded = self.folder / "discarded.txt"

    def lock(self, shard: str | None) -> ExitStack:
        """A plain run has the output to itself. Shards share it, but not with their own copies."""
        self.folder.mkdir(exist_ok=True)
        with ExitStack() as held:
            try:
                held.enter_context(locked(self.folder / "run.lock", shared=shard is not None))
                if shard is not None:
                    held.enter_context(locked(self.folder / f"shard-{shard}.lock"))
            except LockedError:
                raise InputError(
                    f"Another run or shard is working on {self.output}. "
                    "Wait for it to end, or choose another output."
                ) from None
            return held.pop_all()

    def shard_count(self) -> int:
        """The largest number of shards that this study has been dealt into; 0 if none."""
        counts = (path.stem.rpartition("-")[2] for path in self.folder.glob("shard-*-of-*.lock"))
        return max((int(count) for count in counts if count.isdecimal()), default=0)

    def stored_description(self) -> Description | None:
        """The study that was last started here and not finished."""
        try:
            manifest = json.loads(self._manifest.read_bytes())
            version = int(manifest["checkpoint_version"])
            if version <= CHECKPOINT_VERSION:
                return _described(manifest, version)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            _warn(f"{self._manifest} is damaged. Running the job again rewrites it.")
            return None
        raise InputError(f"{self.folder} was written by a newer equirisk. Upgrade to use it.")

    def start(self, description: Description) -> None:
        manifest = {"checkpoint_version": CHECKPOINT_VERSION, **vars(description)}
        write_text(self._manifest, json.dumps(manifest | {"checksum": _checksum(manifest)}))

    def new_journal_path(self) -> Path:
        return self.folder / f"{uuid4().hex}.journal"

    def discarded(self) -> set[str]:
        """The fingerprints whose work in the result file no longer counts."""
        with suppress(FileNotFoundError, NotADirectoryError):
            return set(self._discarded.read_text(errors="replace").split())
        return set()

    def discard(self, fingerprints: Set[str]) -> None:
        """The result file stays as it is until the new one takes its place."""
        if self.output.exists():
            write_text(self._discarded, "\n".join(sorted({*self.discarded(), *fingerprints})))
        for path in self.folder.glob("*.journal"):
            drop_from_journal(path, fingerprints)

    def load(self, ledger: Ledger) -> list[Path]:
        """Add stored work to the ledger. Return the journals that hold nothing else."""
        absorbed = []
        for path in sorted(self.folder.glob("*.journal")):

            def report_damage(size: int, path: Path = path) -> None:
                _warn(f"{path} has {size:,} damaged bytes. A run recomputes what they held.")

            with suppress(FileNotFoundError):  # a run has just finished and cleared it
                taken = [ledger.add(*stored) for stored in index_journal(path, report_damage)]
                if all(taken):
                    absorbed.append(path)
        return absorbed

    def clear(self, absorbed: list[Path]) -> None:
        """Remove what the result file now holds, and keep work from other settings."""
        self._discarded.unlink(missing_ok=True)
        self._manifest.unlink(missing_ok=True)
        for path in (*absorbed, *self.folder.glob(f".*{PARTIAL_SUFFIX}")):
            path.unlink(missing_ok=True)
        shutil.rmtree(self.cluster_folder, ignore_errors=True)
        if any(self.folder.glob("*.journal")):
            _warn(
                f"{self.folder} still holds work from other settings, which was not used. "
                "Delete the folder if you will not resume that job."
            )

    def remove_if_empty(self) -> None:
        """Leave nothing behind after a run that stored nothing, except its jobs' logs."""
        files = [path for path in self.folder.rglob("*") if path.is_file()]
        if all(path.suffix == ".lock" or path == self._manifest for path in files):
            shutil.rmtree(self.folder, ignore_errors=True)


def _described(manifest: dict[str, Any], version: int) -> Description:
    if version == 1:
        description = _from_version_1(manifest)
    else:
        if version > 2 and manifest.pop("checksum") != _checksum(manifest):
            raise ValueError("the checksum fails")
        known = (field.name for field in fields(Description) if field.name in manifest)
        description = Description(**{name: manifest[name] for name in known})
    if version > 2:
        return description
    unrecorded = f"one that wrote checkpoints of version {version}"
    kernel = str(description.kernel_version)
    return replace(description, versions={"equirisk": unrecorded, "kernel": kernel})


def _checksum(manifest: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(manifest).encode())


def _from_version_1(manifest: dict[str, Any]) -> Description:
    """That version stored the job alone. It knew no users' code, so none is let through."""
    job = manifest["job"]
    if any(set(scenario) != {"group1", "group2"} for scenario in job["scenarios"].values()) or any(
        not method["test"].isidentifier() for method in job["methods"].values()
    ):
        raise ValueError("not a job of version 1")
    return describe(Layout(Study(**job), manifest["kernel_version"]))


def _warn(message: str) -> None:
    warnings.warn(message, CheckpointWarning, stacklevel=2)
