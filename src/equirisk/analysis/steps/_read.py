"""Step 1: read the patients, and give their groups, causes and times the user's names."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from equirisk._errors import InputError, listing
from equirisk.core._cohort import Cohort
from equirisk.data._groups import Patients
from equirisk.data._labels import label_text
from equirisk.data._patients import read_patients
from equirisk.data._reading import Reading


@dataclass(frozen=True)
class Source:
    data: object  # a DataFrame or a path
    reading: Reading
    cause_labels: Mapping[object, str]
    time_unit: str | None
    group_labels: Mapping[object, str]


def read(source: Source) -> Patients:
    patients = read_patients(source.data, source.reading)
    names = dict(zip(patients.causes, patients.causes, strict=True))
    for code, label in source.cause_labels.items():
        names[patients.causes[patients.cause_number(code, "--cause-label") - 1]] = str(label)
    if len(set(names.values())) < len(patients.causes):
        raise InputError("Two causes would have the same label. Give each its own.")
    if source.time_unit and patients.time_unit and source.time_unit != patients.time_unit:
        raise InputError(
            f"These times are read in {patients.time_unit}, and --time-unit only names the unit. "
            "Leave it out."
        )
    return replace(
        patients,
        groups=_labelled_groups(patients, source.group_labels),
        causes=tuple(names.values()),
        starting_states=tuple(names.get(state, state) for state in patients.starting_states),
        time_unit=source.time_unit or patients.time_unit,
    )


def _labelled_groups(patients: Patients, labels: Mapping[object, str]) -> tuple[Cohort, ...]:
    """A group is known by its code or, failing that, by the label that the file gives it."""
    own = [cohort.label for cohort in patients.groups]
    names = own.copy()
    for code, label in labels.items():
        known = patients.group_codes if label_text(code) in patients.group_codes else own
        if label_text(code) not in known:
            raise InputError(
                f"--group-label names {label_text(code)!r}, which is not among the groups that are "
                f"compared. They are {listing(own)}."
            )
        names[known.index(label_text(code))] = str(label)
    if len(set(names)) < len(set(own)):
        raise InputError("Two groups would have the same label. Give each its own.")
    pairs = zip(patients.groups, names, strict=True)
    return tuple(replace(cohort, label=name) for cohort, name in pairs)
