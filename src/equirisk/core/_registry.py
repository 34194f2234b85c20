"""Find methods by name: `methods/_name.py` defines `METHOD`, and every command knows it."""

import pkgutil
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module

import numpy as np

from equirisk._errors import InputError, suggestion
from equirisk.core import methods
from equirisk.core._method import Method
from equirisk.core._options import Options, option_flag
from equirisk.core._types import Margin
from equirisk.core.parametric._bootstrap import ParametricMethod


@dataclass(frozen=True)
class Procedure:
    """A method with its margin and options."""

    test: str
    margin: Margin
    options: Options = field(default_factory=Options)
    own: Method | None = None  # a user's, which `test` only labels
    stops_at_failure: bool = True

    @property
    def method(self) -> Method:
        return self.own or find_method(self.test, self.options)

    @property
    def content(self) -> list[object]:
        """The procedure as plain data, for a fingerprint."""
        # A margin taken from a scenario may differ in its last bits between processors.
        margins = [f"{margin:.12g}" for margin in np.ravel(self.margin)]
        return [
            *(self.method.identity or [self.test]),
            *margins,
            *filter(None, [self.options.given]),
        ]


@cache
def method_names() -> list[str]:
    return sorted(file.name.removeprefix("_") for file in pkgutil.iter_modules(methods.__path__))


def find_method(name: str, options: Options | None = None, data: Iterable[str] = ()) -> Method:
    """Return the method, set up with its options; `data` names what the data hold besides."""
    if name not in method_names():
        raise InputError(f"There is no test {name!r}. {suggestion(str(name), method_names())}")
    method = _plain(name)
    if options is not None:
        for option in options.given:
            if option not in method.takes:
                raise _refusal(name, option)
        method = method.with_options(options)
    for feature in data:
        if feature not in method.accepts:
            raise _refusal(name, feature)
    return method


def _plain(name: str) -> Method:
    method: Method = import_module(f"{methods.__name__}._{name}").METHOD
    return method


def _refusal(name: str, option: str) -> InputError:
    able = [
        other for other in method_names() if option in _plain(other).takes | _plain(other).accepts
    ]
    fix = f"use --method {' or '.join(able)}"
    if option in ParametricMethod.accepts and "model" in _plain(name).takes:
        name, fix = f"{name} test with constant hazards", f"{fix}, or --model piecewise"
    else:
        name = f"{name} test"
    return InputError(f"The {name} does not take {option_flag(option)}. Leave it out, or {fix}.")
