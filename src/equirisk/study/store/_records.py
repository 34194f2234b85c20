"""One test's result as it is stored: a record whose fields describe themselves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from equirisk.core._outcome import Outcome

Records = NDArray[Any]

# Every record starts with these. `untestable`, messages and a method's own numbers may follow.
BASIC = np.dtype([("statistic", "<f8"), ("p_value", "<f8"), ("draws", "<i4"), ("rejected", "?")])
ERROR = np.dtype("S240")  # a failure's message in UTF-8; empty for a test that did not fail
WARNINGS = "warning_index"  # the field that holds a test's warnings, one to a line
# A result numbers the texts of these fields. It lists them in this variable, on this dimension.
MESSAGES = {"error": ("error_message", "message"), WARNINGS: ("warning_text", "warning_set")}


@dataclass(frozen=True)
class Block:
    """The results of consecutive replicates of one cell and method."""

    fingerprint: str
    start: int
    records: Records


def as_records(outcome: Outcome) -> Records:
    columns = {name: np.asarray(getattr(outcome, name), BASIC[name]) for name in BASIC.names or ()}
    columns |= {name: np.asarray(values, "<f8") for name, values in outcome.numbers.items()}
    if outcome.untestable is not None:
        columns["untestable"] = outcome.untestable
    if outcome.failures:
        columns["error"] = np.zeros(len(outcome.p_value), ERROR)
        for row, failure in outcome.failures.items():
            columns["error"][row] = _shortened(failure.summary)
    if outcome.warnings:
        most = max(map(len, outcome.warnings.values()))
        columns[WARNINGS] = np.zeros(len(outcome.p_value), f"S{most * (ERROR.itemsize + 1)}")
        for row, lines in outcome.warnings.items():
            columns[WARNINGS][row] = b"\n".join(map(_shortened, lines))
    return from_columns(columns)


def _shortened(message: str) -> bytes:
    text = message.encode(errors="replace")[: ERROR.itemsize]
    return text.decode(errors="ignore").replace("\0", " ").encode()


def from_columns(columns: dict[str, NDArray[Any]]) -> Records:
    records = np.empty(len(columns["p_value"]), [(name, a.dtype) for name, a in columns.items()])
    for name, values in columns.items():
        records[name] = values
    return records
