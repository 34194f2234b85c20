"""From event codes, or from an indicator for each cause, to one time and one cause a row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equirisk._errors import InputError, listing
from equirisk._spelling import option
from equirisk.core._limits import MAX_CAUSES
from equirisk.core._types import Flags, Floats, Ints
from equirisk.data._columns import Columns, name_key
from equirisk.data._labels import BLANK, Labels, label_text, read_labels
from equirisk.data._missing import is_missing, might_be_placeholder
from equirisk.data._numbers import read_numbers
from equirisk.data._reading import Reading

_FEW_CODES = 10  # more than this, on most of the rows, looks like an identifier
_NO = ("0", "false", "no", "n", "f")
_YES = ("1", "true", "yes", "y", "t")
_CENSORED = re.compile(r"cens(or(ed|ing)?)?\.?", re.IGNORECASE)


@dataclass(frozen=True)
class Outcomes:
    """`index` points into `names` and `codes`; it is -1 for a censored row."""

    time: Floats
    index: Ints
    names: list[str]
    codes: list[str]
    missing: dict[str, Flags]  # by column
    notes: tuple[str, ...] = ()
    entered_at: Floats | None = None  # (state, row), with a time for each state; NaN for never


class Events:
    """The event columns of all rows. Codes are judged on them all, whichever groups are chosen."""

    def __init__(self, columns: Columns, how: Reading) -> None:
        self._how, self.doubts = how, list[str]()
        keep = [*how.keep_labels, *map(label_text, how.censored)]
        if not columns.untyped and any(is_missing(str(code), True) for code in how.censored):
            keep.append(BLANK)  # what the user's program shows as NA or a dot
        self.labels = [read_labels(columns, name, keep, of_events=True) for name in how.event]
        for name, labels in zip(how.event, self.labels, strict=True):
            _refuse_identifier(labels, name, sum(pool.most_members - 1 for pool in how.pool))
        # A column of its own may tell whether the event happened: 1 or 0, and NaN if unknown.
        self._status: Floats | None = None
        self._status_name = how.status
        if how.status:
            self._status = read_status(columns, how.status, how.keep_labels)
        if len(how.event) == 1:
            self._censored = [self._of_codes(columns, self.labels[0], how.event[0])]
        else:
            self._censored = list(map(self._of_indicator, self.labels, how.event))

    @property
    def censored_codes(self) -> tuple[str, ...]:
        pairs = zip(self.labels, self._censored, strict=True)
        codes = (labels.describe(position) for labels, positions in pairs for position in positions)
        if self._how.status:
            return (f"{self._how.status} = 0", *codes)
        return ("CNSR > 0",) if self._status is not None else tuple(dict.fromkeys(codes))

    @property
    def has_status(self) -> bool:
        """Whether a column of its own tells which rows are censored."""
        return self._status is not None

    @property
    def objections(self) -> list[str]:
        """For `censored`, None means nobody, whereas for other arguments it is the default."""
        if not self._how.censored_was_none or self.has_status:
            return []
        suspects = [name for name in self.labels[0].names if _CENSORED.fullmatch(name)]
        if self.labels[0].find(0) is not None:
            suspects.append("0")
        return [
            f"With `censored=None` nobody is censored, so {code!r} counts as an event. If it means "
            f"censored, give {option('--censored', code)}. If not, confirm it with --none-censored."
            for code in suspects
        ]

    @property
    def censored_positions(self) -> list[int]:
        """Which of the codes of the outcomes mean censored. Indicators have none among theirs."""
        return self._censored[0] if len(self.labels) == 1 else []

    def outcomes(self, rows: Flags, times: list[Floats]) -> Outcomes:
        how = self._how
        codes = [labels.index[rows] for labels in self.labels]
        happened = [~np.isin(c, own) for c, own in zip(codes, self._censored, strict=True)]
        missing = {name: code < 0 for name, code in zip(how.event, codes, strict=True)}
        if how.is_wide:
            return self._every_event(np.array(happened), np.array(times), missing)
        if len(how.event) > 1:
            return self._first_event(np.array(happened), np.array(times), missing)
        if self._status is not None:
            happened[0] &= self._status[rows] == 1
            missing = {
                how.event[0]: happened[0] & (codes[0] < 0),
                str(self._status_name): np.isnan(self._status[rows]),
            }
        index, labels = np.where(happened[0], codes[0], -1), self.labels[0]
        missing = {how.time[0]: np.isnan(times[0]), **missing}
        return Outcomes(times[0], index, labels.names, labels.codes, missing)

    def has_code_for_lost(self, rows: Flags, outcomes: Outcomes) -> Flags:
        """Flag the rows with a code of `--lost`, which must be one for censored."""
        labels, name = self.labels[0], self._how.event[0]
        is_lost = np.zeros(len(outcomes.index), bool)
        for code in self._how.lost:
            found = labels.find(code)
            is_event = bool((outcomes.index[labels.index[rows] == found] >= 0).any())
            if self.has_status and (found is None or is_event):
                raise InputError(
                    f"--lost needs a code of {name!r} that only censored rows have. If there is "
                    "none, leave it out, and all who are censored before tau count as lost."
                )
            position = labels.position(code, name, "--lost")
            if is_event:
                raise InputError(
                    f"{option('--lost', labels.codes[position])} is taken as an event. If it means "
                    "censored, name it with --censored too, along with every other such code."
                )
            is_lost |= labels.index[rows] == position
        return is_lost

    def _first_event(self, happened: Flags, times: Floats, missing: dict[str, Flags]) -> Outcomes:
        """On a tie the first named counts. Without an event, its time may be blank."""
        how, any_event = self._how, happened.any(axis=0)
        event_times = np.where(happened, times, np.inf)
        earliest = np.fmin.reduce(times, axis=0)
        time = np.where(any_event, event_times.min(axis=0), earliest)
        index = np.where(any_event, event_times.argmin(axis=0), -1)
        is_tied = (event_times == time).sum(axis=0) > 1
        counts = {
            "have several events at once, and the first named counts": is_tied,
            "have an event after follow-up for another ended, and it counts": time > earliest,
            "have no event and unequal times, and are censored at the earliest": ~any_event
            & (np.fmax.reduce(times, axis=0) > earliest),
        }
        notes = tuple(f"{rows.sum():,} rows {what}." for what, rows in counts.items() if rows.any())
        missing = {" or ".join(how.time): np.isnan(time), **missing}
        return Outcomes(time, index, list(how.event), list(how.event), missing, notes)

    def _every_event(self, happened: Flags, times: Floats, missing: dict[str, Flags]) -> Outcomes:
        """Follow-up ends at the latest of the times. Without an event, its time may be blank."""
        how, last = self._how, np.fmax.reduce(times, axis=0)
        for name, own_times, has_event in zip(how.time, times, happened, strict=True):
            missing[name] = np.isnan(own_times) & (has_event | np.isnan(last))
        entered_at = np.where(happened, times, np.nan)
        index = np.where(happened.any(axis=0), np.nan_to_num(entered_at, nan=-1).argmax(axis=0), -1)
        notes: tuple[str, ...] = ()
        if n_shorter := np.count_nonzero((~happened & (times < last)).any(axis=0)):
            notes = (
                f"In {n_shorter:,} rows, follow-up for one state ends before that for another. "
                "Those patients are followed to the latest time, and taken not to enter that "
                "state meanwhile.",
            )
        return Outcomes(last, index, list(how.event), list(how.event), missing, notes, entered_at)

    def _of_codes(self, columns: Columns, labels: Labels, name: str) -> list[int]:
        how, key = self._how, name_key(name)
        if how.status and how.censored_is_default:
            return []
        if key == "cnsr" and how.censored_is_default:
            raise InputError(
                f"In a {name} column 0 is the event, and other codes are censored. Add "
                f"--censored 1, or tell causes apart with {option('--event', 'EVNTDESC')}."
            )
        flag = next((c for c in columns.frame if name_key(c) == "cnsr" and c != name), None)
        if flag and how.censored_is_default and labels.find(0) is None:
            cnsr = read_numbers(columns, flag, how.decimal)
            self._status, self._status_name = np.where(np.isnan(cnsr), np.nan, cnsr == 0), "CNSR"
            return []
        if how.censored_is_default:
            _refuse_word_for_censored(labels, name)
        censored = sorted({self._position(labels, code, name) for code in how.censored})
        causes = [code for position, code in enumerate(labels.codes) if position not in censored]
        if key == "cnsr" and "0" in causes and causes[1:]:
            further = option("--censored", causes[1], besides=True)
            raise InputError(f"In {name} every code but 0 is censored. Add {further}.")
        if how.censored_is_default and key in ("censor", "censored", "iscensored", "is_censored"):
            self.doubts.append(
                f"0 in {name!r} is taken as censored, though the name suggests the opposite. "
                "Settle it with --censored."
            )
        if flag:
            self._compare_with_flag(read_labels(columns, flag, ()), labels, censored)
        suspects = [
            labels.describe(position)
            for position, (code, label) in enumerate(zip(labels.codes, labels.names, strict=True))
            if position not in censored and not {code, label} & set(how.keep_labels)
            if might_be_placeholder(label)
            or is_missing(label, True)
            or (code == label == "9" and not {"7", "8"} & set(causes))
        ]
        if suspects:
            self.doubts.append(
                f"{listing(suspects)} in {name!r} is taken as a cause, but may stand for a missing "
                "value. Empty those cells, or confirm it with --keep-label."
            )
        return censored

    def _compare_with_flag(self, flag: Labels, labels: Labels, censored: list[int]) -> None:
        differs = (flag.index != flag.find(0)) != np.isin(labels.index, censored)
        differs &= (flag.index >= 0) & (labels.index >= 0)
        if differs.any():
            codes = map(labels.describe, np.unique(labels.index[differs]))
            self.doubts.append(
                f"CNSR disagrees with --censored in {differs.sum():,} rows, with {listing(codes)}. "
                "Leave out --censored to go by CNSR."
            )

    def _of_indicator(self, labels: Labels, name: str) -> list[int]:
        if self._how.censored_is_default:
            if name_key(name) == "cnsr":
                raise InputError(f"In a {name} column 0 is the event. Add --censored 1.")
            censored = [i for i, code in enumerate(labels.codes) if code.casefold() in _NO]
        else:
            censored = [i for i in map(labels.find, self._how.censored) if i is not None]
        if len(labels.codes) > len(set(censored)) + 1:
            raise InputError(
                f"With several --event columns each is an indicator, but {name!r} holds "
                f"{labels.seen()}. Name the codes for no event with --censored."
            )
        if not censored and (labels.index < 0).any():
            raise InputError(f"{name!r} has no code for no event. {blank_hint(labels)}")
        return censored

    def _position(self, labels: Labels, wanted: object, column: str) -> int:
        position = labels.find(wanted)
        if position is None and is_missing(str(wanted), True):
            position = labels.find(BLANK)
        if position is not None:
            return position
        # Offering --none-censored beside blank cells would lead on to dropping the censored.
        way_out = (
            blank_hint(labels) if (labels.index < 0).any() else "If nobody is, use --none-censored."
        )
        raise InputError(
            f"No row has {wanted!r} in {column!r}; the values seen are {labels.seen() or 'none'}. "
            f"Name the code for censored with --censored. {way_out}"
        )


def blank_hint(labels: Labels) -> str:
    word = labels.missing_words[0] if labels.missing_words else None
    what = f"an empty cell or {word!r}" if word else "an empty cell"
    return f'If {what} means censored, add --censored ""' + (
        f" or {option('--censored', word)}." if word else "."
    )


def read_status(columns: Columns, name: str, keep: Sequence[str]) -> Floats:
    """Read whether each row's event happened, as 1 or 0. NaN stands for a missing value."""
    if name_key(name) == "cnsr":
        raise InputError(f"In a {name} column 0 is the event. Leave out --status; it is found.")
    labels = read_labels(columns, name, keep)
    codes = [code.casefold() for code in labels.codes]
    if not set(codes) <= {*_NO, *_YES}:
        raise InputError(
            f"--status needs 1 where the row's event happened and 0 where it did not, but {name!r} "
            f"holds {labels.seen()}. For a column of event codes, use --event alone."
        )
    return np.array([*(float(code in _YES) for code in codes), np.nan])[labels.index]


def _refuse_word_for_censored(labels: Labels, name: str) -> None:
    """etm writes "cens" beside states that are numbered from 0."""
    zero = labels.find(0)
    for position, label in enumerate(labels.names):
        if _CENSORED.fullmatch(label) and zero not in (None, position):
            raise InputError(
                f"{name!r} holds both 0 and {label!r}. Name the code for censored, as in "
                f"{option('--censored', labels.codes[position])}; if both are, add "
                f"{option('--censored', 0, besides=True)}."
            )


def _refuse_identifier(event: Labels, name: str, saved_by_pooling: int) -> None:
    codes, rows = len(event.codes) - saved_by_pooling, len(event.index)
    if codes > 2 * MAX_CAUSES or (codes > _FEW_CODES and codes > 0.8 * rows):
        raise InputError(
            f"{name!r} has {len(event.codes):,} different values in {rows:,} rows, like an id or "
            f"a time. --event needs the column of event codes, with at most {MAX_CAUSES} causes."
        )
