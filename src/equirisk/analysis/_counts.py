"""Analyses of two groups' counts: one test at one margin, or the whole analysis."""

from collections.abc import Sequence

from equirisk._errors import InputError
from equirisk._spelling import respelled
from equirisk.analysis._calling import Margins, all_margins, seed_or_rng, warn
from equirisk.analysis._pipeline import analyse_counts
from equirisk.analysis.results._analysis import Analysis
from equirisk.analysis.results._similarity import SimilarityResult
from equirisk.analysis.steps._ask import Request, Rng
from equirisk.data._labels import several
from equirisk.data._summary import GroupSummary


def similarity_test(
    group1: GroupSummary,
    group2: GroupSummary,
    *,
    tau: float,
    margin: float | Sequence[float],
    censoring: str | None = None,
    method: str = "probability",
    bootstrap: int = 10_000,
    alpha: float = 0.05,
    seed: Rng = None,
    rng: Rng = None,
    distance: str = "max",
    one_sided: bool = False,
    cause: int | Sequence[int] | None = None,
) -> SimilarityResult:
    """Test whether two groups differ by less than `margin`, assuming constant intensities.

    Parameters
    ----------
    group1, group2
        Each group's size, events by cause and time at risk.
    tau
        Probabilities are compared from time 0 to `tau`.
    margin
        The smallest difference that matters, on the method's scale. "per_cause" also takes one
        for each cause.
    censoring
        "adm(T)", "exp", "exp+adm(T)" or "none". Rates are estimated from the summaries; a
        stated rate is used only if they cannot tell it. By default "adm(tau)" if the time at
        risk allows that, else "exp".
    method
        "probability", "calibrated", "intensity", "per_cause" or "tost".
    bootstrap, alpha
        The number of draws, and the level.
    seed
        A whole number or a NumPy generator. The result reports the seed that was used.
    rng
        Another name for `seed`.
    distance, one_sided, cause
        "max" or "end"; whether only a higher risk in the second group counts; and the causes to
        test, counted from 1. These are for "probability" and "calibrated".

    Returns
    -------
    SimilarityResult

    References
    ----------
    Lange, Farhadizadeh, Dette and Binder. Testing similarity of competing risks models by
    comparing transition probabilities. arXiv:2512.00583.

    Examples
    --------
    >>> a = equirisk.GroupSummary(n=213, events=[17, 18, 6], exposure=17121)
    >>> b = equirisk.GroupSummary(n=482, events=[29, 60, 31], exposure=36489)
    >>> equirisk.similarity_test(a, b, tau=90, margin=0.1, seed=1).rejected
    True
    """
    request = Request(
        tau=tau,
        margins=[margin],
        method=method,
        bootstrap=bootstrap,
        alpha=alpha,
        rng=seed_or_rng(seed, rng),
        censoring=censoring,
        options={"distance": distance, "one_sided": one_sided},
        cause=cause,
    )
    analysis = respelled(analyse_counts((group1, group2), None, request))
    warn(analysis.warnings)
    return analysis.tests[0]


def analyze_summaries(
    group1: GroupSummary,
    group2: GroupSummary,
    *,
    tau: float,
    margin: float | Sequence[float] | None = None,
    margins: Margins = (),
    causes: Sequence[str] | None = None,
    method: str | None = "probability",
    censoring: str | None = None,
    bootstrap: int = 10_000,
    alpha: float = 0.05,
    seed: Rng = None,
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
    margin, margins, sweep
        One margin, or a list of margins that are each tested. With none, or with `sweep`, the
        p-value curve and the smallest margin that shows similarity are found.
    causes
        Their names.
    tau, method, censoring, bootstrap, alpha, seed, rng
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
    >>> len(equirisk.analyze_summaries(a, b, tau=90, margins=[0.1, 0.12], seed=1).tests)
    2
    """
    request = Request(
        tau=tau,
        margins=all_margins(margin, margins),
        method=method,
        bootstrap=bootstrap,
        alpha=alpha,
        rng=seed_or_rng(seed, rng),
        censoring=censoring,
        options={"distance": distance, "one_sided": one_sided},
        cause=cause,
        sweep=sweep,
        check_level=check_level,
    )
    groups = (group1, group2)
    if all(isinstance(group, GroupSummary) and not any(group.events) for group in groups):
        raise InputError("There are no events, so there is nothing to compare. Check the counts.")
    names = None if causes is None else several(causes)
    analysis = respelled(analyse_counts(groups, names, request))
    warn(analysis.warnings)
    return analysis
