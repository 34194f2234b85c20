"""The folder beside an output that holds a study's unfinished work."""

import json
import shutil
import warnings
import zlib
from collections.abc import Set
from contextlib import ExitStack, suppress
from dataclasses import fields, replace
from itertools import count
from pathlib import Path
from typing import Any
from uuid import uuid4

from equirisk._errors import CheckpointWarning, InputError
from equirisk._output import PARTIAL_SUFFIX, write_failure, write_text
from equirisk.study.job._description import Description, describe
from equirisk.study.job._layout import Layout
from equirisk.study.job._shard import Shard
from equirisk.study.job._study import Study
from equirisk.study.store._journal import JournalWriter, drop_from_journal, index_journal
from equirisk.study.store._ledger import Ledger
from equirisk.study.store._lock import LockedError, locked
from equirisk.study.store._open_files import files_kept_open

CHECKPOINT_VERSION = 3
DAMAGED_RESULT = "damaged"  # among the discarded: a run has been allowed to replace such a file
SURVEY_SUFFIX, SAMPLE_SUFFIX = ".survey", ".sample"
_AIDS_OF_SHARDS = (SURVEY_SUFFIX, SAMPLE_SUFFIX)  # they hold no work of their own


class Checkpoint:
    def __init__(self, output: Path) -> None:
        self.output = output
        self.folder = output.with_name(f"{output.name}.checkpoint")
        self.cluster_folder = self.folder / "cluster"  # keys and logs of batch jobs
        self.survey_lock = self.folder / "survey.lock"
        self._manifest = self.folder / "job.json"
        self._discarded = self.folder / "discarded.txt"

    def lock(self, shared: bool) -> ExitStack:
        """A plain run has the output to itself, and shards share it."""
        return self._lock("run.lock", shared)

    def lock_shard(self, shard: Shard) -> ExitStack:
        """A shard does not share the output with a copy of itself."""
        return self._lock(f"shard-{shard}.lock", shared=False)

    def _lock(self, name: str, shared: bool) -> ExitStack:
        held = ExitStack()
        try:
            self.folder.mkdir(exist_ok=True)
            held.enter_context(locked(self.folder / name, shared))
        except LockedError:
            raise InputError(
                f"Another run or shard is working on {self.output}. "
                "Wait for it to end, or choose another output."
            ) from None
        except OSError as error:
            raise write_failure(self.folder, error) from None
        return held

    def shard_count(self) -> int:
        """The largest number of shards that this study has been dealt into; 0 if none."""
        noted = self._sound_manifest().get("shard_count")
        if noted is not None:
            return int(noted)
        endings = (path.stem.rpartition("-")[2] for path in self.folder.glob("shard-*-of-*.lock"))
        return max((int(ending) for ending in endings if ending.isdecimal()), default=0)

    def survey_note(self) -> dict[str, Any]:
        """It is empty once a plain run, or a release that makes no surveys, has been here."""
        return self._sound_manifest().get("survey") or {}

    def _sound_manifest(self) -> dict[str, Any]:
        """Empty if there is anything wrong with it, which `stored_description` then reports."""
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            manifest: dict[str, Any] = json.loads(self._manifest.read_bytes())
            is_sound = manifest.pop("checksum") == _checksum(manifest)
            if is_sound and manifest["checkpoint_version"] == CHECKPOINT_VERSION:
                return manifest
        return {}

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

    def start(
        self, description: Description, shards: int = 0, survey_note: dict[str, Any] | None = None
    ) -> None:
        manifest = {
            "checkpoint_version": CHECKPOINT_VERSION,
            **vars(description),
            "shard_count": max(shards, self.shard_count()),
            "survey": survey_note,
        }
        write_text(self._manifest, json.dumps(manifest | {"checksum": _checksum(manifest)}))

    def new_journal_path(self) -> Path:
        return self.folder / f"{uuid4().hex}.journal"

    def new_journal(self, shard: Shard | None) -> JournalWriter:
        """A shard numbers its journals, so that it can find them without listing the folder."""
        try:
            if shard is None:
                return JournalWriter(self.new_journal_path())
            number = 0
            while True:
                with suppress(FileExistsError):
                    return JournalWriter(self._shard_journal(shard, number))
                number += 1
        except OSError as error:
            raise write_failure(self.folder, error) from None

    def _shard_journal(self, shard: Shard, number: int) -> Path:
        return self.folder / f"shard-{shard}.{number}.journal"

    def discarded(self) -> set[str]:
        """The fingerprints whose work in the result file no longer counts."""
        with suppress(FileNotFoundError, NotADirectoryError):
            return set(self._discarded.read_text(errors="replace").split())
        return set()

    def discard(self, fingerprints: Set[str]) -> None:
        """The result file stays as it is until the new one takes its place."""
        for path in self._aids_of_shards():
            path.unlink(missing_ok=True)
        if self.output.exists():
            write_text(self._discarded, "\n".join(sorted({*self.discarded(), *fingerprints})))
        for path in self.folder.glob("*.journal"):
            drop_from_journal(path, fingerprints)

    def load(self, ledger: Ledger) -> list[Path]:
        """Add stored work to the ledger. Return the journals that hold nothing else."""
        absorbed = []
        for path in sorted(self.folder.glob("*.journal")):
            with suppress(FileNotFoundError):  # a run has just finished and cleared it
                if _load_journal(path, ledger):
                    absorbed.append(path)
        return absorbed

    def load_shard(self, shard: Shard, ledger: Ledger) -> None:
        """Add one shard's journals to the ledger, up to the first number that has none.

        `--recompute` may leave a gap in the numbers. It also discards the survey, and the next one
        covers the journals beyond the gap.
        """
        with suppress(FileNotFoundError):
            for number in count():
                _load_journal(self._shard_journal(shard, number), ledger)

    def clear(self, absorbed: list[Path]) -> None:
        """Remove what the result file now holds, and keep work from other settings."""
        self._discarded.unlink(missing_ok=True)
        self._manifest.unlink(missing_ok=True)
        for path in (*absorbed, *self._aids_of_shards(), *self.folder.glob(f".*{PARTIAL_SUFFIX}")):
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
        without_work = (".lock", *_AIDS_OF_SHARDS)
        if all(path.suffix in without_work or path == self._manifest for path in files):
            shutil.rmtree(self.folder, ignore_errors=True)

    def _aids_of_shards(self) -> list[Path]:
        return [path for path in self.folder.iterdir() if path.suffix in _AIDS_OF_SHARDS]


def _load_journal(path: Path, ledger: Ledger) -> bool:
    """Return whether the ledger took all of it."""

    def report_damage(size: int) -> None:
        _warn(f"{path} has {size:,} damaged bytes. A run recomputes what they held.")

    with files_kept_open():  # the ledger reads the blocks that hold messages
        taken = [ledger.add(*stored) for stored in index_journal(path, report_damage)]
    return all(taken)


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
