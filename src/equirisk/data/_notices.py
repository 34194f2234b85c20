"""Notice columns that nobody asked for, but that change what a row means."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from equirisk._errors import InputError, listing
from equirisk._spelling import option
from equirisk.core._types import Floats, Ints
from equirisk.data._clusters import lie_within_clusters
from equirisk.data._columns import Columns, name_key, term_columns
from equirisk.data._copies import (
    are_copies,
    column_of_reused_controls,
    copies_advice,
    may_number_imputations,
)
from equirisk.data._groups import Remarks
from equirisk.data._intervals import Intervals, patient_numbers
from equirisk.data._labels import read_labels
from equirisk.data._numbers import read_numbers
from equirisk.data._reading import Reading
from equirisk.data._within_patients import REDCAP_COLUMNS

_PERSON = "u?subj(ect)?|pat(ient)?|pt|participant|person|case|record|individual"
_IDENTIFIER = re.compile(
    rf"({_PERSON})[-_.]?(id|no|nr|num|number|code|key)?|(id|nr?)[-_.]?({_PERSON})"
    r"|[._]?id|ident(ifier)?|[ps]id|pnr|mrn|bcr_patient_barcode"
)
_COUNT = re.compile(r"_?(counts?|freq(uency)?|fw(eight|t)?|n[-_.]?(pat(ient)?s|obs|cases))_?")
_PERHAPS_A_COUNT = re.compile(r"n|number|num|patients|cases|w|wt|weights?")
_WEIGHTS = re.compile(r"weights|s?ip[tc]?w|(sampl(e|ing)|ps|match(ing)?)[-_.]?w(eigh)?ts?")
_OTHERS = (
    "paramcd",
    "param",
    "cnsr",
    "_t0",
    "_st",
    "tstart",
    "from",
    "to",
    "trans",
    "status",
    "subclass",
)


def is_telling(name: str) -> bool:
    key = name_key(name)
    if key in (*_OTHERS, *REDCAP_COLUMNS) or may_number_imputations(name):
        return True
    return any(p.fullmatch(key) for p in (_IDENTIFIER, _COUNT, _PERHAPS_A_COUNT, _WEIGHTS))


def spare_columns(columns: Columns, how: Reading) -> list[str]:
    """The columns that have no part in the analysis, except perhaps to choose its rows."""
    used = {*how.roles, *how.id, *term_columns(how.terms, columns.frame)}
    return [name for name in columns.frame if name not in used]


def notice_spare_columns(
    columns: Columns, how: Reading, rows: Intervals, start: Floats | None, remarks: Remarks
) -> None:
    """Add doubts, and refuse what is clearly wrong. `columns` and `start` are those of `rows`."""
    spare = {name_key(name): name for name in spare_columns(columns, how)}
    if not how.id and how.count is None:
        _repeats(columns, how, rows, start, spare, remarks)
        remarks.doubts.extend(_counts(columns, rows, spare))
    findings = []
    for key in ("_t0", "tstart") if how.entry is None and how.start is None else ():
        if key in spare and (late := np.count_nonzero(numbers_or_nan(columns, spare[key]) > 0)):
            entry = option("--entry", spare[key])
            findings.append(f"{spare[key]} shows late entry in {late:,} rows ({entry})")
    if "_st" in spare and (n_out := np.count_nonzero(numbers_or_nan(columns, spare["_st"]) == 0)):
        findings.append(f"_st marks {n_out:,} rows as excluded ({option('--where', '_st=1')})")
    for key in filter(_WEIGHTS.fullmatch, spare) if how.weights is None and not how.adjust else ():
        weights = numbers_or_nan(columns, spare[key])
        if 0 <= weights.min() < weights.max():
            name = spare[key]
            findings.append(f"{name} holds unequal weights ({option('--weights', name)})")
    if findings:
        remarks.doubts.append(
            f"Columns that were not used change what the rows mean: {'; '.join(findings)}."
        )


def repeated_identifiers(columns: Columns, how: Reading) -> dict[str, Ints]:
    """The spare columns that are named like an identifier and repeat, with their patients."""
    repeated = {}
    for name in spare_columns(columns, how):
        if _IDENTIFIER.fullmatch(name_key(name)):
            numbers = patient_numbers(columns, [name])
            counts = np.bincount(numbers[numbers >= 0])
            # Two values are a flag, such as case or control.
            if counts.max(initial=0) > 1 and np.count_nonzero(counts) > 2:
                repeated[name] = numbers
    return repeated


def _repeats(
    columns: Columns,
    how: Reading,
    rows: Intervals,
    start: Floats | None,
    spare: dict[str, str],
    remarks: Remarks,
) -> None:
    repeated = repeated_identifiers(columns, how)
    unique = {
        key
        for key, name in spare.items()
        if _IDENTIFIER.fullmatch(key) and name not in repeated and columns.frame[name].nunique() > 2
    }
    for key in ("paramcd", "param") if repeated or not unique - {"id"} else ():
        if key in spare and len((kinds := read_labels(columns, spare[key], ())).codes) > 1:
            raise InputError(
                f"{spare[key]} has several values, {kinds.seen()}, so each patient has a row for "
                f"each. Choose one, as in {option('--where', f'{spare[key]}={kinds.codes[0]}')}."
            )
    if "usubjid" in unique:
        return
    for name, numbers in repeated.items():
        if (fix := _chained(numbers, rows, start, how, columns)) is not None:
            raise InputError(
                f"The rows of one {name!r} are intervals that follow one another, so patients "
                f"would count several times. Join them with {option('--id', name)}{fix}."
            )
    if "subclass" in spare and not repeated:  # MatchIt lets the user name the identifier
        whole = columns.whole()
        if found := column_of_reused_controls(whole, spare_columns(whole, how), rows):
            columns, repeated = whole, {found: patient_numbers(whole, [found])}
    for name, numbers in repeated.items():
        are_clustered, are_alike = (
            lie_within_clusters(numbers, columns, how),
            are_copies(rows, numbers),
        )
        if name == how.clustered_by or (are_clustered and are_alike):
            continue
        again = pd.Series(numbers).duplicated().to_numpy() & (numbers >= 0)
        examples = listing(map(str, columns.frame[name][again].unique()), 3)
        finding = f"{name!r} repeats in {again.sum():,} rows ({examples})"
        if are_alike:
            remarks.objections.append(
                f"{finding} with the same outcome. Each copy is counted as another patient, so "
                f"the bound is too low. {copies_advice(name)} If they are different patients, "
                "add --id none."
            )
        elif are_clustered:
            remarks.doubts.append(
                f"{finding}, and each row is counted as a patient. If they are different "
                "endpoints, choose one with --where. If they are related, as two eyes are, the "
                "clusters allow for that; confirm it with --id none."
            )
        else:
            remarks.doubts.append(
                f"{finding}, and each row is counted as a patient. If they are one patient, use "
                f"{option('--id', name)}; if they are different endpoints, choose one with "
                "--where; if they are related, as two eyes are, use "
                f"{option('--clustered-by', name)}; and otherwise --id none."
            )


def _chained(
    patient: Ints, rows: Intervals, start: Floats | None, how: Reading, columns: Columns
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
    table = columns.whole()
    for name in table.frame:
        if name not in how.time and chains(numbers_or_nan(table, name)):
            return f" {option('--entry', name)}"
    return None


def _counts(columns: Columns, rows: Intervals, spare: dict[str, str]) -> Iterator[str]:
    for key, name in spare.items():
        certain = _COUNT.fullmatch(key)
        if not (certain or _PERHAPS_A_COUNT.fullmatch(key)):
            continue
        counts = numbers_or_nan(columns, name)
        if not (np.all(counts % 1 == 0) and counts.min() >= 0 and counts.max() > 1):
            continue
        alike = pd.DataFrame({"t": rows.time, "c": rows.cause, "g": rows.group}).duplicated().any()
        is_row_number = len(np.unique(counts)) == len(counts) > 3
        if certain or not (
            alike or is_row_number or counts.min() > 2 or any(map(_IDENTIFIER.fullmatch, spare))
        ):
            # Sampling weights that are taken as counts would feign a larger study.
            as_weights = ""
            if not certain:
                as_weights = f" if it is a sampling weight, {option('--weights', name)};"
            yield (
                f"Each row is counted as one patient, but {name!r} looks like a number of patients "
                f"({counts.sum():,.0f} in all). If so, add {option('--count', name)};"
                f"{as_weights} if not, --id none."
            )


def numbers_or_nan(columns: Columns, name: str) -> Floats:
    """A column that nobody asked for may hold anything."""
    with suppress(InputError, TypeError, ValueError):
        return read_numbers(columns, name, None)
    return np.full(len(columns.frame), np.nan)
