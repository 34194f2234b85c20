"""An output file and its checkpoint, read and written as one."""

import json
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence, Set
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path
from typing import Any, Self

from equirisk._errors import CheckpointWarning, InputError
from equirisk._output import writable_path
from equirisk.study.job._description import Description
from equirisk.study.job._shard import Shard
from equirisk.study.store._checkpoint import DAMAGED_RESULT, Checkpoint
from equirisk.study.store._earlier import OVERWRITE, runs_behind, why_not_kept
from equirisk.study.store._journal import JournalWriter
from equirisk.study.store._ledger import Ledger
from equirisk.study.store._lock import first_goes_alone
from equirisk.study.store._open_files import files_kept_open
from equirisk.study.store._records import Block
from equirisk.study.store._salvage import salvage
from equirisk.study.store._samples import Samples
from equirisk.study.store._survey import Survey


class Store:
    """Entering it locks the output, and fills `ledger` with all stored work that fits.

    `recompute` names the methods whose stored work is discarded first, or is True for all.
    A shard's ledger knows which replicates are missing, but may hold only the records of its own
    work, and the samples against which a user's code is checked.
    """

    def __init__(
        self,
        output: str | os.PathLike[str],
        description: Description,
        *,
        overwrite: bool,
        recompute: bool | Set[str] = False,
        shard: Shard | None = None,
    ) -> None:
        self.ledger = Ledger.for_stored_work(description)
        self._checkpoint = Checkpoint(writable_path(output))
        self._description, self._overwrite, self._shard = description, overwrite, shard
        self._recompute, self._discarding = recompute, set[str]()
        self._journal: JournalWriter | None = None
        self._samples = None
        if shard is not None and description.runs_code:
            self._samples = Samples(self._checkpoint.folder)
        self._absorbed: list[Path] = []
        self._up_to_date = False

    def __enter__(self) -> Self:
        checkpoint = self._checkpoint
        with ExitStack() as stack:
            held = checkpoint.lock(shared=self._shard is not None)
            if self._shard is None:
                stack.callback(checkpoint.remove_if_empty)  # once the lock has been released
                stack.enter_context(held)
                self._load(stack)
                checkpoint.start(self._description)
            else:  # it leaves the folder, since another shard may be about to write there
                stack.enter_context(held)
                self._load_for_shard(self._shard, stack)
                if self._samples:
                    self._samples.load(self._fingerprints_of(self._shard), self.ledger)
            stack.callback(self._close_journal)
            self._open = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()

    def append(self, blocks: list[Block]) -> None:
        if self._journal is None:
            self._journal = self._checkpoint.new_journal(self._shard)
            self._absorbed.append(self._journal.path)
        for stored in self._journal.append(blocks):
            self.ledger.add(*stored)
        if self._samples:
            self._samples.offer(blocks)

    def finish(self) -> Path:
        from equirisk.study.store._netcdf import write_result

        checkpoint = self._checkpoint
        self._close_journal()
        if not self._up_to_date:
            with files_kept_open():
                write_result(self._description, self.ledger, checkpoint.output, checkpoint.folder)
        checkpoint.clear(self._absorbed)
        return checkpoint.output

    def _close_journal(self) -> None:
        journal, self._journal = self._journal, None
        if journal is not None:
            journal.close()

    def _load(self, stack: ExitStack) -> None:
        """Nothing on disk changes until the earlier result has been found fit to replace."""
        checkpoint, earlier_runs = self._checkpoint, []
        unfinished = checkpoint.stored_description()  # this refuses a newer format
        for study in filter(None, [self._description, unfinished]):
            methods = study.coordinates["method"][1]
            self._mark_for_discarding(study.fingerprints, methods)
            self._mark_for_discarding(study.former_fingerprints, methods)
        if checkpoint.output.exists():
            earlier_runs += self._load_result(stack)
        if self._discarding:
            checkpoint.discard(self._discarding)
        from_result = self.ledger.tests_taken
        self._absorbed = checkpoint.load(self.ledger)
        if unfinished and self.ledger.tests_taken > from_result:
            earlier_runs += [*unfinished.earlier_runs, {"versions": unfinished.versions}]
        self._description = self._description.continuing(earlier_runs)

    def _load_for_shard(self, shard: Shard, stack: ExitStack) -> None:
        """Only the first shard of an array reads all stored work. The others read its survey."""
        checkpoint, shards = self._checkpoint, shard.count
        stack.enter_context(checkpoint.lock_shard(shard))
        survey = Survey(checkpoint, self._description, shards)
        if not survey.load(self.ledger, stack):
            with first_goes_alone(checkpoint.survey_lock):
                if not survey.load(self.ledger, stack):
                    self._load(stack)
                    if self._samples:
                        with files_kept_open():
                            self._samples.offer_all(self.ledger)
                    checkpoint.start(self._description, shards, survey.write(self.ledger))
                    return
        checkpoint.load_shard(shard, self.ledger)

    def _fingerprints_of(self, shard: Shard) -> Iterator[str]:
        """Those of the cells in which it has a share."""
        *_, methods, replicates = self._description.shape
        fingerprints = self._description.fingerprints
        cells = len(fingerprints) // methods
        for cell in range(cells):
            if shard.share(cell, cells, replicates):
                yield from fingerprints[cell * methods : (cell + 1) * methods]

    def _mark_for_discarding(self, fingerprints: Iterable[str], methods: Sequence[str]) -> None:
        """The methods vary fastest along the fingerprints."""
        named = methods if self._recompute is True else self._recompute or ()
        for fingerprint, method in zip(fingerprints, cycle(methods)):
            if method in named:
                self._discarding.add(str(fingerprint))

    def _load_result(self, stack: ExitStack) -> list[dict[str, Any]]:
        """Return the runs that made the work which is kept."""
        from equirisk.study.store._netcdf import DamagedError, ResultSource, open_checked

        path = self._checkpoint.output
        try:
            result = stack.enter_context(open_checked(path))
            source = ResultSource(result, path)
            found = list(source.index())
        except DamagedError:
            if DAMAGED_RESULT in self._checkpoint.discarded():
                return []
            if not (self._overwrite or self._recompute is True):
                raise
            self._discarding.add(DAMAGED_RESULT)
            return [] if self._recompute is True else self._salvage()
        except InputError as error:
            if not self._overwrite:
                raise InputError(f"{error} {OVERWRITE}") from None
            return []

        self._mark_for_discarding(source.fingerprints.flat, result["method"].values.tolist())
        discarded = self._discarding | self._checkpoint.discarded()
        taken = [self.ledger.add(*stored) for stored in found if stored[0] not in discarded]
        if all(taken):
            same_job = result.attrs["job"] == json.dumps(self._description.job)
            self._up_to_date = same_job and self.ledger.is_complete
        elif not self._overwrite:
            reason = why_not_kept(result.attrs, self._description)
            raise InputError(f"{path} holds results that this job would not keep {reason}")
        return runs_behind(result.attrs) if self.ledger.tests_taken else []

    def _salvage(self) -> list[dict[str, Any]]:
        checkpoint = self._checkpoint
        wanted = set(self._description.fingerprints) - checkpoint.discarded()
        earlier_runs = salvage(checkpoint.output, checkpoint.new_journal_path(), wanted)
        warnings.warn(
            f"{checkpoint.output} is damaged. Only cells whose checksums hold are kept.",
            CheckpointWarning,
            stacklevel=2,
        )
        return earlier_runs
