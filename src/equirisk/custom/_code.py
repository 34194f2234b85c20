"""A user's function in a form that can be hashed, sent to a worker, and loaded only when needed."""

import hashlib
import os
from copy import copy
from importlib.util import find_spec
from pathlib import Path

from equirisk._errors import InputError
from equirisk.core._streams import digest
from equirisk.custom._files import Files
from equirisk.custom._needs import needs_of
from equirisk.custom._sources import MAIN, Sources, imported_names, read_file, read_module

_HASH_BYTES = 16


class Code:
    """`label` is the function as a job names it. It is in `sources`, `pickled`, or installed."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.content_hash = ""  # it changes with any edit to what the function uses
        self.former_hash = ""  # the one that format version 2 stored
        self.module = label.rpartition(":")[0]
        self.sources: Sources = {}
        self.pickled = b""
        self.installed_as = ""  # its hash, which workers must find too, if it is neither
        self.libraries: tuple[str, ...] = ()  # the top-level modules that it imports
        self.files: Files | None = None
        self.time_limit: float | None = None

    @classmethod
    def of(cls, given: object, folder: Path | None = None) -> "Code":
        """Read "file.py:name", "package.module:name" or a callable. Nothing of a file is run."""
        if isinstance(given, Code):
            return given
        if callable(given):
            return _of_callable(given)
        place, _, name = str(given).rpartition(":")
        if not (isinstance(given, str) and place and name.isidentifier()):
            raise InputError(
                f'{given!r} names no function. Write "mine.py:name" or "package.module:name".'
            )
        code, folder = cls(given), folder or Path()
        path = folder / Path(f"{place.removesuffix('.py')}.py").expanduser()
        if place.endswith(".py") or path.is_file():
            code.module, code.sources = read_file(path, folder)
            code.former_hash = _hash(name, _file_and_neighbours(code.module, code.sources))
        elif all(part.isidentifier() for part in place.split(".")):
            code.sources = read_module(place, folder)
            code.former_hash = installed_hash(code)

        if code.sources:
            needs = needs_of(name, code.module, code.sources)
            where = place if needs.knows_its_place else code.module
            code.content_hash = _hash(name, needs.content, where)
            code.libraries = needs.libraries
        elif code.former_hash:
            code.content_hash, code.installed_as = _hash(code.former_hash, place), code.former_hash
            code.libraries = (place.partition(".")[0],)
        else:
            raise InputError(
                f"There is no module {place!r} here. Install it, put it beside the job, or name a "
                'file as in "mine.py:name".'
            )
        return code

    def declared(self, files: Files | None, time_limit: float | None) -> "Code":
        """A copy with what the job says of the function. The time limit decides no number."""
        code = copy(self)
        code.files, code.time_limit = files, time_limit
        if files:
            code.content_hash = code.former_hash = _hash(self.content_hash, files.content)
        return code

    @property
    def name(self) -> str:
        return self.label.rpartition(":")[2]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self.content_hash == other.content_hash

    def __hash__(self) -> int:
        return hash(self.content_hash)

    def __repr__(self) -> str:
        return repr(self.label)


def names_code(test: object) -> bool:
    return not isinstance(test, str) or ":" in test or test.endswith(".py")


def installed_hash(code: Code) -> str:
    """Hash every Python file of the top-level package without importing it; "" if there is none."""
    try:
        spec = find_spec(code.module.partition(".")[0])
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        return ""
    if folders := spec.submodule_search_locations:
        files = sorted(file for folder in folders for file in Path(folder).rglob("*.py"))
    else:
        files = [Path(str(spec.origin))]
    content = b"".join(file.read_bytes() for file in files if file.is_file())
    return _hash(code.name, hashlib.blake2b(content).hexdigest())


def _of_callable(function: object) -> Code:
    from equirisk.custom._callables import freeze

    frozen = freeze(function)
    code = Code(frozen.label)
    code.content_hash, code.former_hash = _hash(frozen.content), _hash(frozen.former_content)
    code.pickled, code.libraries = frozen.pickled, frozen.libraries
    return code


def _file_and_neighbours(main: str, sources: Sources) -> dict[str, str]:
    """Format version 2 hashed the text of a file, and of those beside it that it imports."""
    folder = os.path.dirname(sources[main].path)
    texts, waiting = {MAIN: sources[main].text}, [main]
    while waiting:
        module = waiting.pop()
        for name in imported_names([sources[module].tree], module, sources[module]):
            is_neighbour = name in sources and os.path.dirname(sources[name].path) == folder
            if is_neighbour and name not in texts:
                texts[name] = sources[name].text
                waiting.append(name)
    return texts


def _hash(*content: object) -> str:
    return digest(*content, size=_HASH_BYTES).hex()
