"""The whole analysis of one data set, from its patients."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from equirisk._errors import labels_by_code
from equirisk._spelling import respelled
from equirisk.analysis._calling import Margins, all_margins, seed_or_rng, warn
from equirisk.analysis._pipeline import analyse_patients
from equirisk.analysis.results._analysis import Analysis
from equirisk.analysis.results._arms import Arms
from equirisk.analysis.steps._ask import Request, Rng
from equirisk.analysis.steps._read import Source
from equirisk.data._labels import several
from equirisk.data._reading import DEFAULT_CENSORED, Reading

if TYPE_CHECKING:
    from narwhals.typing import IntoFrame


def analyze(
    data: "IntoFrame | str | os.PathLike[str]",
    *,
    time: str | Sequence[str] | None = None,
    event: str | Sequence[str],
    group: str,
    tau: float,
    margin: float | Sequence[float] | None = None,
    margins: Margins = (),
    censored: object = DEFAULT_CENSORED,
    groups: Sequence[object] | None = None,
    method: str | Callable[..., Mapping[str, float]] | None = None,
    censoring: str | None = None,
    follow_up: float | None = None,
    bootstrap: int = 10_000,
    alpha: float = 0.05,
    seed: Rng = None,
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
    """Test the equivalence or non-inferiority of groups of patients, and check the assumptions.

    The arguments are the options of `equirisk test`. Most analyses need only the first section.
    An argument that takes one value or a list says "one or several".

    Parameters
    ----------
    data
        A table of pandas, Polars or Arrow, or the path of a file.
    time
        The column of times to the event or to censoring. With several `event` columns, it may be
        a list with a time for each.
    event
        The column of causes, or a list of columns that each indicate one cause.
    group
        The column of groups.
    tau
        The groups are compared up to this time.
    margin
        The smallest difference that matters. A list gives each tested cause its own margin.
        Without a margin, the smallest one that shows similarity is found.
    method
        "nonparametric" (recommended), "calibrated", "probability", "intensity", "per_cause",
        "tost", or a function of your own. The default is the paper's test, "probability", unless
        the question or the data go beyond the paper's. Then it is "nonparametric".
    alpha
        The one-sided significance level.

    The Question
    ------------
    one_sided
        Test non-inferiority: only a higher risk than the control's counts.
    groups
        The two groups to compare, with the control first.
    cause
        The causes or states to test, one or several. By default all are tested.
    benefit
        With `one_sided`, the tested causes of which more is better, one or several.
    distance
        "max" for the largest gap up to `tau` (the default), "end" for the gap at `tau`, or "mean"
        for the gap between the curves' means over time.
    contrast
        "difference" (the default) or "ratio", which makes "end" the default distance.
    landmark
        Compare only the patients who have had no event by this time, from then on.
    reference
        With more than two arms, compare every other arm with this one.
    all_pairs
        With more than two arms, compare every arm with every other.
    margins
        In place of `margin`, a list of margins, each of which is tested by itself.
    sweep
        Find the p-value curve and the smallest margin, even though margins are given.

    Adjustment
    ----------
    covariate
        Baseline predictors of the outcome, for precision, one or several. Each is a column, or a
        term such as "C(x)", "log(x)", "x^2" or "x:y".
    strata
        The columns by which randomisation was stratified, one or several.
    adjust
        Confounders for a propensity score, one or several, written as for `covariate`.
    weights
        The column of weights of your own.
    clustered_by
        The column of centres, matched sets or reused controls.

    Codes and Rows
    --------------
    censored
        The event codes that mean censored, one or several; `[]` if nobody is censored.
        The default is 0.
    lost
        With `one_sided`, those of the codes for censored that mean lost to follow-up. The tipping
        point concerns these patients; by default, all who were censored before `tau`.
    pool
        Causes that count as one, as in `{"failure": ["relapse", "death"]}`.
    where
        The rows to use: conditions such as "nodes>0", or a dictionary of columns and values.
    start, end
        Columns of dates, in place of `time`. Times are then in days.
    entry
        The column of times at which rows begin, for delayed entry or (start, stop) rows.
    id
        The columns that identify a patient who has several rows.
    count
        The column with the number of patients for whom a row stands.
    status
        The column that says whether a row's `event` happened (1) or not (0).
    drop_incomplete
        Leave out, and count, the patients with a missing value.
    keep_labels
        Labels that look missing but are real, such as "NA".
    follow_up
        Censor everyone at this time.

    Several States
    --------------
    multi_state
        A row is a stay in a state, and `event` is the state that is entered at its end.
    initial
        The state in which all patients start, if they can return to it.
    from_
        The column of the state in which each stay is spent.

    Tests with a Model
    ------------------
    model
        The hazards: "constant", "weibull", "gompertz" or "piecewise", or a list by cause.
    breaks
        The ends of the pieces of "piecewise".
    time_range
        The times between which a model's intensities are compared.
    censoring
        With constant hazards: "adm(T)", "exp", "exp+adm(T)" or "none". By default it is detected.
    bootstrap
        The number of draws.
    seed
        A whole number or a NumPy generator. By default a new seed is drawn and reported.
    rng
        Another name for `seed`.

    Checks and Output
    -----------------
    times
        The times of the tables `risks` and `contrasts`; by default `tau`.
    group_labels, cause_labels
        Dictionaries from codes to the names to show.
    time_unit
        The name of the unit of time.
    check_level
        Simulate the type I error for data like these.
    compare_models
        Show how well each `model` fits.
    progress
        A function that is called now and then with the draws that are done, and those in all.

    Reading a File
    --------------
    table
        The sheet, R object or member of an archive, if several have the columns.
    date_order
        "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
    decimal
        "." or ",", for numbers such as 1,234.
    encoding
        That of a text file which is not Unicode.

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
    >>> keys = {"time": "days", "event": "status", "group": "arm", "tau": 90, "margin": 0.1}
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
        margins=all_margins(margin, margins),
        method=method,
        bootstrap=bootstrap,
        alpha=alpha,
        rng=seed_or_rng(seed, rng),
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
    source = Source(
        data,
        reading,
        labels_by_code("cause_labels", cause_labels),
        time_unit,
        labels_by_code("group_labels", group_labels),
    )
    result = respelled(analyse_patients(source, request))
    warn(result.verdict.caveats)
    return result
