"""A study as a `dask.delayed` graph."""

import os
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

from dask.delayed import Delayed, delayed

from equirisk._errors import InputError
from equirisk.study.job._description import Description, describe
from equirisk.study.job._layout import Layout
from equirisk.study.job._study import Study, as_study
from equirisk.study.run._backlog import Backlog
from equirisk.study.run._dispatch import delay
from equirisk.study.run._hosts import end_hosts
from equirisk.study.run._runner import ledger_in_memory
from equirisk.study.run._task import Done
from equirisk.study.store._ledger import Ledger

if TYPE_CHECKING:
    import xarray as xr

MAX_GRAPH_TASKS = 1_000_000
_ASSUMED_WORKERS = 16


def build_graph(job: Study | str | os.PathLike[str]) -> Delayed:
    """Return a `dask.delayed` object whose `compute()` gives the study's result Dataset.

    Nothing is simulated until then. Unlike `run_study`, the graph keeps no checkpoints and
    gathers the whole result in one task.

    Parameters
    ----------
    job
        A `Study`, the path of a job file, or the name of a bundled job.

    Returns
    -------
    dask.delayed.Delayed

    Examples
    --------
    >>> study = equirisk.Study.load("quick").replace(replicates=10)
    >>> equirisk.build_graph(study).compute(scheduler="synchronous").sizes["replicate"]
    10
    """
    layout = Layout(as_study(job))
    backlog = Backlog(layout, ledger_in_memory(layout))
    tasks = list(islice(backlog.tasks(_ASSUMED_WORKERS), MAX_GRAPH_TASKS + 1))
    if len(tasks) > MAX_GRAPH_TASKS:
        raise InputError(
            f"replicates_per_task: the graph would have more than {MAX_GRAPH_TASKS:,} tasks. "
            "Raise it, or use run_study, which submits tasks as workers need them."
        )
    assemble = partial(_assemble, describe(layout), backlog.run_name)
    graph: Delayed = delayed(assemble, name="assemble")(*map(delay, tasks))
    return graph


def _assemble(description: Description, run_name: str, *results: Done) -> "xr.Dataset":
    from equirisk.study.store._dataset import build_dataset

    end_hosts(run_name, for_good=False)
    ledger = Ledger(description.fingerprints, description.shape[-1])
    for done in results:
        ledger.keep_in_memory(done.blocks)
    return build_dataset(description, ledger)
