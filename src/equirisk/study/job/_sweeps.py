"""Expand a sweep into several scenarios or methods, each with the values that set it apart."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, Generic, TypeVar

from pydantic import ValidationError

from equirisk._errors import InputError, suggestion
from equirisk.study.job._errors import at_key, explain
from equirisk.study.job._keys import MethodKeys, ScenarioKeys

Keys = TypeVar("Keys", ScenarioKeys, MethodKeys)
_MOST_VARIANTS = 1000


@dataclass(frozen=True)
class Variant(Generic[Keys]):
    keys: Keys
    table: str  # the name that the job gives it
    swept: Mapping[str, Any]
    position: int = 0  # within its sweep
    count: int = 1


def expand(kind: str, tables: Mapping[str, Keys]) -> dict[str, Variant[Keys]]:
    """Several keys in one sweep give every combination."""
    variants: dict[str, Variant[Keys]] = {}
    for table, keys in tables.items():
        sweep = keys.sweep or {}
        count = prod(map(len, sweep.values()))
        with at_key(f"{kind}.{table}.sweep"):
            if count > _MOST_VARIANTS:
                raise InputError(f"it makes {count:,} variants; the limit is {_MOST_VARIANTS:,}.")
            for position, values in enumerate(product(*sweep.values())):
                swept = dict(zip(sweep, values, strict=True))
                name = label(table, swept)
                if name in variants or (swept and name in tables):
                    raise InputError(f"{name!r} would be there twice. Keep each value once.")
                variants[name] = Variant(_with(keys, swept), table, swept, position, count)
    return variants


def label(table: str, swept: Mapping[str, Any]) -> str:
    return ", ".join([table, *(f"{key}={value_text(value)}" for key, value in swept.items())])


def value_text(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _with(keys: Keys, swept: Mapping[str, Any]) -> Keys:
    if not swept:
        return keys
    given = {name.removesuffix("_"): value for name, value in keys} | {"sweep": None}
    known = keys.sweepable
    for key, value in swept.items():
        if key in known:
            given[key] = value
        elif keys.runs_code:
            given["options"] = {**(given["options"] or {}), key: value}
        else:
            raise InputError(f"{key!r} cannot be swept. {suggestion(key, known)}")
    try:
        return type(keys)(**given)
    except ValidationError as error:
        raise InputError(explain(error, known, {})) from None
