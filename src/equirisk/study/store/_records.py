"""One test's result as it is stored: a record whose fields describe themselves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from equirisk.core._outcome import Outcome

Records = NDArray[Any]

# Every record starts with these. `untestable`, `error` and a method's own numbers may follow.
BASIC = np.dtype([("statistic", "<f8"), ("p_value", "<f8"), ("draws", "<i4"), ("rejected", "?")])
ERROR = np.dtype("S240")  # a failure's message in UTF-8; empty for a test that did not fail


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
            text = failure.summary.encode(errors="replace")[: ERROR.itemsize]
            columns["error"][row] = text.decode(errors="ignore").replace("\0", " ").encode()
    return from_columns(columns)


def from_columns(columns: dict[str, NDArray[Any]]) -> Records:
    records = np.empty(len(columns["p_value"]), [(name, a.dtype) for name, a in columns.items()])
    for name, values in columns.items():
        records[name] = values
    return records
