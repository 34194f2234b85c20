"""A study, and how it is read from a job file."""

import os
import tomllib
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from equirisk._bundled import locate
from equirisk._errors import InputError
from equirisk._text import read_settings_text, refuse_undecoded
from equirisk.custom._code import Code, names_code
from equirisk.custom._files import Files
from equirisk.study.job._errors import at_key, explain
from equirisk.study.job._keys import JobKeys, MethodKeys, ScenarioKeys
from equirisk.study.job._layout import Layout


class Study(JobKeys):
    """A simulation study.

    Parameters
    ----------
    **keys
        Those of a job file (docs/reference/jobs.md). A `test` or `generator` may be a function.

    Examples
    --------
    >>> study = equirisk.Study(
    ...     seed=1, tau=90, sample_sizes=[[200, 200]], censoring=["adm(90)"],
    ...     scenarios={"Close": {"group1": [0.002, 0.001], "group2": [0.0018, 0.001]}},
    ...     methods={"probability": {"margin": 0.1}},
    ... )
    >>> study.replace(replicates=100).replicates
    100
    """

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            method_keys = [name.removesuffix("_") for name in MethodKeys.model_fields]
            tables = {"scenarios": ScenarioKeys.model_fields, "methods": method_keys}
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
            study = cls(**with_code_from(path.parent, keys))
        except InputError as error:
            raise InputError(f"{job}: {error}") from None
        study._replay = ["equirisk", "replay", os.fspath(job)]
        return study

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some keys changed."""
        study = type(self)(**{**self.model_dump(exclude_none=True), **changes})
        if self._replay and changes.keys() <= {"replicates"}:
            study._replay = [*self._replay[:3], "--replicates", str(study.replicates)]
        return study

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and dict(self) == dict(other)


def with_code_from(folder: Path, keys: dict[str, Any]) -> dict[str, Any]:
    """Read the functions and the files that a job names, which lie in `folder`."""
    _read_files(keys, "files", folder)
    for kind, key in (("scenarios", "generator"), ("methods", "test")):
        for name, table in keys[kind].items() if isinstance(keys.get(kind), dict) else ():
            if not isinstance(table, dict):
                continue
            _read_files(table, f"{kind}.{name}.files", folder)
            if isinstance(table.get(key), str) and names_code(table[key]):
                with at_key(f"{kind}.{name}.{key}"):
                    table[key] = Code.of(table[key], folder)
    return keys


def _read_files(table: dict[str, Any], key: str, folder: Path) -> None:
    if table.get("files"):
        with at_key(key):
            table["files"] = Files.of(table["files"], folder)


def as_study(job: Study | str | os.PathLike[str]) -> Study:
    return job if isinstance(job, Study) else Study.load(job)


def _quote(text: str, error: Exception) -> str:
    """Show the line that a TOML error points at; its message alone does not name the key."""
    number = str(error).partition("at line ")[2].partition(",")[0]
    lines = text.rstrip().split("\n")
    line = lines[min(int(number), len(lines)) - 1] if number.isdigit() else lines[-1]
    return f"\n  {line.strip()[:120]}"
