"""Load a user's function, and keep its modules, files and settings from those of other functions.

Two folders may each have a `utils.py`, but Python has one table of modules. So a function's own
modules stand in that table only while it runs.
"""

import importlib
import linecache
import os
import pickle
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from equirisk._errors import InputError, suggestion
from equirisk.core._streams import digest
from equirisk.custom._code import Code, installed_hash
from equirisk.custom._failures import own_traceback
from equirisk.custom._files import Files
from equirisk.custom._sources import Source, is_installed

_WORKSPACES: dict[str, "Workspace"] = {}
_ONE_AT_A_TIME = threading.RLock()


class Workspace:
    """Functions from the same sources share one, and so share their module's variables."""

    scratch: str | None = None  # the folder for copies, if not the system's

    @classmethod
    def of(cls, code: Code) -> "Workspace":
        sources = {name: [source.path, source.text] for name, source in code.sources.items()}
        files = [code.files.folder, code.files.content] if code.files else None
        key = digest(sources or code.content_hash, files).hex()
        with _ONE_AT_A_TIME:
            if key not in _WORKSPACES:
                _WORKSPACES[key] = cls(code, key)
            return _WORKSPACES[key]

    def __init__(self, code: Code, key: str) -> None:
        self._main = f"_equirisk_{key}"
        self._sources = {name or self._main: source for name, source in code.sources.items()}
        self._files = code.files
        self._functions: dict[tuple[str, str], Callable[..., Any]] = {}
        self._modules: dict[str, ModuleType] = {}
        self._own_names = {name.partition(".")[0] for name in self._sources}
        self._path: list[str] = []  # what it adds to `sys.path`
        self._filters: list[Any] = []  # and to the filters of warnings
        self._float_errors: Any = {}  # what it sets with `np.seterr`
        self._folder: Path | None = None  # in which it works, if not the process's
        if self._sources or self._files:
            self._copies = tempfile.TemporaryDirectory(prefix="equirisk-", dir=self.scratch)
            self._copy_into(Path(self._copies.name))

    @contextmanager
    def entered(self) -> Iterator[None]:
        with _ONE_AT_A_TIME, ExitStack() as stack:
            self._check_files_that_stay()
            stack.enter_context(self._own_modules())
            stack.enter_context(self._own_settings())
            yield
            self._check_files_that_stay()

    def has_loaded(self, code: Code) -> bool:
        return (code.module, code.name) in self._functions

    def function(self, code: Code) -> Callable[..., Any]:
        """Load the function if need be, within `entered`."""
        if not self.has_loaded(code):
            self._functions[code.module, code.name] = self._load(code)
        return self._functions[code.module, code.name]

    def unhashed(self, code: Code) -> Iterator[str]:
        """The modules and packages that it has imported, and that are not installed or named."""
        if code.installed_as:  # its whole package is hashed
            return
        imported = set(code.libraries) - sys.stdlib_module_names - {"equirisk"}
        for name, module in (sys.modules | self._modules).items():
            top, *inner = name.split(".")
            file = getattr(module, "__file__", None) if top in imported else None
            if not isinstance(file, str) or is_installed(file) or self._is_among_files(file):
                continue
            path = Path(file).resolve()
            folders = len(inner) + (path.name == "__init__.py")
            yield str(path.parents[folders - 1] if folders else path)

    def _is_among_files(self, file: str) -> bool:
        if not self._files:
            return False
        path = Path(file).resolve()
        is_a_copy = path.is_relative_to(Path(self._copies.name).resolve())
        return is_a_copy or any(Path(m.path).resolve() == path for m in self._files.members)

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """As a finder of modules, import them from the text that came with the task."""
        if name not in self._sources:
            return None
        source, file = self._sources[name], self._file_of(self._sources[name])
        return spec_from_file_location(
            name,
            file,
            loader=_Loader(name, file, source),
            submodule_search_locations=[os.path.dirname(file)] if source.is_package else None,
        )

    def _load(self, code: Code) -> Callable[..., Any]:
        place = code.label.rpartition(":")[0]
        if not (code.sources or code.pickled) and installed_hash(code) != code.installed_as:
            raise InputError(
                f"{place} here differs from the driver's. Install the same one on both."
            )
        try:
            if code.pickled:
                return pickle.loads(code.pickled)
            module = importlib.import_module(code.module or self._main)
        except (Exception, SystemExit) as error:
            raise InputError(f"{code.label} cannot be loaded.\n{own_traceback(error)}") from None
        if not callable(function := getattr(module, code.name, None)):
            known = [name for name, value in vars(module).items() if callable(value)]
            raise InputError(
                f"{place} has no function {code.name!r}. {suggestion(code.name, known)}"
            )
        return function

    @contextmanager
    def _own_modules(self) -> Iterator[None]:
        hidden, common_path = _take_modules(self._own_names), list(sys.path)
        sys.modules.update(self._modules)
        sys.path[:0] = self._path
        sys.meta_path.insert(0, self)
        known = set(sys.modules)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            self._path = [entry for entry in sys.path if entry not in common_path]
            # A file may add a folder to the path, and import the user's modules from there.
            folders = tuple(os.path.join(os.path.abspath(entry), "") for entry in self._path)
            for name in [name for name in set(sys.modules) - known if "." not in name]:
                place = _place_of(sys.modules[name])
                if not is_installed(place) and os.path.abspath(place).startswith(folders):
                    self._own_names.add(name)
            sys.path[:] = common_path
            self._modules = _take_modules(self._own_names)
            sys.modules.update(hidden)

    @contextmanager
    def _own_settings(self) -> Iterator[None]:
        """What a file commonly sets for the whole process, as it loads."""
        filters, float_errors, folder = list(warnings.filters), np.geterr(), Path.cwd()
        with (
            warnings.catch_warnings(),
            np.errstate(**self._float_errors),
            chdir(self._folder or folder),
        ):
            warnings.filters[:0] = self._filters  # type: ignore[index]
            yield
            self._filters = [entry for entry in warnings.filters if entry not in filters]
            self._float_errors = dict(np.geterr().items() - float_errors.items())
            with suppress(FileNotFoundError):  # it went into a temporary folder, which is gone
                if Path.cwd() != folder:
                    self._folder = Path.cwd()

    def _check_files_that_stay(self) -> None:
        for member in self._files.members if self._files else ():
            if member.packed is None:
                member.refuse_if_changed()

    def _file_of(self, source: Source) -> str:
        """Without `files`, a function finds whatever lies beside the user's own copy."""
        if self._files:
            return str(_mirrored(source.path, Path(self._copies.name)))
        return source.path

    def _copy_into(self, copies: Path) -> None:
        if self._files:
            self._folder = _mirror(self._files, list(self._sources.values()), copies)
            self._path.append(str(self._folder))  # a module may be among the files
        # A process pool that spawns its workers passes on the path, but not our finder.
        for name, source in self._sources.items():
            stub = copies.joinpath("modules", *name.split("."))
            stub = stub / "__init__.py" if source.is_package else stub.with_suffix(".py")
            stub.parent.mkdir(parents=True, exist_ok=True)
            run = f"exec(compile({source.text!r}, {source.shown!r}, 'exec'))"
            stub.write_text(f"__file__ = {self._file_of(source)!r}\n{run}\n", encoding="utf-8")
        self._path.insert(0, str(copies / "modules"))


class _Loader(SourceFileLoader):
    def __init__(self, name: str, file: str, source: Source) -> None:
        super().__init__(name, file)
        self._source = source

    def get_code(self, fullname: str) -> CodeType:
        text, shown = self._source.text, self._source.shown
        linecache.cache[shown] = len(text), None, text.splitlines(keepends=True), shown
        return compile(text, shown, "exec", dont_inherit=True)


def _place_of(module: ModuleType) -> str:
    """A package without an `__init__.py` has a folder, but no file."""
    spec = getattr(module, "__spec__", None)
    folders = getattr(spec, "submodule_search_locations", None) or [os.sep]
    return str(getattr(module, "__file__", None) or next(iter(folders)))


def _take_modules(top_level_names: set[str]) -> dict[str, ModuleType]:
    packages = tuple(f"{name}." for name in top_level_names)
    if top_level_names.isdisjoint(sys.modules):
        return {}
    names = [name for name in sys.modules if name in top_level_names or name.startswith(packages)]
    return {name: sys.modules.pop(name) for name in names}


def _mirror(files: Files, sources: list[Source], copies: Path) -> Path:
    """Lay out the files and sources as they lie around the job, and return the job's folder.

    What else lies there is linked to, if this machine can see it.
    """
    contents = {source.path: source.text.encode() for source in sources}
    contents |= {file.path: file.unpacked() for file in files.members if file.packed is not None}
    executable = {file.path for file in files.members if file.is_executable}
    _mirrored(files.folder, copies).mkdir(parents=True)
    for path, content in contents.items():
        copy = _mirrored(path, copies)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(content)
        copy.chmod(0o700 if path in executable else 0o600)

    top = Path(os.path.commonpath([files.folder, *contents]))
    folders = {Path(files.folder), *(folder for path in contents for folder in Path(path).parents)}
    for folder in (folder for folder in folders if folder.is_relative_to(top)):
        with suppress(OSError):
            for entry in folder.iterdir():
                with suppress(OSError):  # it has been copied
                    _mirrored(str(entry), copies).symlink_to(entry)
    for path in (file.path for file in files.members if file.packed is None):
        with suppress(OSError):  # it can be reached already
            _mirrored(path, copies).parent.mkdir(parents=True, exist_ok=True)
            _mirrored(path, copies).symlink_to(path)
    return _mirrored(files.folder, copies)


def _mirrored(path: str, copies: Path) -> Path:
    return copies.joinpath("files", *Path(path).parts[1:])
