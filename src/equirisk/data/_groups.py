"""Patients as they were read: a cohort for each group, and what the codes mean."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from equirisk._errors import InputError, listing
from equirisk._spelling import option
from equirisk.core._cohort import Cohort
from equirisk.data._labels import label_text, several
from equirisk.data._pools import Pool


@dataclass(frozen=True)
class Refusal:
    """A fault of the rows that spoils the curves from some time on, and not before."""

    time: float
    message: str


@dataclass(frozen=True)
class Remarks:
    """What the steps of the reading have to tell the user. Each step adds its own."""

    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    objections: list[str] = field(default_factory=list)
    of_population: list[str] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)

    def note_of_population(self, note: str) -> None:
        self.notes.append(note)
        self.of_population.append(note)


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
    of_population: tuple[str, ...] = ()  # notes on who or what is counted, which a report repeats
    refusals: tuple[Refusal, ...] = ()
    pools: tuple[Pool, ...] = ()

    def refuse_faults_up_to(self, tau: float) -> None:
        for refusal in self.refusals:
            if refusal.time <= tau:
                raise InputError(refusal.message)

    def cause_number(self, wanted: object, flag: str) -> int:
        return cause_number(wanted, flag, self.causes, self.cause_codes, codes_first=True)

    def cause_numbers(self, wanted: object, flag: str = "--cause") -> list[int]:
        for code in several(wanted):
            self._refuse_starting_state(label_text(code), flag)
        return [self.cause_number(code, flag) for code in several(wanted)]

    def _refuse_starting_state(self, text: str, flag: str) -> None:
        """A state that all start in and none returns to has no curve of its own."""
        is_start = text in (*self.starting_states, *self.starting_codes)
        if not is_start or text in (*self.causes, *self.cause_codes):
            return
        fix, others = f"give {option('--cause', self.cause_codes[0])}", "no --benefit"
        if len(self.causes) > 1:
            parts = {pool.name: pool.parts for pool in self.pools}
            codes = [part for code in self.cause_codes for part in parts.get(code, [code])]
            pool = option("--pool", f"{','.join(codes)}=failure")
            fix = f"give {pool} {option('--cause', 'failure')}"
            others = "no other --pool and no --benefit"
        raise InputError(
            f"{option(flag, text)} names the state in which all start. To compare how many have "
            f"left it, {fix} in its place, and {others}."
        )


def cause_number(
    wanted: object,
    flag: str,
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
    raise InputError(
        f"{flag} names {text!r}, which is not a cause. The causes are {listing(names)}."
    )
