"""An output file and its checkpoint, read and written as one."""

import json
import os
from contextlib import ExitStack, suppress
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from equirisk._errors import InputError
from equirisk._output import writable_path, write_failure
from equirisk.study.job._description import Description
from equirisk.study.store._checkpoint import Checkpoint
from equirisk.study.store._journal import JournalWriter
from equirisk.study.store._ledger import Ledger
from equirisk.study.store._records import Block

if TYPE_CHECKING:
    import xarray as xr


class Store:
    """Entering it locks the output, and fills `ledger` with all stored work that fits."""

    def __init__(
        self,
        output: str | os.PathLike[str],
        description: Description,
        *,
        overwrite: bool,
        shard: str | None = None,
    ) -> None:
        self.ledger = Ledger(description.fingerprints, description.shape[-1])
        self._checkpoint = Checkpoint(writable_path(output))
        self._description, self._overwrite, self._shard = description, overwrite, shard
        self._journal: JournalWriter | None = None
        self._up_to_date = False

    def __enter__(self) -> Self:
        checkpoint = self._checkpoint
        with ExitStack() as stack:
            if self._shard is None:  # another shard may be about to write there
                stack.callback(checkpoint.remove_if_empty)
            try:
                stack.enter_context(checkpoint.lock(self._shard))
            except BaseException as error:
                stack.pop_all()  # the folder is someone else's
                if isinstance(error, OSError):
                    raise write_failure(checkpoint.folder, error) from None
                raise
            if checkpoint.output.exists():
                self._load_result(stack)
            checkpoint.start(self._description)
            self._absorbed = checkpoint.load(self.ledger)
            stack.callback(self._close_journal)
            self._open = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()

    def append(self, blocks: list[Block]) -> None:
        if self._journal is None:
            try:
                self._journal = self._checkpoint.new_journal()
            except OSError as error:
                raise write_failure(self._checkpoint.folder, error) from None
            self._absorbed.append(self._journal.path)
        for stored in self._journal.append(blocks):
            self.ledger.add(*stored)

    def finish(self) -> Path:
        from equirisk.study.store._netcdf import write_result

        checkpoint = self._checkpoint
        self._close_journal()
        if not self._up_to_date:
            write_result(self._description, self.ledger, checkpoint.output, checkpoint.folder)
        checkpoint.clear(self._absorbed)
        return checkpoint.output

    def _close_journal(self) -> None:
        journal, self._journal = self._journal, None
        if journal is not None:
            journal.close()

    def _load_result(self, stack: ExitStack) -> None:
        from equirisk.study.store._netcdf import ResultSource, open_checked

        path = self._checkpoint.output
        try:
            result = stack.enter_context(open_checked(path))
            found = list(ResultSource(result, path).index())
        except InputError as error:
            problem = str(error)
        else:
            if all([self.ledger.add(*stored) for stored in found]):  # noqa: C419 (add them all)
                same_job = result.attrs["job"] == json.dumps(self._description.job)
                self._up_to_date = same_job and self.ledger.is_complete
                return
            problem = f"{path} holds results that this job would not keep {self._why(result.attrs)}"
        if not self._overwrite:
            raise InputError(
                f"{problem} Choose another output, or replace it with --overwrite "
                "(in Python, overwrite=True)."
            )

    def _why(self, stored: dict[str, Any]) -> str:
        earlier, job = json.loads(stored["job"]), self._description.job
        changed = [key for key in {**job, **earlier} if earlier.get(key) != job.get(key)]
        reason = f"(changed: {', '.join(changed) or 'the random streams of the kernel'})."
        if _code_hashes(earlier) - _code_hashes(job):
            reason += " The code that it names has been edited since."
        if self._description.draws_patients == (stored.get("data") == "patients"):
            return reason
        if self._description.draws_patients:
            return (
                f"{reason} The job now draws patients, so that all its methods see the same data, "
                "and the stored tests were made on summaries drawn directly."
            )
        return f'{reason} They were made on patients; data = "patients" draws those again.'


def _code_hashes(job: dict[str, Any]) -> set[str]:
    tables = (*job["scenarios"].values(), *job["methods"].values())
    return {table["code_hash"] for table in tables if "code_hash" in table}


def open_result(path: str | os.PathLike[str]) -> "xr.Dataset":
    """Open a study's result; for an unfinished study, the work stored so far.

    Missing replicates are NaN, `rejection_rate` leaves them out, and `completed` counts the rest.

    Parameters
    ----------
    path
        The output of a run.

    Returns
    -------
    xarray.Dataset
        Above two million tests, its replicates stay on disk until they are used.

    Examples
    --------
    >>> result = equirisk.open_result("quick.nc")  # from `equirisk run quick`
    >>> result.rejection_rate.dims
    ('scenario', 'sample_size', 'censoring', 'method')
    """
    from equirisk.study.store._netcdf import ResultSource, open_checked, read_result

    output = Path(os.path.realpath(Path(path).expanduser()))
    checkpoint = Checkpoint(output)
    description = checkpoint.stored_description()
    if description is None:
        return read_result(Path(path).expanduser())

    from equirisk.study.store._dataset import LAZY_ABOVE, build_dataset

    ledger = Ledger(description.fingerprints, description.shape[-1])
    checkpoint.load(ledger)
    with ExitStack() as stack:
        with suppress(InputError):  # no earlier result, or one that the run is about to replace
            for stored in ResultSource(stack.enter_context(open_checked(output)), output).index():
                ledger.add(*stored)
        lazy = prod(description.shape) > LAZY_ABOVE
        result = build_dataset(description, ledger, lazy)
        if lazy:
            result.set_close(stack.pop_all().close)
    return result
