"""Find methods by name: `methods/_name.py` defines `METHOD`, and every command knows it."""

import pkgutil
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module

import numpy as np

from equirisk._errors import InputError, suggestion
from equirisk.core import methods
from equirisk.core._compatibility import refuse_conflicts, refuse_unserved
from equirisk.core._method import Method
from equirisk.core._options import Options
from equirisk.core._types import Margin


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

    def content(self, former: bool = False) -> list[object]:
        """The procedure as plain data, for a fingerprint or for that of format version 2."""
        identity = self.method.former_identity if former else self.method.identity
        # A margin taken from a scenario may differ in its last bits between processors.
        margins = [f"{margin:.12g}" for margin in np.ravel(self.margin)]
        return [
            *(identity or [self.test]),
            *margins,
            *filter(None, [self.options.given]),
        ]


@cache
def method_names() -> list[str]:
    return sorted(file.name.removeprefix("_") for file in pkgutil.iter_modules(methods.__path__))


def find_method(name: str, options: Options | None = None, features: Iterable[str] = ()) -> Method:
    """Return the method, set up with its options; `features` names what else it must serve."""
    if name not in method_names():
        raise InputError(f"There is no test {name!r}. {suggestion(str(name), method_names())}")
    return set_up(_plain(name), f"The {name} test", options or Options(), features)


def set_up(method: Method, title: str, options: Options, features: Iterable[str] = ()) -> Method:
    """Give any method its options, or refuse them. `title` names it in the refusal."""
    asked = options.features | set(features)
    if asked:
        refuse_conflicts(asked)
        refuse_unserved(title, method.serves, asked, _alternatives(method.scale))
    return method.with_options(options)


@cache
def _alternatives(scale: str) -> dict[str, frozenset[str]]:
    """What each built-in method serves, under a name that warns of a margin on another scale."""
    alternatives = {}
    for name in method_names():
        other = _plain(name)
        words = name if other.scale == scale else f"{name} (with a margin in {other.scale})"
        alternatives[words] = other.serves
    return alternatives


def _plain(name: str) -> Method:
    method: Method = import_module(f"{methods.__name__}._{name}").METHOD
    return method
