"""A user's function in a form that can be hashed, sent to a worker, and loaded only when needed."""

import ast
import hashlib
import importlib
import linecache
import os
import pickle
import sys
import traceback
from collections.abc import Callable, Mapping
from functools import cache
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import decode_source, find_spec, spec_from_loader
from pathlib import Path
from types import ModuleType
from typing import Any

from equirisk._errors import InputError, suggestion
from equirisk.core._streams import digest

_HASH_BYTES = 16
Sources = Mapping[str, tuple[str, str]]  # a module's name to its path and text


class Code:
    """`label` is the function as a job names it, and `content_hash` changes with any edit."""

    def __init__(
        self, label: str, content_hash: str, sources: Sources | None = None, pickled: bytes = b""
    ) -> None:
        self.label, self.content_hash = label, content_hash
        self._sources, self._pickled = sources, pickled

    @classmethod
    def of(cls, given: object, folder: Path | None = None) -> "Code":
        """Read "file.py:name", "package.module:name" or a callable. Nothing of a file is run."""
        if isinstance(given, Code):
            return given
        if callable(given):
            from equirisk.custom._callables import freeze

            label, content, pickled = freeze(given)
            return cls(label, digest(content, size=_HASH_BYTES).hex(), pickled=pickled)
        place, _, name = str(given).rpartition(":")
        if not (isinstance(given, str) and place and name.isidentifier()):
            raise InputError(
                f'{given!r} names no function. Write "mine.py:name" or "package.module:name".'
            )
        path = (folder or Path()) / Path(
            place if place.endswith(".py") else f"{place}.py"
        ).expanduser()
        if not (place.endswith(".py") or path.is_file()):
            return cls(given, digest(name, _package_hash(place), size=_HASH_BYTES).hex())
        sources = _with_neighbours(path)
        texts = {module: text for module, (_, text) in sources.items()}
        return cls(given, digest(name, texts, size=_HASH_BYTES).hex(), sources)

    @property
    def name(self) -> str:
        return self.label.rpartition(":")[2]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self.content_hash == other.content_hash

    def __hash__(self) -> int:
        return hash(self.content_hash)

    def __repr__(self) -> str:
        return repr(self.label)

    def load(self) -> Callable[..., Any]:
        return _load(self)


def names_code(test: object) -> bool:
    return not isinstance(test, str) or ":" in test or test.endswith(".py")


def own_traceback(error: BaseException) -> str:
    """The traceback from the user's code on, without our frames or those of the import system."""
    report = traceback.TracebackException.from_exception(error)
    ours = (str(Path(__file__).parents[1]), "<frozen", str(Path(importlib.__file__).parent))
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
    return "".join(report.format()).rstrip()


@cache
def _load(code: Code) -> Callable[..., Any]:
    place = code.label.rpartition(":")[0]
    if not (code._sources or code._pickled) and Code.of(code.label, _NOWHERE) != code:
        raise InputError(f"{place} here differs from the driver's. Install the same one on both.")
    try:
        if code._pickled:
            return pickle.loads(code._pickled)
        module = _import(code._sources) if code._sources else importlib.import_module(place)
    except (Exception, SystemExit) as error:
        raise InputError(f"{code.label} cannot be loaded.\n{own_traceback(error)}") from None
    if not callable(function := getattr(module, code.name, None)):
        known = [name for name, value in vars(module).items() if callable(value)]
        raise InputError(f"{place} has no function {code.name!r}. {suggestion(code.name, known)}")
    return function


_NOWHERE = Path(__file__)  # no folder, so no file is found in it
_MAIN = ""  # the key of the file that a job names; its own name might hide a library


def _with_neighbours(path: Path) -> dict[str, tuple[str, str]]:
    """Read a file, and those beside it that it imports."""
    sources, waiting = dict[str, tuple[str, str]](), {_MAIN: path}
    while waiting:
        module, file = waiting.popitem()
        try:
            sources[module] = str(file), decode_source(file.read_bytes())
            nodes = list(ast.walk(ast.parse(sources[module][1], str(file))))
        except OSError as error:
            raise InputError(
                f"Cannot read {file}: {error.strerror}. It belongs beside the job."
            ) from None
        except (SyntaxError, ValueError) as error:
            raise InputError(f"{file} is not valid Python: {error}") from None
        imported = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
        imported += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module]
        for name in set(imported) - sources.keys() - sys.stdlib_module_names:
            if (neighbour := path.with_name(f"{name}.py")).is_file():
                waiting[name] = neighbour
    return sources


def _package_hash(module: str) -> str:
    """Hash every Python file of the top-level package, without importing it."""
    try:
        spec = find_spec(module.partition(".")[0])
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        raise InputError(
            f'There is no module {module!r} here. Install it, or name a file as in "mine.py:name".'
        )
    folders = spec.submodule_search_locations
    files = (
        sorted(f for d in folders for f in Path(d).rglob("*.py"))
        if folders
        else [Path(str(spec.origin))]
    )
    return hashlib.blake2b(b"".join(f.read_bytes() for f in files if f.is_file())).hexdigest()


class _Carried(MetaPathFinder, Loader):
    """Import modules from the text that came with the task."""

    def __init__(self) -> None:
        self.sources: dict[str, tuple[str, str]] = {}

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return spec_from_loader(name, self) if name in self.sources else None

    def exec_module(self, module: ModuleType) -> None:
        path, text = self.sources[module.__name__]
        module.__file__ = os.path.abspath(path)
        linecache.cache[path] = len(text), None, text.splitlines(keepends=True), path
        exec(compile(text, path, "exec", dont_inherit=True), vars(module))


_CARRIED = _Carried()


def _import(sources: Sources) -> Any:
    if _CARRIED not in sys.meta_path:
        sys.meta_path.insert(0, _CARRIED)
    main = f"_equirisk_{digest({name: text for name, (_, text) in sources.items()}).hex()}"
    if main not in sys.modules:
        for name, source in sources.items():
            _CARRIED.sources[name or main] = source
            sys.modules.pop(name, None)  # an earlier job may have brought another version
    return importlib.import_module(main)
