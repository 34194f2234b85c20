"""Find the part of a user's sources that one function needs, so that no other edit counts.

A statement counts if the function uses what it defines, or if it may act on that as the file loads.
What this reading misses, such as a list that is changed by a function to which it is passed, is
left to the check of stored replicates.
"""

import ast
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

from equirisk.custom._sources import Sources, imported_names

# With one of these, a file may reach any of its names without spelling it.
_REACH_ANY_MODULE = {"modules", "import_module"}
_REACH_ANY_NAME = {"globals", "vars", "locals", "eval", "exec", *_REACH_ANY_MODULE}
_SETTER = re.compile(r"(^|\.)(set_?[a-z]\w*|seed)$")  # as in `old = np.seterr(all="raise")`
_Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef


@dataclass(frozen=True)
class Needs:
    content: dict[str, Any]  # plain data for each module, free of comments and layout
    libraries: tuple[str, ...]  # the other modules that it imports, by their top-level names
    knows_its_place: bool  # it uses `__file__`, so equal text elsewhere may do something else


def needs_of(function: str, main: str, sources: Sources) -> Needs:
    """Of the function's own file, only what it uses counts. Its modules count whole."""

    def imports_own(statement: ast.stmt) -> bool:
        names = imported_names([statement], main, sources[main])
        return _is_import(statement) and not names.isdisjoint(sources)

    needed = {main: _needed_statements(function, sources[main].tree.body, imports_own)}
    waiting, libraries = [main], set[str]()
    while waiting:
        module = waiting.pop()
        names = imported_names(needed[module], module, sources[module])
        if "import_module" in _names(needed[module]):
            names |= sources.keys()
        for name in names:
            if name in sources and needed.get(name) is not sources[name].tree.body:
                needed[name] = sources[name].tree.body
                waiting.append(name)
            elif name.partition(".")[0] not in sources:
                libraries.add(name.partition(".")[0])
    return Needs(
        {module: _plain(statements) for module, statements in needed.items()},
        tuple(sorted(libraries)),
        any("__file__" in _names(statements) for statements in needed.values()),
    )


def _needed_statements(
    function: str, body: list[ast.stmt], imports_own: Callable[[ast.stmt], bool]
) -> list[ast.stmt]:
    statements = [part for whole in body if not _never_runs(whole) for part in _one_by_one(whole)]
    read_anywhere = _names(body, only_read=True)

    def is_there_for_its_effect(statement: ast.stmt) -> bool:
        defined = _defines(statement)
        if not defined or defined & {"*", "_"}:
            return True
        if isinstance(statement, ast.Import):
            return imports_own(statement) and defined.isdisjoint(read_anywhere)
        return any(_SETTER.search(ast.unparse(called)) for called in _called_on_loading(statement))

    def may_change_what_is_needed(statement: ast.stmt) -> bool:
        reached = _with_definitions(_names(_called_on_loading(statement)), statements)
        return any(
            imports_own(other) or _sets_a_global(other) or (other in needed and _can_change(other))
            for other in reached
        )

    needed: set[ast.stmt] = set()
    more = set(filter(is_there_for_its_effect, statements))
    while True:
        needed |= more | _with_definitions(_names(more) | {function}, statements)
        if _names(needed) & _REACH_ANY_NAME:
            return statements
        more = set(filter(may_change_what_is_needed, statements)) - needed
        if not more:
            return [statement for statement in statements if statement in needed]


def _with_definitions(names: set[str], statements: list[ast.stmt]) -> set[ast.stmt]:
    """The statements that define these names, or the names that those use in turn."""
    found: set[ast.stmt] = set()
    while names:
        more = {statement for statement in statements if _defines(statement) & names} - found
        found, names = found | more, _names(more)
    return found


def _never_runs(statement: ast.stmt) -> bool:
    """A docstring, or the part of a file that runs only as a script."""
    if isinstance(statement, ast.If) and not statement.orelse:
        return ast.unparse(statement.test) == "__name__ == '__main__'"
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _one_by_one(statement: ast.stmt) -> list[ast.stmt]:
    if isinstance(statement, ast.Import):
        return [ast.Import([alias]) for alias in statement.names]
    if isinstance(statement, ast.ImportFrom):
        return [ast.ImportFrom(statement.module, [a], statement.level) for a in statement.names]
    return [statement]


def _is_import(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Import | ast.ImportFrom)


def _can_change(statement: ast.stmt) -> bool:
    """Whether a call may alter what it defines. A function, a library or a number stays."""
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        return not isinstance(statement.value, ast.Constant)
    return not (_is_import(statement) or isinstance(statement, ast.FunctionDef))


def _sets_a_global(statement: ast.stmt) -> bool:
    return any(isinstance(node, ast.Global) for node in ast.walk(statement))


@cache
def _defines(statement: ast.stmt) -> set[str]:
    """The names that a statement defines, if that is all it does."""
    if isinstance(statement, _Definition):
        return {statement.name}
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return {alias.asname or alias.name.partition(".")[0] for alias in statement.names}
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        parts = (node for target in targets for node in ast.walk(target))
        if not any(isinstance(node, ast.Attribute | ast.Subscript) for node in parts):
            return _names(targets)
    return set()


def _called_on_loading(statement: ast.stmt) -> list[ast.expr]:
    """What a definition calls as the file loads. A decorator or a base class may keep a list."""
    if isinstance(statement, ast.ClassDef):
        return [*statement.decorator_list, *statement.bases]
    if isinstance(statement, _Definition):
        return statement.decorator_list
    return [node.func for node in ast.walk(statement) if isinstance(node, ast.Call)]


def _names(nodes: Iterable[ast.AST], only_read: bool = False) -> set[str]:
    names = set()
    for node in (inner for outer in nodes for inner in ast.walk(outer)):
        if isinstance(node, ast.Name) and (isinstance(node.ctx, ast.Load) or not only_read):
            names.add(node.id)
        elif isinstance(node, ast.Attribute) and node.attr in _REACH_ANY_MODULE:
            names.add(node.attr)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            names.update(_names_in_text(node.value))
    return names


def _names_in_text(text: str) -> list[str]:
    """Libraries look up the names in a formula, "y ~ spline(x)", and in a query, "x > @LIMIT"."""
    if "~" in text:
        return re.findall(r"\w+", text)
    return re.findall(r"@(\w+)", text)


def _plain(node: Any) -> Any:
    """Unlike `ast.dump`, this leaves out the empty fields that each Python release adds."""
    if isinstance(node, list):
        return [_plain(item) for item in node]
    if isinstance(node, ast.AST):
        filled = {name: value for name, value in ast.iter_fields(node) if value not in (None, [])}
        return [type(node).__name__, {name: _plain(value) for name, value in filled.items()}]
    return repr(node)
