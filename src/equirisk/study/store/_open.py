"""Open a study's output for reading, whether it is finished or not."""

import os
import warnings
from contextlib import ExitStack
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING

from equirisk._errors import CheckpointWarning, InputError
from equirisk.study.store._checkpoint import DAMAGED_RESULT, Checkpoint
from equirisk.study.store._ledger import Ledger
from equirisk.study.store._open_files import files_kept_open

if TYPE_CHECKING:
    import xarray as xr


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
    from equirisk.study.store._netcdf import DamagedError, ResultSource, open_checked, read_result

    output = Path(os.path.realpath(Path(path).expanduser()))
    checkpoint = Checkpoint(output)
    description = checkpoint.stored_description()
    if description is None:
        return read_result(Path(path).expanduser())

    from equirisk.study.store._dataset import LAZY_ABOVE, build_dataset

    ledger = Ledger.for_stored_work(description)
    checkpoint.load(ledger)
    discarded = checkpoint.discarded()
    with ExitStack() as stack:
        try:
            found = list(ResultSource(stack.enter_context(open_checked(output)), output).index())
        except DamagedError as error:
            found = []
            if DAMAGED_RESULT not in discarded:
                warnings.warn(f"{error} Its work is left out.", CheckpointWarning, stacklevel=2)
        except InputError:  # no earlier result, or one that the run is about to replace
            found = []
        for stored in found:
            if stored[0] not in discarded:
                ledger.add(*stored)
        lazy = prod(description.shape) > LAZY_ABOVE
        with files_kept_open():
            result = build_dataset(description, ledger, lazy)
        if lazy:
            result.set_close(stack.pop_all().close)
    return result
