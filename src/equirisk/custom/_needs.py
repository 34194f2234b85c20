"""Find the part of a user's sources that one function needs, so that no other edit counts.

Where the text leaves doubt, a statement counts. What this reading misses, such as a function that
changes a global variable when another is defined, is left to the check of stored replicates.
"""

import ast
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from equirisk.custom._sources import Sources, imported_names

# With one of these, a file may reach any of its names without spelling it.
_REACH_ANY_MODULE = {"modules", "import_module"}
_REACH_ANY_NAME = {"globals", "vars", "locals", "eval", "exec", *_REACH_ANY_MODULE}
_Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef


@dataclass(frozen=True)
class Needs:
    content: dict[str, Any]  # plain data for each module, free of comments and layout
    libraries: tuple[str, ...]  # the other modules that it imports, by their top-level names
    knows_its_place: bool  # it uses `__file__`, so equal text elsewhere may do something else


def needs_of(function: str, main: str, sources: Sources) -> Needs:
    """Of the function's own file, only what it uses counts. Its modules count whole."""
    needed = {main: _needed_statements(function, sources[main].tree.body)}
    waiting, libraries = [main], set[str]()
    while waiting:
        module = waiting.pop()
        for name in imported_names(needed[module], module, sources[module]):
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


def _needed_statements(function: str, body: list[ast.stmt]) -> list[ast.stmt]:
    statements = [part for whole in body if not _never_runs(whole) for part in _one_by_one(whole)]
    own_names = {name for s in statements if not _is_import(s) for name in _defines(s)}
    used_anywhere = _names(body)

    def acts_by_itself(statement: ast.stmt) -> bool:
        defined = _defines(statement)
        if _is_import(statement):  # an import whose name nobody uses is there for its effect
            return not defined & used_anywhere
        return not defined or bool(_names(_calls_on_loading(statement)) & own_names)

    needed = {statement for statement in statements if acts_by_itself(statement)}
    while True:
        wanted = _names(needed) | {function}
        if wanted & _REACH_ANY_NAME:
            return statements
        more = {statement for statement in statements if _defines(statement) & wanted} - needed
        if not more:
            return [statement for statement in statements if statement in needed]
        needed |= more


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


def _calls_on_loading(statement: ast.stmt) -> list[ast.expr]:
    """What a definition calls as the file loads. The file's own functions may note that."""
    if isinstance(statement, ast.ClassDef):
        return [*statement.decorator_list, *statement.bases]
    if isinstance(statement, _Definition):
        return statement.decorator_list
    return [node for node in ast.walk(statement) if isinstance(node, ast.Call)]


def _names(nodes: Iterable[ast.AST]) -> set[str]:
    names = set()
    for node in (inner for outer in nodes for inner in ast.walk(outer)):
        if isinstance(node, ast.Name):
            names.add(node.id)
        elif isinstance(node, ast.Attribute) and node.attr in _REACH_ANY_MODULE:
            names.add(node.attr)
    return names


def _plain(node: Any) -> Any:
    """Unlike `ast.dump`, this leaves out the empty fields that each Python release adds."""
    if isinstance(node, list):
        return [_plain(item) for item in node]
    if isinstance(node, ast.AST):
        filled = {name: value for name, value in ast.iter_fields(node) if value not in (None, [])}
        return [type(node).__name__, {name: _plain(value) for name, value in filled.items()}]
    return repr(node)
