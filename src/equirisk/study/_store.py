"""An output file and its checkpoint, read and written as one."""

import json
import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Self

from equirisk._errors import InputError
from equirisk._output import writable_path, write_failure
from equirisk.study._checkpoint import Checkpoint
from equirisk.study._journal import JournalWriter
from equirisk.study._ledger import Ledger, Shard
from equirisk.study._task import Block

if TYPE_CHECKING:
    import xarray as xr


class Store:
    """Entering it locks the output and fills the ledger with all stored work that fits."""

    def __init__(
        self,
        output: str | os.PathLike[str],
        ledger: Ledger,
        *,
        overwrite: bool,
        shard: Shard | None = None,
    ) -> None:
        self._checkpoint = Checkpoint(writable_path(output))
        self._ledger, self._overwrite, self._shard = ledger, overwrite, shard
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
                self._load_result()
            checkpoint.start(self._ledger.layout)
            self._absorbed = checkpoint.load(self._ledger)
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
        self._journal.append(blocks)

    def finish(self, result: "xr.Dataset") -> None:
        from equirisk.study._netcdf import write_result

        self._close_journal()
        if not self._up_to_date:
            write_result(result, self._checkpoint.output, scratch=self._checkpoint.folder)
        self._checkpoint.clear(self._absorbed)

    def _close_journal(self) -> None:
        journal, self._journal = self._journal, None
        if journal is not None:
            journal.close()

    def _load_result(self) -> None:
        from equirisk.study._netcdf import read_result, stored_blocks

        path, layout = self._checkpoint.output, self._ledger.layout
        try:
            stored = read_result(path)
        except InputError as error:
            problem = str(error)
        else:
            taken = [self._ledger.add(block) for block in stored_blocks(stored)]
            if all(taken):
                self._up_to_date = stored.attrs["job"] == json.dumps(layout.resolved_job())
                return
            earlier = json.loads(stored.attrs["job"])
            changed = [key for key, new in layout.resolved_job().items() if earlier.get(key) != new]
            difference = ", ".join(changed) or "the kernel's random streams"
            problem = f"{path} holds results that this job would not keep (changed: {difference})."
        if not self._overwrite:
            raise InputError(
                f"{problem} Choose another output, or replace it with --overwrite "
                "(in Python, overwrite=True)."
            )


def open_result(path: str | os.PathLike[str]) -> "xr.Dataset":
    """Load a study's result into memory; for an unfinished study, the work stored so far.

    Missing replicates are NaN, `rejection_rate` leaves them out, and `completed` counts the rest.
    """
    from equirisk.study._dataset import build_dataset
    from equirisk.study._netcdf import read_result, stored_blocks

    output = Path(os.path.realpath(Path(path).expanduser()))
    checkpoint = Checkpoint(output)
    layout = checkpoint.stored_layout()
    if layout is None:
        return read_result(Path(path).expanduser())
    ledger = Ledger(layout)
    checkpoint.load(ledger)
    with suppress(InputError):  # no earlier result, or one that the run is about to replace
        for block in stored_blocks(read_result(output)):
            ledger.add(block)
    return build_dataset(ledger)
