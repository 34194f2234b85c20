"""Read a user's Python file, and those of the user's modules that it imports. Nothing is run."""

import ast
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import decode_source, resolve_name
from pathlib import Path

from equirisk._errors import InputError

MAIN = ""  # the name of a file outside any package; its own name might hide a library
_INIT = "__init__.py"
_IMPORTERS = ("import_module", "__import__")


@dataclass(frozen=True)
class Source:
    shown: str  # the path as tracebacks show it
    path: str  # absolute
    text: str

    @property
    def is_package(self) -> bool:
        return os.path.basename(self.path) == _INIT

    @property
    def tree(self) -> ast.Module:
        return _parsed(self.text, self.shown)


Sources = dict[str, Source]  # by the name under which each is imported


def read_file(path: Path, folder: Path) -> tuple[str, Sources]:
    """Return the file's name as a module, and the sources. `folder` is the job's."""
    main, name, root = _read(path), MAIN, path.parent
    if any(isinstance(node, ast.ImportFrom) and node.level for node in ast.walk(main.tree)):
        name, root = _place_in_package(path)
    return name, _with_imports({name: main}, [path.parent, root, folder])


def read_module(name: str, folder: Path) -> Sources:
    """The same for a module in the job's folder. Without one, there are no sources."""
    path = _locate(name, [folder])
    return _with_imports({name: _read(path)}, [folder]) if path else {}


def imported_names(nodes: Iterable[ast.AST], module: str, source: Source) -> set[str]:
    """Every module that these parts of a source may import, with the packages above it."""
    package = module if source.is_package else module.rpartition(".")[0]
    names = [package]
    for node in (inner for outer in nodes for inner in ast.walk(outer)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            try:
                parent = resolve_name("." * node.level + (node.module or ""), package)
            except ImportError:  # running the file reports this, or catches it
                continue
            names += [f"{parent}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(_IMPORTERS):
            spelled = [str(name.value) for name in node.args[:1] if isinstance(name, ast.Constant)]
            names += [name for name in spelled if not name.startswith(".")]
    return {outer for name in names for outer in _with_packages(name)} - {""}


def is_installed(path: str) -> bool:
    return "site-packages" in path or "dist-packages" in path


def _with_packages(name: str) -> Iterator[str]:
    while name:
        yield name
        name = name.rpartition(".")[0]


def _with_imports(waiting: Sources, roots: Sequence[Path]) -> Sources:
    sources: Sources = {}
    while waiting:
        module, source = waiting.popitem()
        sources[module] = source
        names = imported_names([source.tree], module, source)
        if "import_module" in source.text:  # it may make up the name of any module in a package
            names |= {inner for name in names for inner in _modules_within(name, roots)}
        for name in names - sources.keys():
            if path := _locate(name, roots):
                waiting[name] = _read(path)
    return dict(sorted(sources.items()))


def _modules_within(package: str, roots: Sequence[Path]) -> Iterator[str]:
    path = _locate(package, roots)
    if path is None or path.name != _INIT:
        return
    for file in path.parent.rglob("*.py"):
        parts = file.relative_to(path.parent).with_suffix("").parts
        if all(part.isidentifier() for part in parts):  # unlike an editor's copies
            yield from _with_packages(".".join([package, *parts]).removesuffix(".__init__"))


def _locate(name: str, roots: Sequence[Path]) -> Path | None:
    """A file beside the user's own hides an installed module, as in a script. Nothing else does."""
    top, *inner = name.split(".")
    if top in sys.stdlib_module_names or top == "equirisk":
        return None
    if (roots[0] / f"{top}.py").is_file():
        return None if inner else roots[0] / f"{top}.py"
    root = next((root for root in roots if _module_at(root / top)), None)
    if root is None:
        return None
    elsewhere = PathFinder.find_spec(top)
    if elsewhere and elsewhere.origin:
        is_plain_folder = (root / top).is_dir() and not (root / top / _INIT).is_file()
        if is_plain_folder or is_installed(elsewhere.origin):
            return None
    return _module_at(root.joinpath(top, *inner))


def _module_at(place: Path) -> Path | None:
    """A folder with Python files is a package even without an `__init__.py`."""
    for path in (place / _INIT, place.with_name(f"{place.name}.py")):
        if path.is_file():
            return path
    if any(place.glob("*.py")) or any(place.glob("*/*.py")):
        return place / _INIT
    return None


def _place_in_package(path: Path) -> tuple[str, Path]:
    """The dotted name of a file that has relative imports, and the folder above its package."""
    path = Path(os.path.abspath(path))
    top = path.parent
    while (top.parent / _INIT).is_file() and top.parent != top:
        top = top.parent
    parts = path.relative_to(top.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__"), top.parent


def _read(path: Path) -> Source:
    try:
        is_plain_folder = path.name == _INIT and path.parent.is_dir() and not path.exists()
        text = "" if is_plain_folder else decode_source(path.read_bytes())
        _parsed(text, str(path))
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. It belongs beside the job."
        ) from None
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python: {error}") from None
    return Source(str(path), os.path.abspath(path), text)


@cache
def _parsed(text: str, path: str) -> ast.Module:
    return ast.parse(text, path)
