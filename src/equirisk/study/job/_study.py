"""A study, and how it is read from a job file."""

import os
import tomllib
from typing import Any, Self

from pydantic import ValidationError

from equirisk._bundled import locate
from equirisk._errors import InputError
from equirisk._text import read_settings_text, refuse_undecoded
from equirisk.study.job._errors import explain
from equirisk.study.job._keys import JobKeys, MethodKeys, ScenarioKeys
from equirisk.study.job._layout import Layout


class Study(JobKeys):
    """A simulation study. The keyword arguments are the keys of a job file (docs/jobs.md).

    >>> study = Study(
    ...     seed=1, tau=90, sample_sizes=[[200, 200]], censoring=["adm(90)"],
    ...     scenarios={"Close": {"group1": [0.002, 0.001], "group2": [0.0018, 0.001]}},
    ...     methods={"probability": {"margin": 0.1}},
    ... )
    """

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            tables = {"scenarios": ScenarioKeys.model_fields, "methods": MethodKeys.model_fields}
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
