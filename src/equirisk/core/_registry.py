"""Find methods by name: `methods/_name.py` defines `METHOD`, and every command knows it."""

import pkgutil
from functools import cache
from importlib import import_module

from equirisk._errors import InputError, suggestion
from equirisk.core import methods
from equirisk.core._method import Method


@cache
def method_names() -> list[str]:
    return sorted(file.name.removeprefix("_") for file in pkgutil.iter_modules(methods.__path__))


def find_method(name: str) -> Method:
    if name not in method_names():
        raise InputError(f"There is no test {name!r}. {suggestion(str(name), method_names())}")
    method: Method = import_module(f"{methods.__name__}._{name}").METHOD
    return method
