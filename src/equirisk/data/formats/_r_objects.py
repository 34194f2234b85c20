"""Parse R's serialized objects with rdata, without stopping at those that it does not know."""

import struct
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

_TWO_INTS = struct.Struct(">ii")
_HAS_ATTRIBUTES = 1 << 9
_LATIN1 = 1 << 14
# Type codes of R's serialize.c.
_STRINGS, _WEAK_REFERENCE, _RAW, _NAMED_ENVIRONMENTS, _CONSTANTS = (
    16,
    23,
    24,
    (247, 248),
    (250, 252),
)
_DEEPEST = 20_000  # a workspace is a linked list, which the parser walks by recursion


class Strings(list[tuple[bytes | None, bool]]):
    """Each string's bytes, and whether they are marked as Latin-1."""


class _Parser(ParserXDR):
    def parse_R_object(self, reference_list: Any = None, *more: Any, **options: Any) -> RObject:
        references = [] if reference_list is None else reference_list
        start = self.file.tell()
        in_bytecode = options.get("info_int") in (2, 6, 21, 239, 240, 243, 244)
        flags = 0 if in_bytecode else self.parse_int()
        kind, found = flags & 255, RObject(_info(RObjectType.NIL), None, None)
        if kind == _STRINGS:  # read in bulk, since an object for each string is slow
            found = RObject(_info(RObjectType.STR), self._strings(), None)
        elif kind == _RAW:
            self.file.seek(self.parse_int(), 1)
        elif kind == _WEAK_REFERENCE or kind in _NAMED_ENVIRONMENTS:
            if kind != _WEAK_REFERENCE:
                self.parse_int()
                self._strings()
            references.append(found)
        elif kind not in _CONSTANTS:
            self.file.seek(start)
            return super().parse_R_object(references, *more, **options)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = self.parse_R_object(references)
        return found

    def _strings(self) -> Strings:
        strings, read = Strings(), self.file.read
        for _ in range(self.parse_int()):
            flags, length = _TWO_INTS.unpack(read(8))
            strings.append((None if length < 0 else read(length), bool(flags & _LATIN1)))
        return strings


def parse(raw: bytes) -> RObject:
    unknown = (_info(RObjectType.NIL), None)
    compact: Any = defaultdict(lambda: lambda state: unknown, DEFAULT_ALTREP_MAP)
    body = raw[5:] if raw.startswith(b"RD") else raw
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, _DEEPEST))
    try:
        with warnings.catch_warnings(action="ignore"):
            if not body.startswith(b"X\n"):
                return parse_data(raw, altrep_constructor_dict=compact).object
            parser = _Parser(
                memoryview(body)[2:], expand_altrep=True, altrep_constructor_dict=compact
            )
            return parser.parse_all().object
    finally:
        sys.setrecursionlimit(before)


def pairs(node: RObject | None) -> Iterator[tuple[str, RObject]]:
    """Walk a list of named values: a workspace, or an object's attributes."""
    while node is not None and node.info.type is RObjectType.LIST:
        tag = node.tag and (node.tag.referenced_object or node.tag)
        yield tag.value.value.decode(errors="replace") if tag else "", node.value[0]
        node = node.value[1]


def texts(vector: RObject | None, encoding: str | None = None) -> list[str | None]:
    if vector is None or vector.info.type is not RObjectType.STR:
        return []
    strings = vector.value
    if not isinstance(strings, Strings):
        strings = [(char.value, bool(char.info.gp & _LATIN1 >> 12)) for char in strings]
    decoded = {string: _decode(string[0], string[1], encoding) for string in set(strings)}
    return [decoded[string] for string in strings]


def _decode(raw: bytes | None, is_latin1: bool, encoding: str | None) -> str | None:
    if raw is None:
        return None
    try:
        return raw.decode("latin1" if is_latin1 else "utf-8")
    except UnicodeError:
        return raw.decode(encoding or "cp1252", errors="backslashreplace")


def _info(kind: RObjectType) -> RObjectInfo:
    return RObjectInfo(type=kind, object=False, attributes=False, tag=False, gp=0, reference=0)
