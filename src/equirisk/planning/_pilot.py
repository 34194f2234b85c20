"""Take the truth of a plan from pilot data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from equirisk._errors import InputError
from equirisk.analysis._comparison import compare, past_follow_up
from equirisk.core._limits import check_time
from equirisk.core._options import Options
from equirisk.core.truth._scenario import StepCurves
from equirisk.data._groups import Group
from equirisk.data._patients import read_patients
from equirisk.data._reading import Reading
from equirisk.planning._question import Pilot

_MOST_JUMPS = 2000


def read_pilot(
    data: Any, reading: Mapping[str, Any], tau: float, options: Mapping[str, Any]
) -> tuple[Pilot, dict[str, Any]]:
    """Return the pilot, and the method's options with causes as numbers."""
    how = Reading.of(**reading)
    if how.multi_state or how.weights or how.adjust or how.all_pairs or how.reference is not None:
        raise InputError("A pilot is two groups of patients, without states or weights.")
    patients = read_patients(data, how)
    options = {**options, "cause": patients.cause_numbers(options.get("cause"))}
    start = Options.parse(landmark=options.get("landmark"))
    start.check_against(len(patients.causes), check_time("tau", tau))
    if start.landmark is not None:
        patients = patients.after(start.landmark)
    if not any(group.cause[group.time <= tau].any() for group in patients.groups):
        raise InputError("The pilot has no events up to tau. Check --event, --censored and --tau.")
    comparison = compare(patients, tau, 0.05, start)
    if comparison.problem:
        raise InputError(past_follow_up(comparison, tau) or comparison.problem)
    steps = [comparison.steps(cause, _MOST_JUMPS) for cause in range(len(patients.causes))]
    curves = StepCurves(steps[0][0], np.stack([shares.value for _, shares in steps], axis=1))
    first, second = patients.groups
    notes = (
        f"The truth is taken to be the Aalen-Johansen curves of the pilot: {len(first.time):,} "
        f"patients of {first.label!r} (group 1) and {len(second.time):,} of {second.label!r} "
        "(group 2). Their gap includes the pilot's own noise, so a small pilot tends to ask for "
        "too many patients.",
        *["Sizes count the patients at risk at the landmark."] * (start.landmark is not None),
        *patients.notes,
        *patients.doubts,
    )
    rates = _dropout_rate(first, start.origin, tau), _dropout_rate(second, start.origin, tau)
    return Pilot(curves, rates, patients.causes, notes), options


def _dropout_rate(group: Group, origin: float, tau: float) -> float:
    dropouts = np.count_nonzero((group.cause == 0) & (group.time < tau))
    return dropouts / group.cut_at(tau).counted_from(origin).exposure
