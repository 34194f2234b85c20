"""The conditions of `--where`, as they are written."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from equirisk._errors import InputError
from equirisk._spelling import either, option
from equirisk.data._labels import several

# The first equals sign settles the matter, so a column's name or a label may hold < and >.
_WITH_EQUALS = re.compile(r"([^=]*?)([<>!]?=)(.*)", re.DOTALL)
_WITHOUT_EQUALS = re.compile(r"([^<>]*)([<>])(.*)", re.DOTALL)


@dataclass(frozen=True)
class Condition:
    column: str
    operator: str  # =, !=, <, <=, > or >=
    values: tuple[object, ...]  # a row must equal one of them; other operators have one

    def __str__(self) -> str:
        return f"{self.column}{self.operator}{' or '.join(map(str, self.values))}"

    @property
    def as_option(self) -> str:
        return option("--where", *(f"{self.column}{self.operator}{v}" for v in self.values))


def parse_conditions(where: object) -> list[Condition]:
    """Take a mapping of columns to values, or conditions as the command line writes them."""
    if isinstance(where, Mapping):
        return [Condition(str(name), "=", tuple(several(value))) for name, value in where.items()]
    alternatives: dict[str, list[str]] = {}
    comparisons = []
    for text in several(where):
        found = None
        if isinstance(text, str):
            found = _WITH_EQUALS.fullmatch(text) or _WITHOUT_EQUALS.fullmatch(text)
        if found is None or not found[1].strip():
            advice = either(
                command_line="In a shell, put quotes around one with <, > or !.",
                python="Write each as text, and several as a list.",
            )
            raise InputError(
                f"--where takes a condition such as PARAMCD=OS or 'nodes>0', not {text!r}. {advice}"
            )
        column, operator, value = (part.strip() for part in found.groups())
        if operator == "=":
            alternatives.setdefault(column, []).append(value)
        else:
            comparisons.append(Condition(column, operator, (value,)))
    return [*parse_conditions(alternatives), *comparisons]
