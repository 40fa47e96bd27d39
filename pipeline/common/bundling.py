"""Pasting the library's own source into one file, so that an export cannot act otherwise.

Only the code that can be reached is kept, without its docstrings, comments and type hints. A
method can be reached if its name is mentioned anywhere in the code that is kept.
"""

import ast
from collections import defaultdict
from collections.abc import Collection, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path

_Function = ast.FunctionDef | ast.AsyncFunctionDef


@dataclass(frozen=True, eq=False)
class _Piece:
    """A statement of a module, or a method of the class ``owner``.

    Attributes:
        source: For a relative import, the module that the one name in ``defines`` comes from.
    """

    module: str
    node: ast.stmt
    defines: set[str]
    owner: "_Piece | None" = None
    source: str | None = None


@cache
def bundle(
    modules: tuple[str, ...],
    public: tuple[str, ...],
    reserved: tuple[str, ...] = (),
    without: frozenset[str] = frozenset(),
) -> str:
    """Return the ``public`` classes that some modules define or import, with all that they need.

    Those that a file names by their ``kind`` are kept too. A function in ``without`` becomes
    ``_left_out``, which the caller defines, and so does the ``__new__`` of a class.

    Raises:
        RuntimeError: Two modules use one name for different things, or use a ``reserved`` one.
    """
    seen: set[str] = set()
    pieces = [piece for module in modules for piece in _pieces(module, seen, without)]
    reached, homes = _reached(pieces, public), {name: {"the export"} for name in reserved}
    imports, sections = defaultdict(set), defaultdict(list)
    for piece in (each for each in pieces if each in reached and each.source is None):
        if piece.owner is not None:
            assert isinstance(piece.owner.node, ast.ClassDef)
            piece.owner.node.body.append(piece.node)
            continue
        if isinstance(piece.node, ast.Import | ast.ImportFrom):
            start, _, name = (line := ast.unparse(piece.node)).partition("import ")
            imports[start].add(name)
            home = line.split()[1].partition(".")[0]
        else:
            sections[home := piece.module].append(piece.node)
        for name in piece.defines:
            homes.setdefault(name, set()).add(home)
    if clashes := {name: sorted(found) for name, found in homes.items() if len(found) > 1}:
        raise RuntimeError(f"These names cannot share one file; rename them: {clashes}")
    lines = [f"{start}import {', '.join(sorted(imports[start]))}" for start in sorted(imports)]
    for home, nodes in sections.items():
        lines += ["", f"# {home}", *map(_text, nodes)]
    return "\n".join(lines)


def _text(node: ast.stmt) -> str:
    if isinstance(node, ast.ClassDef):
        node.body = sorted(node.body, key=lambda each: each.lineno) or [ast.Pass()]
    return ast.unparse(node).replace("\n\n", "\n")


def _pieces(module: str, seen: set[str], without: frozenset[str]) -> Iterator[_Piece]:
    """Yield the pieces of a module, after those of the modules that it imports."""
    if module in seen:
        return
    seen.add(module)
    spec = find_spec(module)
    assert spec is not None and spec.origin is not None
    for node in _bare(ast.parse(Path(spec.origin).read_bytes())).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            source = resolve_name("." * node.level + (node.module or ""), spec.parent)
            yield from _pieces(source, seen, without)
            if node.module is None or any(alias.asname for alias in node.names):
                raise RuntimeError(f"{module} must import as `from .module import name`.")
            yield from (_Piece(module, node, {each.name}, source=source) for each in node.names)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                alone = copy(node)
                alone.names = [alias]
                yield _Piece(module, alone, {alias.asname or alias.name.partition(".")[0]})
        elif isinstance(node, ast.ClassDef):
            if node.name in without:
                node.body = [
                    *filter(_names_kind, node.body),
                    *ast.parse("__new__ = _left_out").body,
                ]
            methods = [each for each in node.body if isinstance(each, _Function)]
            node.body = [each for each in node.body if each not in methods]
            yield (owner := _Piece(module, node, {node.name}))
            yield from (_Piece(module, each, {each.name}, owner) for each in methods)
        elif isinstance(node, _Function):
            stand_in = ast.parse(f"{node.name} = _left_out").body[0]
            yield _Piece(module, stand_in if node.name in without else node, {node.name})
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            # Setting an item or an attribute of a name counts as part of its definition.
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            yield _Piece(module, node, set().union(*map(_variables, targets)))
        else:
            yield _Piece(module, node, set())


def _bare(tree: ast.Module) -> ast.Module:
    """Take out the docstrings, and the type hints of functions but those that MLflow reads.

    Relative imports move to the top, also from within a function.
    """
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | _Function) and ast.get_docstring(node):
            node.body = node.body[1:] or [ast.Pass()] * isinstance(node, _Function)
        if isinstance(node, _Function) and node.name != "predict":
            node.returns = None
            for argument in (each for each in ast.walk(node.args) if isinstance(each, ast.arg)):
                argument.annotation = None
    tree.body = [n for n in tree.body if "TYPE_CHECKING" not in _variables(n)]
    hoister = _Hoister()
    hoister.visit(tree)
    tree.body[:0] = hoister.imports
    return tree


def _names_kind(node: ast.stmt) -> bool:
    return isinstance(node, ast.Assign) and "kind" in _variables(node)


class _Hoister(ast.NodeTransformer):
    def __init__(self) -> None:
        self.imports: list[ast.stmt] = []

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.stmt | None:
        self.imports += [node] if node.level else []
        return None if node.level else node


def _reached(pieces: list[_Piece], public: Collection[str]) -> set[_Piece]:
    """Return the public classes with their public methods, and whatever those use in turn."""
    kept: set[_Piece] = set()
    variables: dict[str, set[str]] = defaultdict(set)  # Those that are used, by module.
    attributes: set[str] = set()

    def is_needed(piece: _Piece) -> bool:
        if piece.owner is not None:
            (name,) = piece.defines
            is_public = not name.startswith("_") and not piece.owner.defines.isdisjoint(public)
            return piece.owner in kept and (is_public or name.endswith("__") or name in attributes)
        node = piece.node
        if isinstance(node, ast.ClassDef) and (
            node.name in public or any(map(_names_kind, node.body))
        ):
            return True
        return not piece.defines or not piece.defines.isdisjoint(variables[piece.module])

    while found := [piece for piece in pieces if piece not in kept and is_needed(piece)]:
        kept.update(found)
        for piece in found:
            if piece.source is not None:
                variables[piece.source] |= piece.defines
                continue
            variables[piece.module] |= (used := _variables(piece.node))
            if isinstance(piece.node, ast.ClassDef):  # Its body names its methods bare.
                attributes |= used
            for node in ast.walk(piece.node):
                if isinstance(node, ast.Attribute):
                    attributes.add(node.attr)
                elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                    attributes.add(node.value)  # It may be given to getattr.
    return kept


def _variables(node: ast.AST) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
