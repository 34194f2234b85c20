"""The keys of a job, each checked by itself."""

import json
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PrivateAttr

from equirisk.core._limits import MAX_BOOTSTRAP, MAX_CAUSES, MAX_PATIENTS
from equirisk.core._options import OPTION_NAMES
from equirisk.core.truth._hazards import parse_cause, plain_cause
from equirisk.custom._code import Code, names_code
from equirisk.custom._files import Files

MAX_REPLICATES = 10_000_000


def _plain(value: Any) -> Any:
    """Let NumPy values in, and keep out the booleans and text that pydantic would convert."""
    if isinstance(value, bool | str):
        raise ValueError(f"expected a number, not {value!r}")
    return value.tolist() if hasattr(value, "tolist") else value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else _plain(value)


def _numbers_listed(value: Any) -> Any:
    """R has no way to pass a vector of one number as a list."""
    value = _plain(value)
    return [value] if isinstance(value, int | float) else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | dict) else [value]


def _pair(value: Any) -> Any:
    value = _plain(value)
    if isinstance(value, int | float):
        return value, value
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected the two group sizes, as in [250, 450], not {value!r}")
    return value


def _as_json(value: Any) -> Any:
    """A result stores its job as JSON, so what a function is given must survive that."""
    try:
        return json.loads(json.dumps(value, default=lambda item: item.tolist()))
    except (TypeError, AttributeError, ValueError):
        raise ValueError("expected numbers, text, and lists or tables of them") from None


def _test(value: Any) -> Any:
    return Code.of(value) if value is not None and names_code(value) else value


def _files(value: Any) -> Any:
    return None if value is None or value == [] else Files.of(value)


_Options = Annotated[dict[str, Any], BeforeValidator(_as_json)]
_Sweep = Annotated[
    dict[str, Annotated[list[Any], Field(min_length=1), BeforeValidator(_as_list)]],
    BeforeValidator(_as_json),
]
_Count = Annotated[int, BeforeValidator(_plain)]
_Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_plain)]
_Size = Annotated[_Count, Field(ge=1, le=MAX_PATIENTS)]
_Cause = Annotated[Any, BeforeValidator(lambda entry: plain_cause(parse_cause(entry)))]
_Group = Annotated[
    tuple[_Cause, ...], Field(min_length=1, max_length=MAX_CAUSES), BeforeValidator(_numbers_listed)
]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, populate_by_name=True)


class _Declaring(_Table):
    """What a job, or one of its tables, says of a user's functions."""

    files: Annotated[Any, BeforeValidator(_files)] = None
    time_limit: Annotated[_Number, Field(gt=0)] | None = None
    repeatable: Annotated[bool, Field(strict=True)] | None = None


class ScenarioKeys(_Declaring):
    group1: _Group | None = None
    group2: _Group | None = None
    distance: Annotated[_Number, Field(ge=0)] | None = None
    scale: str | None = None
    round: Annotated[_Number, Field(gt=0)] | None = None
    generator: Annotated[Any, BeforeValidator(lambda given: given and Code.of(given))] = None
    options: _Options | None = None
    truth: Annotated[Any, BeforeValidator(_as_json)] = None
    sweep: _Sweep | None = None
    on_error: Literal["stop", "record"] | None = None
    code_hash: str | None = None

    @property
    def runs_code(self) -> bool:
        return self.generator is not None

    @property
    def sweepable(self) -> tuple[str, ...]:
        return () if self.runs_code else ("distance", "round")


class MethodKeys(_Declaring):
    test: Annotated[Any, BeforeValidator(_test)] = None
    margin: Any = None
    distance: Any = None
    one_sided: Any = None
    cause: Any = None
    landmark: Any = None
    model: Any = None
    breaks: Any = None
    time_range: Any = None
    multi_state: Any = None
    initial: Any = None
    weights: Any = None
    adjust: Any = None
    from_: Any = Field(None, alias="from")
    contrast: Any = None
    benefit: Any = None
    covariate: Any = None
    strata: Any = None
    clustered_by: Any = None
    options: _Options | None = None
    scale: Literal["probability", "intensity"] | None = None
    sweep: _Sweep | None = None
    on_error: Literal["stop", "record"] | None = None
    code_hash: str | None = None

    @property
    def runs_code(self) -> bool:
        return isinstance(self.test, Code)

    @property
    def sweepable(self) -> tuple[str, ...]:
        if self.runs_code:
            return ("margin",)
        return ("margin", *(name.removesuffix("_") for name in OPTION_NAMES))


class JobKeys(_Declaring):
    seed: Annotated[_Count, Field(ge=0)] = 0
    replicates: Annotated[_Count, Field(ge=1, le=MAX_REPLICATES)] = 2000
    bootstrap: Annotated[_Count, Field(ge=1, le=MAX_BOOTSTRAP)] = 1000
    alpha: Annotated[_Number, Field(gt=0, lt=1)] = 0.05
    tau: Annotated[_Number, Field(gt=0)]
    sample_sizes: Annotated[
        tuple[Annotated[tuple[_Size, _Size], BeforeValidator(_pair)], ...],
        Field(min_length=1),
        BeforeValidator(_numbers_listed),
    ]
    censoring: Annotated[tuple[str, ...], Field(min_length=1), BeforeValidator(_listed)]
    replicates_per_task: Annotated[_Count, Field(ge=1)] | None = None
    early_stopping: Annotated[bool, Field(strict=True)] = True
    decision_risk: Annotated[_Number, Field(gt=0, le=0.1)] | None = None
    data: Literal["patients"] | None = None
    scenarios: Annotated[dict[str, ScenarioKeys], Field(min_length=1)]
    methods: Annotated[dict[str, MethodKeys], Field(min_length=1)]

    _replay: list[str] = PrivateAttr(default_factory=list)  # how a command for that would start
