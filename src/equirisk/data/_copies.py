"""Notice patients who stand in a table several times: imputed anew, or matched again."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from equirisk._errors import InputError
from equirisk._spelling import option
from equirisk.core._types import Ints
from equirisk.data._columns import Columns, name_key
from equirisk.data._intervals import Intervals
from equirisk.data._labels import Labels, factorize, read_labels
from equirisk.data._reading import Reading

# As mice, SAS, SPSS and Stata call the number of the imputation. 0 is the data with their gaps.
_IMPUTATION = re.compile(r"\.imp|_imputation_|imputation_|_mi_m|_mj")
_PERHAPS_IMPUTATION = re.compile(r"x?[._]?(imp(utation)?|mi|m)[-_.]?(id|n[or]?|num(ber)?)?_?")


def copies_advice(identifier: str, is_named_as_id: bool = False) -> str:
    clusters = option("--clustered-by", identifier)
    if is_named_as_id:
        return f"If they are reused controls, give {clusters} in place of --id."
    return f"If they are reused controls, add {clusters}."


def may_number_imputations(name: str) -> bool:
    return any(p.fullmatch(name_key(name)) for p in (_IMPUTATION, _PERHAPS_IMPUTATION))


def notice_imputations(table: Columns, chosen: Columns, how: Reading) -> list[str]:
    """Refuse several imputations among the `chosen` rows. Return a doubt if they are one."""
    for name in table.frame:
        if name in (*how.roles, *how.terms) or not may_number_imputations(name):
            continue
        labels = read_labels(table, name, ())
        if not _are_imputations(table, name, labels, how):
            continue
        imputed = [code for code in labels.codes if code != "0"]
        own = read_labels(chosen, name, ()).codes
        sizes = np.bincount(labels.index[labels.index >= 0])
        if own != ["0"] and name_key(name) == "_mi_m" and sizes.min() < sizes.max():
            raise InputError(
                f"By {name!r}, these are imputations that hold only the incomplete patients. Save "
                "them after Stata's `mi convert flong`, and choose one with "
                f"{option('--where', f'{name}=1')}."
            )
        if len(own) > 1:
            raise InputError(
                f"By {name!r}, these are {len(imputed)} imputations of the same patients, who "
                "would count several times. Test each by itself, as with "
                f"{option('--where', f'{name}={imputed[0]}')}."
            )
        if own != ["0"]:
            return [
                f"This is one of {len(imputed)} imputations, and its imputed values are taken as "
                "known. Claim similarity only if it is shown in each of them."
            ]
    return []


def _are_imputations(table: Columns, name: str, labels: Labels, how: Reading) -> bool:
    """Under a common name, the parts of the table must also have the same times."""
    if len(labels.codes) < 2 or not all(map(str.isdecimal, labels.codes)):
        return False
    if _IMPUTATION.fullmatch(name_key(name)):
        return True
    times = read_labels(table, how.time[0], ()).index
    first, second = (np.sort(times[labels.index == part]) for part in (0, 1))
    if len(first) != len(second) or len(np.unique(first)) < 5 or labels.codes == ["0", "1"]:
        return False
    # Any two parts agree in the time at which most patients are censored.
    is_telling = first != np.bincount(times + 1).argmax() - 1
    return bool(np.mean(first[is_telling] == second[is_telling]) > 0.9)


def are_copies(rows: Intervals, patient: Ints) -> bool:
    """Whether all rows with the same number of a patient have the same group and outcome."""
    cells = {"patient": patient, "group": rows.group, "time": rows.time, "cause": rows.cause}
    known = pd.DataFrame(cells)[patient >= 0]
    return len(known.drop_duplicates()) == known["patient"].nunique()


def column_of_reused_controls(whole: Columns, names: Sequence[str], rows: Intervals) -> str | None:
    """Find, under any name, an identifier that repeats with the outcome in one group only."""
    for name in names:
        patient = factorize(whole.frame[name])[0]
        groups = (patient[rows.group == group] for group in np.unique(rows.group))
        repeats = [len(np.unique(own)) < len(own) for own in groups]
        if any(repeats) and not all(repeats) and are_copies(rows, patient):
            return name
    return None
