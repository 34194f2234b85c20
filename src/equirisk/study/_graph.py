"""A study as a `dask.delayed` graph."""

import os
from itertools import chain, islice
from typing import TYPE_CHECKING
from uuid import uuid4

from dask.delayed import Delayed, delayed

from equirisk._errors import InputError
from equirisk.study._job import Study, as_study
from equirisk.study._layout import Layout
from equirisk.study._ledger import Ledger
from equirisk.study._task import Block, Task

if TYPE_CHECKING:
    import xarray as xr

MAX_GRAPH_TASKS = 1_000_000


def build_graph(job: Study | str | os.PathLike[str]) -> Delayed:
    """Return a `dask.delayed` object whose `compute()` gives the study's result Dataset.

    Nothing is simulated until then. Unlike `run_study`, the graph keeps no checkpoints and
    gathers the whole result in one task.
    """
    ledger = Ledger(Layout(as_study(job)))
    tasks = list(islice(ledger.tasks(~ledger.done), MAX_GRAPH_TASKS + 1))
    if len(tasks) > MAX_GRAPH_TASKS:
        raise InputError(
            f"replicates_per_task: the graph would have more than {MAX_GRAPH_TASKS:,} tasks. "
            "Raise it, or use run_study, which submits tasks as workers need them."
        )
    graph: Delayed = delayed(_assemble)(ledger.layout.resolved_job(), *map(delay, tasks))
    return graph


def delay(task: Task) -> Delayed:
    node: Delayed = delayed(task.run, name="run")(dask_key_name=f"replicates-{uuid4().hex}")
    return node


def _assemble(job: dict[str, object], *results: list[Block]) -> "xr.Dataset":
    from equirisk.study._dataset import build_dataset

    ledger = Ledger(Layout(Study(**job)))
    for block in chain.from_iterable(results):
        ledger.add(block)
    return build_dataset(ledger)
