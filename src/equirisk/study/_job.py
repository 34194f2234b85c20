"""The description of a study: its fields, and how it is read from a job file."""

import os
import tomllib
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from equirisk._bundled import locate
from equirisk._errors import InputError
from equirisk._text import read_settings_text, refuse_undecoded
from equirisk.core._hazards import parse_cause, plain_cause
from equirisk.core._limits import MAX_BOOTSTRAP, MAX_CAUSES, MAX_PATIENTS
from equirisk.study._job_errors import explain
from equirisk.study._layout import Layout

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


class _Scenario(_Table):
    group1: _Group
    group2: _Group
    distance: Annotated[_Number, Field(gt=0)] | None = None
    scale: Literal["probability", "intensity"] | None = None


class _MethodChoice(_Table):
    test: str | None = None
    margin: Any


class Study(_Table):
    """A simulation study. The keyword arguments are the keys of a job file (docs/jobs.md).

    >>> study = Study(
    ...     seed=1, tau=90, sample_sizes=[[200, 200]], censoring=["adm(90)"],
    ...     scenarios={"Close": {"group1": [0.002, 0.001], "group2": [0.0018, 0.001]}},
    ...     methods={"probability": {"margin": 0.1}},
    ... )
    """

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
    scenarios: Annotated[dict[str, _Scenario], Field(min_length=1)]
    methods: Annotated[dict[str, _MethodChoice], Field(min_length=1)]

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            tables = {"scenarios": _Scenario.model_fields, "methods": _MethodChoice.model_fields}
            raise InputError(explain(error, Study.model_fields, tables)) from None
        Layout(self)  # resolving the study makes the checks that span several keys

    @classmethod
    def load(cls, job: str | os.PathLike[str]) -> Self:
        """Read a job file, or the bundled job of that name."""
        path = locate(job, "jobs", ".toml")
        text = read_settings_text(path)
        try:
            keys = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{job} is not valid TOML: {error}{_quote(text, error)}") from None
        refuse_undecoded(keys, path)
        try:
            return cls(**keys)
        except InputError as error:
            raise InputError(f"{job}: {error}") from None

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some keys changed."""
        return type(self)(**{**self.model_dump(exclude_none=True), **changes})


def as_study(job: Study | str | os.PathLike[str]) -> Study:
    return job if isinstance(job, Study) else Study.load(job)


def _quote(text: str, error: Exception) -> str:
    """Show the line that a TOML error points at; its message alone does not name the key."""
    number = str(error).partition("at line ")[2].partition(",")[0]
    lines = text.rstrip().split("\n")
    line = lines[min(int(number), len(lines)) - 1] if number.isdigit() else lines[-1]
    return f"\n  {line.strip()[:120]}"
