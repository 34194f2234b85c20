"""What a user asks of a plan, as it was given, and the variants of it that are wanted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from equirisk._errors import InputError, suggestion
from equirisk._spelling import either
from equirisk.core._options import option_flag

ByArmAndCause = Sequence[Sequence[float]]
OneOrEach = float | Sequence[float]

VARIABLE = ("margin", "control_risk", "true_difference", "true_ratio", "dropout")
_MOST_VARIANTS = 60


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `equirisk.plan`, which documents them."""

    intensities: ByArmAndCause | None
    probabilities: ByArmAndCause | None
    pilot: Any
    generator: Any
    control_risk: OneOrEach | None
    true_difference: OneOrEach | None
    true_ratio: OneOrEach | None
    tau: float
    margin: OneOrEach
    censoring: str | None
    accrual: float | None
    study_end: float | None
    dropout: OneOrEach | None
    follow_up: float | None
    power: float | None
    ratio: float | None
    sample_size: int | Sequence[int] | None
    method: str | None
    reference: object
    all_pairs: bool
    alpha: float
    bootstrap: int
    replicates: int | None
    seed: int
    decision_risk: float | None
    time_unit: str | None
    cause_labels: Mapping[object, str]
    group_labels: Mapping[object, str]
    options: Mapping[str, Any]  # of the method; causes and states are still codes or labels
    reading: Mapping[str, Any]  # how to read the pilot
    vary: Mapping[str, Sequence[Any]] = field(default_factory=dict)

    def variants(self) -> list["Request"]:
        """Every combination of the values to `vary`. The request itself is the first."""
        if not isinstance(self.vary, Mapping):
            raise InputError('vary needs names and lists, as in {"margin": [0.06, 0.1]}.')
        values = {name: self._values_of(name) for name in self.vary}
        count = int(np.prod([len(own) for own in values.values()]))
        if count > _MOST_VARIANTS:
            raise InputError(
                f"These values make {count:,} plans, and the limit is {_MOST_VARIANTS}. Give fewer."
            )
        changes = (dict(zip(values, chosen, strict=True)) for chosen in product(*values.values()))
        return [replace(self, **change) for change in changes]

    @property
    def varied(self) -> dict[str, Any]:
        """Its own values of what is varied."""
        return {name: as_plain(getattr(self, name)) for name in self.vary}

    def refuse(self, names: Sequence[str], reason: str) -> None:
        for name in names:
            if getattr(self, name) is not None or name in self.vary:
                raise InputError(f"{option_flag(name)} {reason}")

    def _values_of(self, name: str) -> list[Any]:
        if name not in VARIABLE:
            raise InputError(f"A plan cannot vary {name!r}. {suggestion(str(name), VARIABLE)}")
        distinct = []
        for value in map(as_plain, [getattr(self, name), *as_list(self.vary[name])]):
            if value not in distinct:
                distinct.append(value)
        return distinct


def how_to_vary(name: str) -> str:
    advice = either(command_line="repeat the option", python=f'use `vary={{"{name}": [...]}}`')
    return f"To compare several values, {advice}."


def as_plain(value: Any) -> Any:
    """Arrays and tuples become lists, and NumPy's numbers Python's."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [as_plain(item) for item in value]
    return value


def as_list(value: Any) -> list[Any]:
    plain = as_plain(value)
    if plain is None:
        return []
    return plain if isinstance(plain, list) else [plain]
