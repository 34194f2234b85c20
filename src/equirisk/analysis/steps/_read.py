"""Step 1: read the patients, and give their causes and times the names that the user chose."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from equirisk._errors import InputError
from equirisk.data._groups import Patients
from equirisk.data._patients import read_patients
from equirisk.data._reading import Reading


@dataclass(frozen=True)
class Source:
    data: object  # a DataFrame or a path
    reading: Reading
    cause_labels: Mapping[object, str]
    time_unit: str | None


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
        causes=tuple(names.values()),
        starting_states=tuple(names.get(state, state) for state in patients.starting_states),
        time_unit=source.time_unit or patients.time_unit,
    )
