"""Compare two records of one replicate, as far as rounding allows."""

import numpy as np

from equirisk.custom._failures import was_given_up
from equirisk.study.store._records import Records

_RELATIVE, _ABSOLUTE = 1e-6, 1e-12  # processors and libraries round differently
ANSWER = ("error", "p_value", "statistic", "estimate", "lower", "upper")


def differences(first: Records, second: Records) -> list[str]:
    """The fields in which two records differ, the weightiest first.

    A call that was given up says nothing: this machine may be slower or smaller than a worker.
    """
    if did_not_return(first) or did_not_return(second):
        return []
    if bool(error_of(first)) != bool(error_of(second)):  # its words may hold a path or an address
        return ["error"]
    names = dict.fromkeys((*ANSWER, *(first.dtype.names or ()), *(second.dtype.names or ())))
    return [
        name
        for name in names
        if not np.isclose(_number(first, name), _number(second, name), _RELATIVE, _ABSOLUTE, True)
    ]


def _number(record: Records, name: str) -> float:
    if name in (record.dtype.names or ()) and record.dtype[name].kind == "f":
        return float(record[name][0])
    return np.nan


def error_of(record: Records) -> str:
    if "error" in (record.dtype.names or ()):
        return record["error"][0].decode(errors="replace")
    return ""


def did_not_return(record: Records) -> bool:
    return was_given_up(error_of(record))


def shown(record: Records, name: str) -> str:
    if error_of(record):
        return f"the failure {error_of(record)!r}"
    name = "p_value" if name == "error" else name
    if np.isnan(_number(record, name)):
        return f"no {name}"
    return f"{name} = {_number(record, name):.8g}"
