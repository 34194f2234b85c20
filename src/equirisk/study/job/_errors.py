"""Reword pydantic's findings as short messages that name the key."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

from pydantic import ValidationError

from equirisk._errors import InputError, suggestion
from equirisk._spelling import with_keys_of_a_job

_MOST_SHOWN = 5
_WORDING = {
    "tuple_type": "expected a list in square brackets",
    "list_type": "expected a list in square brackets",
    "dict_type": "expected a table",
    "model_type": "expected a table",
    "too_short": "must not be empty",
}


def explain(
    error: ValidationError, top_keys: Collection[str], table_keys: Mapping[str, Collection[str]]
) -> str:
    findings = error.errors()
    # A list whose only entry is wrong is also reported as empty, which would mislead.
    findings = [f for f in findings if f["type"] != "too_short" or len(f["input"]) == 0]
    findings.sort(key=lambda finding: finding["type"] != "extra_forbidden")
    lines = []
    for finding in findings:
        place, kind = finding["loc"], finding["type"]
        key = "".join(f", entry {p + 1}" if isinstance(p, int) else f".{p}" for p in place)[1:]
        if kind == "extra_forbidden":
            name = str(place[-1])
            if len(place) > 1 and name in top_keys:
                hint = "It is a key of the whole job, which in a file goes above the first [table]."
            else:
                hint = suggestion(name, table_keys[str(place[0])] if place[1:] else top_keys)
            lines.append(f"{key}: unknown key. {hint}")
        elif kind == "missing":
            lines.append(f"{key}: this key is required.")
        elif kind == "value_error":
            lines.append(f"{key}: {str(finding['ctx']['error']).rstrip('.')}.")
        elif kind == "too_long":
            lines.append(f"{key}: at most {finding['ctx']['max_length']} entries are allowed.")
        else:
            wording = _WORDING.get(kind, finding["msg"].removeprefix("Input "))
            lines.append(f"{key}: {wording}; found {repr(finding['input'])[:60]}.")
    if len(lines) > _MOST_SHOWN:
        lines[_MOST_SHOWN:] = [f"({len(lines) - _MOST_SHOWN} more problems)"]
    return "\n  ".join(lines)


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Put the job's key in front of an error raised by a check that does not know it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {with_keys_of_a_job(str(error))}") from None
