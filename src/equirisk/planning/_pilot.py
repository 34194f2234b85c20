"""Take the truth of a plan from pilot data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from equirisk._errors import InputError
from equirisk.analysis.steps._curves import compare_curves
from equirisk.analysis.steps._select import select
from equirisk.core._cohort import Cohort
from equirisk.core._limits import check_time
from equirisk.core._options import Options
from equirisk.core.question._window import Window
from equirisk.core.truth._scenario import StepCurves
from equirisk.data._patients import read_patients
from equirisk.data._reading import Reading
from equirisk.planning._question import Pilot
from equirisk.report.prose import _caveats

_MOST_JUMPS = 2000


def read_pilot(
    data: Any, reading: Mapping[str, Any], tau: float, options: Mapping[str, Any]
) -> tuple[Pilot, dict[str, Any]]:
    """Return the pilot, and the method's options with causes as numbers."""
    how = Reading.of(**reading)
    has_states = how.multi_state or how.initial is not None
    if has_states or how.weights or how.adjust or how.all_pairs or how.reference is not None:
        raise InputError("A pilot is two groups of patients, without states or weights.")
    if how.terms or how.clustered_by or how.lost:
        raise InputError(
            "plan does not take covariate, strata, clustered_by or lost. Leave it out."
        )
    patients = read_patients(data, how)
    options = {
        **options,
        "cause": patients.cause_numbers(options.get("cause")),
        "benefit": patients.cause_numbers(options.get("benefit"), "--benefit"),
    }
    from_landmark = Options.parse(landmark=options.get("landmark"))
    estimand = from_landmark.estimand(check_time("tau", tau))
    selection = select(patients, from_landmark, estimand.window)
    first, second = selection.cohorts
    if not any(cohort.event[cohort.time <= tau].any() for cohort in selection.cohorts):
        raise InputError("The pilot has no events up to tau. Check --event, --censored and --tau.")
    comparison = compare_curves(selection.cohorts, patients.causes, estimand, 0.05)
    if comparison.problem:
        raise InputError(comparison.problem)
    steps = [comparison.steps(cause, _MOST_JUMPS) for cause in range(len(patients.causes))]
    heights = np.stack([estimates.probability for _, estimates in steps], axis=1)
    notes = [
        f"The truth is taken to be the Aalen-Johansen curves of the pilot: {first.n_patients:,} "
        f"patients of {first.label!r} (group 1) and {second.n_patients:,} of {second.label!r} "
        "(group 2). Their gap includes the pilot's own noise, so a small pilot tends to ask for "
        "too many patients."
    ]
    if options.get("one_sided") and how.groups is None:
        notes.append(_caveats.control_assumed([first.label, second.label], patients.group_codes))
    if from_landmark.landmark is not None:
        notes.append("Sizes count the patients at risk at the landmark.")
    if any(cohort.enters_after(estimand.window.origin) for cohort in selection.cohorts):
        notes.append(
            "Some of the pilot's patients entered late, but the plan does not copy their entry. "
            "If the study will have delayed entry too, a power without it is too high. Describe "
            "the entry, any dropout and the end of follow-up together, as in "
            f'--censoring "adm({tau})+entry({-tau / 3:g},{tau / 3:g})".'
        )
    notes += [*patients.notes, *selection.notes, *patients.doubts]
    rates = _dropout_rate(first, estimand.window), _dropout_rate(second, estimand.window)
    return Pilot(StepCurves(steps[0][0], heights), rates, patients.causes, tuple(notes)), options


def _dropout_rate(cohort: Cohort, window: Window) -> float:
    dropouts = np.count_nonzero((cohort.event == 0) & (cohort.time < window.tau))
    return dropouts / cohort.censored_at(window.tau).exposure
