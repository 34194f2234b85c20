"""One test of two summaries at one margin."""

from collections.abc import Sequence

from equirisk.analysis._analyze import warn
from equirisk.analysis._pipeline import analyse_counts
from equirisk.analysis.results._similarity import SimilarityResult
from equirisk.analysis.steps._ask import Request, Rng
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
    rng
        A seed or a NumPy generator. The result reports the seed used.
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
    >>> equirisk.similarity_test(a, b, tau=90, margin=0.1, rng=1).rejected
    True
    """
    request = Request(
        tau=tau,
        margins=[margin],
        method=method,
        bootstrap=bootstrap,
        alpha=alpha,
        rng=rng,
        censoring=censoring,
        options={"distance": distance, "one_sided": one_sided},
        cause=cause,
    )
    analysis = analyse_counts((group1, group2), None, request)
    warn(analysis.warnings)
    return analysis.tests[0]
