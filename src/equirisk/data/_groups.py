"""Patients as they were read: a cohort for each group, and what the codes mean."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from equirisk._errors import InputError, listing
from equirisk.core._cohort import Cohort
from equirisk.data._labels import label_text, several


@dataclass(frozen=True)
class Remarks:
    """What the steps of the reading have to tell the user. Each step adds its own."""

    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    objections: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Patients:
    groups: tuple[Cohort, ...]
    causes: tuple[str, ...]  # or states
    censored_codes: tuple[str, ...]
    dropped_rows: int
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    cause_codes: tuple[str, ...] = ()
    group_codes: tuple[str, ...] = ()
    file: tuple[str, str] | None = None  # its name and SHA-256
    time_unit: str | None = None
    starting_states: tuple[str, ...] = ()  # in which patients are first seen, if the rows tell
    starting_codes: tuple[str, ...] = ()
    objections: tuple[str, ...] = ()  # doubts that speak against any finding of similarity

    def cause_number(self, wanted: object, option: str) -> int:
        return cause_number(wanted, option, self.causes, self.cause_codes, codes_first=True)

    def cause_numbers(self, wanted: object, option: str = "--cause") -> list[int]:
        return [self.cause_number(code, option) for code in several(wanted)]


def cause_number(
    wanted: object,
    option: str,
    names: Sequence[str],
    codes: Sequence[str],
    codes_first: bool = False,
) -> int:
    """Find a cause, counted from 1, by its name or its code. Case counts only to settle a tie."""
    text = label_text(wanted)
    for spell in (str, str.casefold):
        for known in (codes, names) if codes_first else (names, codes):
            found = [number for number, k in enumerate(known, 1) if spell(k) == spell(text)]
            if len(found) == 1:
                return found[0]
    raise InputError(f"{option} {text} is not a cause. The causes are {listing(names)}.")
