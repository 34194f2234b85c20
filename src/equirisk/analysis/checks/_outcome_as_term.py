"""Notice a baseline term that is the outcome under another name."""

from collections.abc import Iterator, Sequence

import numpy as np

from equirisk.core._cohort import Cohort
from equirisk.core._covariates import Covariate
from equirisk.core._types import Flags
from equirisk.report.prose import _caveats

_LEAST_PATIENTS = 10  # with the event, and without; fewer might be told apart by chance


def outcomes_among_terms(
    cohorts: Sequence[Cohort], causes: Sequence[str], tau: float
) -> Iterator[str]:
    """No baseline value tells without one error who has an event, ever or by tau."""
    terms = {
        term: Covariate.joined([cohort.covariates[term] for cohort in cohorts])
        for term in cohorts[0].covariates
    }
    if not terms:
        return
    has_event: dict[str, Flags] = {}
    for time, when in ((np.inf, ""), (tau, f" by time {tau:g}")):
        by_cause = {
            f"{cause!r}{when}": np.concatenate([_has_by(cohort, code, time) for cohort in cohorts])
            for code, cause in enumerate(causes, 1)
        }
        has_event |= by_cause
        has_event[f"an event{when}"] = np.logical_or.reduce(list(by_cause.values()))
    for term, values in terms.items():
        for event, has in has_event.items():
            if min(has.sum(), (~has).sum()) >= _LEAST_PATIENTS and _separates(values, has):
                yield _caveats.outcome_as_term(term, event)
                break


def _has_by(cohort: Cohort, code: int, time: float) -> Flags:
    counts = cohort.moves & (cohort.event == code) & (cohort.time <= time)
    return np.bincount(cohort.patient, counts) > 0


def _separates(values: Covariate, has: Flags) -> bool:
    """Whether the patients with and without it share no category, or no range of the number."""
    if values.level is not None:
        return not np.intersect1d(values.level[has], values.level[~has]).size
    assert values.number is not None
    with_it, without = values.number[has], values.number[~has]
    return bool(with_it.min() > without.max() or with_it.max() < without.min())
