"""The keys of a job, each checked by itself."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from equirisk.core._limits import MAX_BOOTSTRAP, MAX_CAUSES, MAX_PATIENTS
from equirisk.core.truth._hazards import parse_cause, plain_cause

MAX_REPLICATES = 10_000_000


def _plain(value: Any) -> Any:
    """Let NumPy values in, and keep out the booleans and text that pydantic would convert."""
    if isinstance(value, bool | str):
        raise ValueError(f"expected a number, not {value!r}")
    return value.tolist() if hasattr(value, "tolist") else value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else _plain(value)


def _pair(value: Any) -> Any:
    value = _plain(value)
    if isinstance(value, int):
        return value, value
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected the two group sizes, as in [250, 450], not {value!r}")
    return value


_Count = Annotated[int, BeforeValidator(_plain)]
_Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_plain)]
_Size = Annotated[_Count, Field(ge=1, le=MAX_PATIENTS)]
_Cause = Annotated[Any, BeforeValidator(lambda entry: plain_cause(parse_cause(entry)))]
_Group = Annotated[tuple[_Cause, ...], Field(min_length=1, max_length=MAX_CAUSES)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class ScenarioKeys(_Table):
    group1: _Group
    group2: _Group
    distance: Annotated[_Number, Field(ge=0)] | None = None
    scale: str | None = None
    round: Annotated[_Number, Field(gt=0)] | None = None


class MethodKeys(_Table):
    test: str | None = None
    margin: Any
    distance: Any = None
    one_sided: Any = None
    cause: Any = None
    landmark: Any = None


class JobKeys(_Table):
    seed: Annotated[_Count, Field(ge=0)] = 0
    replicates: Annotated[_Count, Field(ge=1, le=MAX_REPLICATES)] = 2000
    bootstrap: Annotated[_Count, Field(ge=1, le=MAX_BOOTSTRAP)] = 1000
    alpha: Annotated[_Number, Field(gt=0, lt=1)] = 0.05
    tau: Annotated[_Number, Field(gt=0)]
    sample_sizes: Annotated[
        tuple[Annotated[tuple[_Size, _Size], BeforeValidator(_pair)], ...], Field(min_length=1)
    ]
    censoring: Annotated[tuple[str, ...], Field(min_length=1), BeforeValidator(_listed)]
    replicates_per_task: Annotated[_Count, Field(ge=1)] | None = None
    early_stopping: Annotated[bool, Field(strict=True)] = True
    data: Literal["patients"] | None = None
    scenarios: Annotated[dict[str, ScenarioKeys], Field(min_length=1)]
    methods: Annotated[dict[str, MethodKeys], Field(min_length=1)]
