"""The folder beside an output that holds a study's unfinished work."""

import json
import shutil
import warnings
from contextlib import ExitStack, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any
from uuid import uuid4

from equirisk._errors import CheckpointWarning, InputError
from equirisk._output import PARTIAL_SUFFIX, write_text
from equirisk.study.job._description import Description, describe
from equirisk.study.job._layout import Layout
from equirisk.study.job._study import Study
from equirisk.study.store._journal import JournalWriter, index_journal
from equirisk.study.store._ledger import Ledger
from equirisk.study.store._lock import LockedError, locked

CHECKPOINT_VERSION = 2


class Checkpoint:
    def __init__(self, output: Path) -> None:
        self.output = output
        self.folder = output.with_name(f"{output.name}.checkpoint")
        self.cluster_folder = self.folder / "cluster"  # keys and logs of batch jobs
        self._manifest = self.folder / "job.json"

    def lock(self, shard: str | None) -> ExitStack:
        """Keep a second run, or a second copy of one shard, off this output."""
        self.folder.mkdir(exist_ok=True)
        name = "run" if shard is None else f"shard-{shard}"
        with ExitStack() as held:
            try:
                held.enter_context(locked(self.folder / f"{name}.lock"))
                for other in self.folder.glob("shard-*.lock") if shard is None else ():
                    with locked(other):
                        pass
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
            if version == 1:
                return _from_version_1(manifest)
            if version == CHECKPOINT_VERSION:
                return Description(**{f.name: manifest[f.name] for f in fields(Description)})
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            _warn(f"{self._manifest} is damaged. Running the job again rewrites it.")
            return None
        raise InputError(f"{self.folder} was written by a newer equirisk. Upgrade to use it.")

    def start(self, description: Description) -> None:
        self.stored_description()  # refuses a newer format before anything is changed
        manifest = {"checkpoint_version": CHECKPOINT_VERSION, **vars(description)}
        write_text(self._manifest, json.dumps(manifest))

    def new_journal(self) -> JournalWriter:
        return JournalWriter(self.folder / f"{uuid4().hex}.journal")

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
