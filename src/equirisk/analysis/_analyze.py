"""The whole analysis of one data set, from patients or from summaries."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence

import pandas as pd

from equirisk._errors import AssumptionWarning, InputError
from equirisk.analysis._pipeline import analyse_counts, analyse_patients
from equirisk.analysis.results._analysis import Analysis
from equirisk.analysis.results._arms import Arms
from equirisk.analysis.steps._ask import Request, Rng
from equirisk.analysis.steps._read import Source
from equirisk.data._labels import several
from equirisk.data._reading import DEFAULT_CENSORED, Reading
from equirisk.data._summary import GroupSummary

Margins = float | Sequence[float | Sequence[float]]


def analyze(
    data: pd.DataFrame | str | os.PathLike[str],
    *,
    time: str | Sequence[str] | None = None,
    event: str | Sequence[str],
    group: str,
    tau: float,
    margins: Margins = (),
    censored: object = DEFAULT_CENSORED,
    groups: Sequence[object] | None = None,
    method: str | Callable[..., Mapping[str, float]] | None = None,
    censoring: str | None = None,
    follow_up: float | None = None,
    bootstrap: int = 10_000,
    alpha: float = 0.05,
    rng: Rng = None,
    sweep: bool = False,
    check_level: bool = False,
    drop_incomplete: bool = False,
    keep_labels: Sequence[str] = (),
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    table: str | None = None,
    start: str | None = None,
    end: str | Sequence[str] | None = None,
    where: str | Sequence[str] | Mapping[str, object] | None = None,
    id: str | Sequence[str] | None = None,
    count: str | None = None,
    entry: str | None = None,
    landmark: float | None = None,
    contrast: str | None = None,
    distance: str | None = None,
    one_sided: bool = False,
    cause: object = None,
    model: str | Sequence[str] = "constant",
    breaks: Sequence[float] | None = None,
    time_range: tuple[float, float] | None = None,
    compare_models: bool = False,
    multi_state: bool = False,
    initial: object = None,
    from_: str | None = None,
    status: str | None = None,
    pool: str | Sequence[str] | Mapping[str, Sequence[object]] | None = None,
    weights: str | None = None,
    adjust: str | Sequence[str] | None = None,
    reference: object = None,
    all_pairs: bool = False,
    progress: Callable[[int, int], None] | None = None,
    cause_labels: Mapping[object, str] | None = None,
    time_unit: str | None = None,
    group_labels: Mapping[object, str] | None = None,
    times: float | Sequence[float] | None = None,
    benefit: object = None,
    lost: object = None,
    covariate: str | Sequence[str] | None = None,
    strata: str | Sequence[str] | None = None,
    clustered_by: str | None = None,
) -> Analysis | Arms:
    """Test the similarity of groups of patients, and check the test's assumptions.

    The arguments are the options of `equirisk test`; see docs/testing-data.md and docs/files.md.

    Parameters
    ----------
    data
        A DataFrame or a file.
    time, event, group
        Column names. `time` holds numbers or durations. A list of events has a column for each
        cause, with one time or a time each.
    start, end
        Columns of dates, in place of `time`.
    tau
        The groups are compared up to this time.
    margins, sweep
        One margin or several. With none, or with `sweep`, the p-value curve and the smallest
        margin that shows similarity are found.
    censored
        The event code, or list of codes, that means censored; `[]` if nobody is.
    groups, reference, all_pairs
        Which two arms to compare; or every arm with one, or with every other.
    method
        "probability", "nonparametric", "calibrated", "intensity", "per_cause", "tost", or your own.
        The default is "probability", or "nonparametric" where the question or the data go beyond
        the paper's; docs/options.md says when, and which method takes which argument.
    alpha, bootstrap, rng
        The level, the number of draws, and a seed or NumPy generator.
    censoring, follow_up, check_level
        State the censoring, censor everyone at a time, or simulate the type I error.
    contrast, distance, one_sided, cause, landmark
        What is compared. By default it is the largest ("max") difference, on either side.
        With `one_sided`, the first of `groups`, or the `reference`, is the control.
    benefit, lost
        With `one_sided`: the causes of which more is better, and the codes for censored that mean
        lost to follow-up, for the tipping point.
    times
        Those of the tables `risks` and `contrasts`; by default tau.
    covariate, strata, clustered_by
        Baseline terms that predict the outcome, the columns of the randomisation strata, and the
        column of centres or matched sets; see docs/trials.md.
    multi_state, initial, from_, status
        Several states; the one that all start in; the column of each stay's own (`--from`); and
        the column that says whether a row's transition happened.
    pool
        Causes that count as one, as in `{"failure": ["relapse", "death"]}`.
    weights, adjust
        The column of weights, and the confounders. Each of these is a column, or "C(x)",
        "log(x)", "x^2" or "x:y".
    model, breaks, time_range, compare_models
        Hazards that change over time.
    where
        The rows to use: conditions such as "nodes>0", or a mapping of columns to values.
    id, entry, count
        What a row is.
    drop_incomplete, keep_labels, date_order, decimal, encoding, table
        How the file is read.
    group_labels, cause_labels, time_unit
        Names for the output.
    progress
        Called now and then during a long analysis.

    Returns
    -------
    Analysis or Arms
        The latter with `reference` or `all_pairs`.

    References
    ----------
    Lange, Farhadizadeh, Dette and Binder. Testing similarity of competing risks models by
    comparing transition probabilities. arXiv:2512.00583.

    Examples
    --------
    >>> patients = {"days": [20, 45, 90, 90] * 150, "status": [1, 2, 0, 0] * 150}
    >>> patients = pandas.DataFrame(patients).assign(arm=["a"] * 200 + ["b"] * 200 + ["c"] * 200)
    >>> keys = {"time": "days", "event": "status", "group": "arm", "tau": 90, "margins": 0.1}
    >>> two = equirisk.analyze(patients, **keys, groups=["a", "b"], method="nonparametric")
    >>> two.verdict.finding
    'shown'
    """
    reading = Reading.of(
        time=time,
        event=event,
        group=group,
        censored=censored,
        groups=groups,
        drop_incomplete=drop_incomplete,
        keep_labels=keep_labels,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        table=table,
        start=start,
        end=end,
        where=where,
        id=id,
        count=count,
        entry=entry,
        multi_state=multi_state,
        from_=from_,
        initial=initial,
        status=status,
        pool=pool,
        weights=weights,
        adjust=adjust,
        covariate=covariate,
        strata=strata,
        clustered_by=clustered_by,
        lost=lost,
        reference=reference,
        all_pairs=all_pairs,
    )
    request = Request(
        tau=tau,
        margins=several(margins),
        method=method,
        bootstrap=bootstrap,
        alpha=alpha,
        rng=rng,
        censoring=censoring,
        options={
            "contrast": contrast,
            "distance": distance,
            "one_sided": one_sided,
            "landmark": landmark,
            "model": model,
            "breaks": breaks,
            "time_range": time_range,
            "multi_state": multi_state,
            "from_": reading.from_,
            "weights": reading.weights,
            "adjust": reading.adjust,
            "covariate": reading.covariate,
            "strata": reading.strata,
            "clustered_by": reading.clustered_by,
        },
        cause=cause,
        benefit=benefit,
        names_control=groups is not None or reference is not None,
        names_lost=bool(reading.lost),
        conditions=tuple(map(str, reading.where)),
        times=several(times),
        initial=initial,
        follow_up=follow_up,
        reference=reference,
        all_pairs=all_pairs,
        sweep=sweep,
        check_level=check_level,
        compare_models=compare_models,
        progress=progress,
    )
    source = Source(data, reading, cause_labels or {}, time_unit, group_labels or {})
    result = analyse_patients(source, request)
    warn(result.verdict.caveats)
    return result


def analyze_summaries(
    group1: GroupSummary,
    group2: GroupSummary,
    *,
    tau: float,
    margins: Margins = (),
    causes: Sequence[str] | None = None,
    method: str | None = "probability",
    censoring: str | None = None,
    bootstrap: int = 10_000,
    alpha: float = 0.05,
    rng: Rng = None,
    sweep: bool = False,
    check_level: bool = False,
    distance: str = "max",
    one_sided: bool = False,
    cause: object = None,
) -> Analysis:
    """Like `analyze`, from counts and person-time alone; constant hazards cannot be checked.

    Parameters
    ----------
    group1, group2
        Each group's size, events by cause and time at risk.
    margins, sweep
        One margin or several. With none, or with `sweep`, the p-value curve and the smallest
        margin that shows similarity are found.
    causes
        Their names.
    tau, method, censoring, bootstrap, alpha, rng
        As in `similarity_test`.
    check_level
        Simulate the type I error for data like these.
    distance, one_sided, cause
        What is compared, as in `analyze`. A cause is one of `causes`, or its number from 1.

    Returns
    -------
    Analysis

    References
    ----------
    Lange, Farhadizadeh, Dette and Binder. Testing similarity of competing risks models by
    comparing transition probabilities. arXiv:2512.00583.

    Examples
    --------
    >>> a = equirisk.GroupSummary(n=213, events=[17, 18, 6], exposure=17121)
    >>> b = equirisk.GroupSummary(n=482, events=[29, 60, 31], exposure=36489)
    >>> len(equirisk.analyze_summaries(a, b, tau=90, margins=[0.1, 0.12], rng=1).tests)
    2
    """
    request = Request(
        tau=tau,
        margins=several(margins),
        method=method,
        bootstrap=bootstrap,
        alpha=alpha,
        rng=rng,
        censoring=censoring,
        options={"distance": distance, "one_sided": one_sided},
        cause=cause,
        sweep=sweep,
        check_level=check_level,
    )
    groups = (group1, group2)
    if all(isinstance(group, GroupSummary) and not any(group.events) for group in groups):
        raise InputError("There are no events, so there is nothing to compare. Check the counts.")
    analysis = analyse_counts(groups, None if causes is None else several(causes), request)
    warn(analysis.warnings)
    return analysis


def warn(caveats: Iterable[str]) -> None:
    """Warn of each, at the line that called the public function."""
    for caveat in caveats:
        warnings.warn(caveat, AssumptionWarning, stacklevel=3)
