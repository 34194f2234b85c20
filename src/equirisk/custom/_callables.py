"""Freeze a callable from a script or a notebook: its name, its content, and a pickle of it."""

import dis
import io
import pickle
import random
import sys
import sysconfig
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from equirisk._errors import InputError
from equirisk.custom._sources import is_installed

_INSTALLED = tuple(
    sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")
)


@dataclass(frozen=True)
class Frozen:
    label: str
    content: Any
    former_content: Any  # as format version 2 described it
    pickled: bytes
    libraries: tuple[str, ...]


def freeze(function: Any) -> Frozen:
    named = function.func if isinstance(function, partial) else function
    name = getattr(named, "__name__", type(named).__name__).strip("<>")
    walk = _Walk()
    try:
        content, former_content = walk.content(function), _FormerWalk().content(function)
        # Workers may not be able to import the user's own modules, so their code goes along.
        carried = [
            m for m in walk.modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()
        ]
        for module in carried:
            cloudpickle.register_pickle_by_value(module)
        try:
            pickled = _dumps(function)
        finally:
            for module in carried:
                cloudpickle.unregister_pickle_by_value(module)
    except (pickle.PicklingError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{name} cannot be sent to workers ({error}). Keep open files, "
            "locks and clients out of the names that it uses, and write it in Python, not in R."
        ) from None
    libraries = tuple(sorted({module.partition(".")[0] for module in walk.libraries}))
    return Frozen(f"<python>:{name}", content, former_content, pickled, libraries)


def _global_generator(library: str) -> object:
    function: Any = np.random.random_sample if library == "numpy" else random.random
    return function.__self__


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """`scipy.stats.norm`, for one, holds NumPy's global generator. A copy would not be seeded."""

    def reducer_override(self, value: Any) -> Any:
        for library in ("numpy", "random"):
            if value is _global_generator(library):
                return _global_generator, (library,)
        return super().reducer_override(value)


def _dumps(value: Any) -> bytes:
    file = io.BytesIO()
    _Pickler(file).dump(value)
    return file.getvalue()


class _Walk:
    """Describe all that a function uses. Unlike a pickle, this is free of paths and addresses."""

    def __init__(self) -> None:
        self.modules: set[ModuleType] = set()
        self.libraries: set[str] = set()
        self._open: list[object] = []

    def content(self, value: Any) -> Any:
        if value is None or isinstance(value, str | bytes | int | float | complex):
            return repr(value)
        if any(value is outer for outer in self._open):
            return "itself"
        self._open.append(value)
        try:
            return [type(value).__name__, self._parts(value)]
        finally:
            self._open.pop()

    def _parts(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return list(map(self.content, value))
        if isinstance(value, set | frozenset):
            return sorted(str(self.content(item)) for item in value)
        if isinstance(value, Mapping):
            return self.content(list(value.items()))
        if isinstance(value, CodeType):
            steps = dis.get_instructions(value)
            self.libraries |= {step.argval for step in steps if step.opname == "IMPORT_NAME"}
            return self.content(
                [
                    value.co_code,
                    value.co_consts,
                    value.co_names,
                    value.co_varnames,
                    value.co_exceptiontable,
                ]
            )
        if isinstance(value, partial):
            return self.content([value.func, value.args, value.keywords])
        if isinstance(value, MethodType):
            return self.content([value.__func__, value.__self__])
        if isinstance(value, property):
            return self.content(value.fget)
        if isinstance(value, ModuleType):
            return self.content(_members(value)) if self._is_own(value.__name__) else value.__name__
        if isinstance(value, FunctionType) and (
            self._is_own(value.__module__) or value.__closure__
        ):
            used = {
                n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__
            }
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            parts = [value.__code__, cells]
            if self._is_own(value.__module__):
                parts += [value.__defaults__, value.__kwdefaults__, used]
            return self.content(parts)
        if isinstance(value, type) and self._is_own(value.__module__):
            return self.content([value.__bases__, _members(value)])
        if hasattr(value, "__wrapped__"):  # cached, static and the like
            return self.content(value.__wrapped__)
        if self._is_own(type(value).__module__):
            return self.content([type(value), value.__getstate__()])
        return self._from_a_library(value)

    def _from_a_library(self, value: Any) -> str:
        """An object that a library offers by name is known by that name, whatever it holds."""
        if isinstance(home := getattr(value, "__module__", None), str):
            self.libraries.add(home)
        module = type(value).__module__
        for name, member in list(vars(sys.modules.get(module, object)).items()):
            if member is value and module != "builtins":
                return f"{module}.{name}"
        return blake2b(_dumps(value)).hexdigest()

    def _is_own(self, name: str | None) -> bool:
        module = sys.modules.get(name or "")
        if module is None or name == "__main__":
            return True
        file = getattr(module, "__file__", None)
        if (
            file is None
            or file.startswith(_INSTALLED)
            or is_installed(file)
            or str(name).startswith("equirisk")
        ):
            self.libraries.add(str(name))
            return False
        self.modules.add(module)
        return True


class _FormerWalk(_Walk):
    def _from_a_library(self, value: Any) -> str:
        return blake2b(cloudpickle.dumps(value)).hexdigest()


def _members(owner: Any) -> dict[str, Any]:
    """Of names with underscores around them only functions count; the others hold paths."""
    return {
        name: value
        for name, value in vars(owner).items()
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc", "@"))
    }


def _names(code: CodeType) -> list[str]:
    inner = (name for item in code.co_consts if isinstance(item, CodeType) for name in _names(item))
    return sorted({*code.co_names, *inner})
