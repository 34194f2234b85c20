"""Public functions that join the study runner to a cluster."""

import logging
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from equirisk._errors import AssumptionWarning, InputError, labels_by_code
from equirisk._pool import Connect, Pool
from equirisk._spelling import respelled
from equirisk.cluster._deferred import deferred_pool
from equirisk.planning._plan import Plan
from equirisk.planning._planner import make_plan
from equirisk.planning._request import Request, how_to_vary
from equirisk.study.job._study import Study, as_study
from equirisk.study.run._runner import run
from equirisk.study.run._slow_calls import STILL_RUNNING

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client
    from narwhals.typing import IntoFrame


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
        A Dask client to compute on, which is left running. By default, a few seconds of work
        are done in this process, and for more a local cluster is started and stopped.
    workers
        The most processes that compute on this machine; by default, one for each usable core.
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
        By scenario, sample size, censoring, method and replicate; see docs/reference/results.md.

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
    pilot: "IntoFrame | str | os.PathLike[str] | None" = None,
    generator: str | Callable[..., Any] | None = None,
    control_risk: float | Sequence[float] | None = None,
    true_difference: float | Sequence[float] | None = None,
    true_ratio: float | Sequence[float] | None = None,
    tau: float,
    margin: float | Sequence[float],
    accrual: float | None = None,
    study_end: float | None = None,
    dropout: float | Sequence[float] | None = None,
    follow_up: float | None = None,
    censoring: str | None = None,
    power: float | None = None,
    ratio: float | None = None,
    sample_size: int | Sequence[int] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    method: str | None = None,
    alpha: float = 0.05,
    bootstrap: int = 1000,
    contrast: str | None = None,
    distance: str | None = None,
    one_sided: bool = False,
    cause: object = None,
    benefit: object = None,
    landmark: float | None = None,
    model: str | Sequence[str] = "constant",
    breaks: Sequence[float] | None = None,
    time_range: tuple[float, float] | None = None,
    reference: object = None,
    all_pairs: bool = False,
    multi_state: bool = False,
    initial: object = None,
    from_: str | None = None,
    weights: str | None = None,
    adjust: str | Sequence[str] | None = None,
    covariate: str | Sequence[str] | None = None,
    strata: str | Sequence[str] | None = None,
    clustered_by: str | None = None,
    time_unit: str | None = None,
    cause_labels: Mapping[object, str] | None = None,
    group_labels: Mapping[object, str] | None = None,
    replicates: int | None = None,
    seed: int = 0,
    decision_risk: float | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    **reading: Any,
) -> Plan:
    """Find the smallest sample size that shows equivalence or non-inferiority, by simulation.

    The arguments are the options of `equirisk plan`. The first group is the control.

    Parameters
    ----------
    tau
        The groups are compared up to this time.
    margin
        The smallest difference that matters. A list gives each tested cause its own margin.
    power
        The target; by default 0.8.
    ratio
        The size of each further group over that of the first; by default 1.
    sample_size
        In place of `power` and `ratio`: the size of each group, or of the first and the others,
        whose power is wanted.
    vary
        Further values of `margin`, `control_risk`, `true_difference`, `true_ratio` or `dropout`,
        as in `{"margin": [0.06, 0.1]}`. Every combination is planned too.

    What You Expect
    ---------------
    probabilities
        For each group, every cause's probability by `tau`. Give this or one of the next three.
    intensities
        For each group, every cause's constant hazard.
    pilot
        A table or a file of patients to resample.
    generator
        A function that makes patients, as in a job.
    control_risk
        The control's probability of each tested cause at `tau`, in place of the one given above.
    true_difference, true_ratio
        With a pilot: how the other groups differ from the control at `tau`, in place of the
        pilot's own gap.
    reading
        Any further argument names the columns and codes of `pilot`, as in `analyze`.

    Follow-up
    ---------
    accrual, study_end
        The length of uniform recruitment, and the time from the first entry to the analysis.
    dropout
        The share that would be lost by `tau` if nothing else happened; or that of the first group
        and that of the others.
    follow_up, censoring
        A time at which everyone is censored, and a scheme as in a job file. Without these and
        `accrual`, follow-up ends at `tau`.

    The Question
    ------------
    method, alpha, bootstrap, model, breaks, time_range
        The test, as in `analyze`.
    contrast, distance, one_sided, cause, benefit, landmark
        What is compared, as in `analyze`.
    reference, all_pairs
        For several arms, as in `analyze`. The power is that of all comparisons together.
    multi_state, initial, from_, weights, adjust, covariate, strata, clustered_by
        As in `analyze`, for the columns of a pilot or a generator.

    Simulation and Output
    ---------------------
    replicates, seed, decision_risk
        As in a job file. `replicates` simulated trials stand behind the reported power.
    client, workers
        As in `run_study`.
    time_unit, cause_labels, group_labels
        Names for the output.

    Returns
    -------
    Plan

    Warns
    -----
    AssumptionWarning
        For each of the plan's caveats.

    Examples
    --------
    >>> found = equirisk.plan(
    ...     probabilities=[[0.15, 0.10], [0.15, 0.10]], tau=24, margin=0.08, one_sided=True,
    ...     accrual=18, study_end=36, dropout=0.1, sample_size=600, replicates=500,
    ... )
    >>> found.power > 0.8
    True
    """
    if "margins" in reading:
        raise InputError(f"A plan has one `margin`. {how_to_vary('margin')}")
    request = Request(
        intensities=intensities,
        probabilities=probabilities,
        pilot=pilot,
        generator=generator,
        control_risk=control_risk,
        true_difference=true_difference,
        true_ratio=true_ratio,
        tau=tau,
        margin=margin,
        accrual=accrual,
        study_end=study_end,
        dropout=dropout,
        follow_up=follow_up,
        censoring=censoring,
        power=power,
        ratio=ratio,
        sample_size=sample_size,
        vary={} if vary is None else vary,
        method=method,
        alpha=alpha,
        bootstrap=bootstrap,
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
            "multi_state": multi_state,
            "initial": initial,
            "from_": from_,
            "weights": weights,
            "adjust": adjust,
            "covariate": covariate,
            "strata": strata,
            "clustered_by": clustered_by,
        },
        reference=reference,
        all_pairs=all_pairs,
        time_unit=time_unit,
        cause_labels=labels_by_code("cause_labels", cause_labels),
        group_labels=labels_by_code("group_labels", group_labels),
        replicates=replicates,
        seed=seed,
        decision_risk=decision_risk,
        reading=reading,
    )
    found = respelled(make_plan(request, _connect(client, workers), lambda *progress: None))
    for caveat in found.caveats:
        warnings.warn(caveat, AssumptionWarning, stacklevel=2)
    return found


def _connect(client: "Client | None", workers: int | None) -> Connect:
    if isinstance(workers, float) and workers.is_integer():  # as R passes whole numbers
        workers = int(workers)
    if client is None:
        return lambda: deferred_pool(workers)
    if workers is not None:
        raise InputError("workers sizes a new local cluster. Give either client or workers.")
    return lambda: nullcontext(Pool(client))
