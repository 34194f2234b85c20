"""Notice columns that nobody asked for, but that change what a row means."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from equirisk._errors import InputError, listing
from equirisk.core._types import Floats
from equirisk.data._columns import Columns, name_key
from equirisk.data._intervals import Intervals, patient_numbers
from equirisk.data._labels import read_labels
from equirisk.data._numbers import read_numbers
from equirisk.data._reading import Reading

_PERSON = "u?subj(ect)?|pat(ient)?|pt|participant|person|case|record|individual"
_IDENTIFIER = re.compile(
    rf"({_PERSON})[-_.]?(id|no|nr|num|number|code|key)?|(id|nr?)[-_.]?({_PERSON})"
    r"|_?id|ident(ifier)?|[ps]id|pnr|mrn|bcr_patient_barcode"
)
_COUNT = re.compile(r"_?(counts?|freq(uency)?|fw(eight|t)?|n[-_.]?(pat(ient)?s|obs|cases))_?")
_PERHAPS_A_COUNT = re.compile(r"n|number|num|patients|cases|w|wt|weights?")
_OTHERS = ("paramcd", "param", "cnsr", "_t0", "_st", "tstart")


def is_telling(name: str) -> bool:
    key = name_key(name)
    return key in _OTHERS or any(p.fullmatch(key) for p in (_IDENTIFIER, _COUNT, _PERHAPS_A_COUNT))


def notices(
    columns: Columns,
    how: Reading,
    rows: Intervals,
    start: Floats | None,
    whole: Callable[[], Columns],
) -> Iterator[str]:
    """Yield doubts, and refuse what is clearly wrong. `whole` reads all of the table's columns."""
    roles = {
        *how.time,
        *how.event,
        how.group,
        how.start,
        how.entry,
        how.count,
        how.weights,
        how.from_,
        *how.id,
        *how.adjust,
    }
    spare = {name_key(name): name for name in columns.frame if name not in roles}
    if not how.id and how.count is None:
        yield from _repeats(columns, how, rows, start, spare, whole)
    if how.count is None and not how.id:
        yield from _counts(columns, rows, spare)
    findings = []
    for key in ("_t0", "tstart") if how.entry is None and how.start is None else ():
        if key in spare and (late := np.count_nonzero(_numbers(columns, spare[key]) > 0)):
            findings.append(
                f"{spare[key]} shows late entry in {late:,} rows (--entry {spare[key]})"
            )
    if "_st" in spare and (left_out := np.count_nonzero(_numbers(columns, spare["_st"]) == 0)):
        findings.append(f"_st marks {left_out:,} rows as excluded (--where _st=1)")
    if findings:
        yield f"Columns that were not used change what the rows mean: {'; '.join(findings)}."


def _repeats(
    columns: Columns,
    how: Reading,
    rows: Intervals,
    start: Floats | None,
    spare: dict[str, str],
    whole: Callable[[], Columns],
) -> Iterator[str]:
    repeated, unique = {}, set()
    for key in filter(_IDENTIFIER.fullmatch, spare):
        numbers = patient_numbers(columns, [spare[key]])
        counts = np.bincount(numbers[numbers >= 0])
        if counts.max(initial=0) <= 1:
            unique.add(key)
        elif np.count_nonzero(counts) > 2:  # fewer values are a flag, such as case or control
            repeated[spare[key]] = numbers
    for key in ("paramcd", "param") if repeated or not unique - {"id"} else ():
        if key in spare and len((kinds := read_labels(columns, spare[key], ())).codes) > 1:
            raise InputError(
                f"{spare[key]} has several values, {kinds.seen()}, so each patient has a row for "
                f"each. Choose one, as in --where {spare[key]}={kinds.codes[0]}."
            )
    if "usubjid" in unique:
        return
    for name, numbers in repeated.items():
        if (fix := _chained(numbers, rows, start, how, whole)) is not None:
            raise InputError(
                f"The rows of one {name!r} are intervals that follow one another, so patients "
                f"would count several times. Join them with --id {name}{fix}."
            )
    for name, numbers in repeated.items():
        again = pd.Series(numbers).duplicated().to_numpy() & (numbers >= 0)
        examples = listing(map(str, columns.frame[name][again].unique()), 3)
        yield (
            f"{name!r} repeats in {again.sum():,} rows ({examples}), and each row is counted as a "
            f"patient. If they are one patient, use --id {name} or --where; if not, --id none."
        )


def _chained(
    patient: Floats,
    rows: Intervals,
    start: Floats | None,
    how: Reading,
    whole: Callable[[], Columns],
) -> str | None:
    """Find a column in which a patient's row begins where the last one ended; name its option."""
    end = rows.time if start is None else rows.time + start
    order = np.lexsort((end, patient))
    follows = (np.diff(patient[order]) == 0) & (patient[order][1:] >= 0)

    def chains(begin: Floats) -> bool:
        meets = np.isclose(begin[order][1:], end[order][:-1], rtol=1e-9) & (begin < end)[order][1:]
        return bool(meets[follows].mean() > 0.8)

    if start is not None or rows.entry is not None:
        return "" if chains(rows.entry if start is None else start) else None  # type: ignore[arg-type]
    table = whole()
    others = (name for name in table.frame if name not in how.time)
    return next((f" --entry {name}" for name in others if chains(_numbers(table, name))), None)


def _counts(columns: Columns, rows: Intervals, spare: dict[str, str]) -> Iterator[str]:
    for key, name in spare.items():
        certain = _COUNT.fullmatch(key)
        if not (certain or _PERHAPS_A_COUNT.fullmatch(key)):
            continue
        counts = _numbers(columns, name)
        if not (np.all(counts % 1 == 0) and counts.min() >= 0 and counts.max() > 1):
            continue
        alike = pd.DataFrame({"t": rows.time, "c": rows.cause, "g": rows.group}).duplicated().any()
        is_row_number = len(np.unique(counts)) == len(counts) > 3
        if certain or not (
            alike or is_row_number or counts.min() > 2 or any(map(_IDENTIFIER.fullmatch, spare))
        ):
            yield (
                f"Each row is counted as one patient, but {name!r} looks like a number of patients "
                f"({counts.sum():,.0f} in all). If so, add --count {name}; if not, --id none."
            )


def _numbers(columns: Columns, name: str) -> Floats:
    with suppress(InputError, TypeError, ValueError):
        return read_numbers(columns, name, None)
    return np.full(len(columns.frame), np.nan)
