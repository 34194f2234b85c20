"""Public functions that join the study runner to a cluster."""

import logging
import os
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from equirisk._errors import InputError
from equirisk._pool import Connect, Pool
from equirisk.cluster._local import local_pool
from equirisk.planning._plan import Plan
from equirisk.planning._question import Question
from equirisk.planning._search import make_plan, with_pilot
from equirisk.study.job._study import Study, as_study
from equirisk.study.run._runner import run
from equirisk.study.run._slow_calls import STILL_RUNNING

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from distributed import Client


def run_study(
    job: Study | str | os.PathLike[str],
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    recompute: bool | str | Sequence[str] = False,
    progress: Callable[[int, int], None] | None = None,
) -> "xr.Dataset":
    """Run a simulation study and return its result.

    Parameters
    ----------
    job
        A `Study`, the path of a job file, or the name of a bundled job.
    client
        A Dask client to compute on, which is left running. By default a local cluster is
        started and stopped.
    workers
        The size of that local cluster; by default, one process for each usable core.
    output
        A NetCDF file to write. The run is then checkpointed, and repeating it resumes.
    overwrite
        Replace an output that holds results which this job would not keep.
    recompute
        Discard the work stored in `output`: of all methods, or of those that are named.
    progress
        Called now and then with the number of tests finished and the number in all.

    Returns
    -------
    xarray.Dataset
        By scenario, sample size, censoring, method and replicate; see docs/results.md.

    Examples
    --------
    >>> study = equirisk.Study.load("quick").replace(replicates=10)
    >>> equirisk.run_study(study, workers=1, output="ten.nc").sizes["replicate"]
    10
    """
    last_status = ""

    def report(done: int, total: int, status: str) -> None:
        nonlocal last_status
        if status.startswith(STILL_RUNNING) and status != last_status:
            logging.getLogger("equirisk").warning(status)
        last_status = status
        if progress:
            progress(done, total)

    return run(
        as_study(job),
        _connect(client, workers),
        output=output,
        overwrite=overwrite,
        recompute=recompute,
        progress=report,
    )


def plan(
    *,
    intensities: Sequence[Sequence[float]] | None = None,
    probabilities: Sequence[Sequence[float]] | None = None,
    tau: float,
    margin: float | Sequence[float],
    censoring: str | None = None,
    power: float | None = None,
    ratio: float | None = None,
    sample_size: int | Sequence[int] | None = None,
    method: str | None = None,
    alpha: float = 0.05,
    bootstrap: int = 1000,
    replicates: int | None = None,
    seed: int = 0,
    decision_risk: float | None = None,
    contrast: str | None = None,
    distance: str | None = None,
    one_sided: bool = False,
    cause: object = None,
    benefit: object = None,
    landmark: float | None = None,
    model: str | Sequence[str] = "constant",
    breaks: Sequence[float] | None = None,
    time_range: tuple[float, float] | None = None,
    pilot: "pd.DataFrame | str | os.PathLike[str] | None" = None,
    client: "Client | None" = None,
    workers: int | None = None,
    **reading: Any,
) -> Plan:
    """Find the smallest sample size that shows similarity with a given power, by simulation.

    Parameters
    ----------
    intensities, probabilities, pilot
        One of the three: for each group, each cause's constant intensity or its probability by
        `tau`; or a DataFrame or file of patients, whose own curves are taken as the truth.
    tau, margin, method, alpha, bootstrap
        The test, as in `analyze`.
    contrast, distance, one_sided, cause, benefit, landmark, model, breaks, time_range
        Its options, as in `analyze`.
    censoring
        As in a job file; by default follow-up ends at `tau`.
    power, ratio
        The target (default 0.8), and the size of group 2 over that of group 1 (default 1).
    sample_size
        Instead of those two: the size of each group, or both sizes, whose power is wanted.
    replicates, seed, decision_risk
        As in a job file; `replicates` data sets stand behind the reported power.
    client, workers
        As in `run_study`.
    **reading
        The columns and codes of `pilot`, as in `analyze`.

    Returns
    -------
    Plan

    Examples
    --------
    >>> expected = [[0.15, 0.10], [0.13, 0.11]]
    >>> found = equirisk.plan(
    ...     probabilities=expected, tau=90, margin=0.08, sample_size=600, replicates=500
    ... )
    >>> found.power > 0.8
    True
    """
    question = Question(
        intensities=intensities,
        probabilities=probabilities,
        tau=tau,
        margin=margin,
        censoring=censoring,
        power=power,
        ratio=ratio,
        sample_size=sample_size,
        method=method,
        alpha=alpha,
        bootstrap=bootstrap,
        replicates=replicates,
        seed=seed,
        decision_risk=decision_risk,
        options={
            "contrast": contrast,
            "distance": distance,
            "one_sided": one_sided,
            "cause": cause,
            "benefit": benefit,
            "landmark": landmark,
            "model": model,
            "breaks": breaks,
            "time_range": time_range,
        },
    )
    return make_plan(
        with_pilot(question, pilot, reading),
        _connect(client, workers),
        lambda done, total, status: None,
    )


def _connect(client: "Client | None", workers: int | None) -> Connect:
    if client is None:
        return lambda: local_pool(workers)
    if workers is not None:
        raise InputError("workers sizes a new local cluster. Give either client or workers.")
    return lambda: nullcontext(Pool(client))
