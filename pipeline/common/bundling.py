"""Pasting the library's own source into one file, so that an export cannot act otherwise.

Only the code that can be reached is kept, without its docstrings, comments and type hints. A
method can be reached if its name is mentioned anywhere in the code that is kept.
"""

import ast
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from copy import copy
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path

_Function = ast.FunctionDef | ast.AsyncFunctionDef
_Import = ast.Import | ast.ImportFrom


@dataclass(frozen=True, eq=False)
class _Piece:
    """A statement at the top of a module. A class's methods are taken out of its ``node``."""

    module: str
    node: ast.stmt
    defines: set[str]
    methods: list[_Function] = field(default_factory=list)


_Scope = dict[str, list[_Piece]]  # For each name in a module, the pieces that define it.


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
    scopes: dict[str, _Scope] = {}
    pieces = [piece for module in modules for piece in _load(module, scopes, without)]
    kept, homes = _reached(pieces, scopes, public), {name: {"the export"} for name in reserved}
    imports, sections = defaultdict(set), defaultdict(list)
    for piece in filter(kept.__contains__, pieces):
        node, home = piece.node, piece.module
        if isinstance(node, ast.ClassDef):
            body = [*node.body, *filter(kept.__contains__, piece.methods)]
            node.body = sorted(body, key=lambda each: each.lineno) or [ast.Pass()]
        # What a function imports from the library is in the same file.
        text = re.sub(r"\n *from \..*", "", ast.unparse(node)).replace("\n\n", "\n")
        if isinstance(node, _Import):
            start, _, name = text.partition("import ")
            imports[start].add(name)
            home = text.split()[1].partition(".")[0]
        else:
            sections[home].append(text)
        for name in piece.defines:
            homes.setdefault(name, set()).add(home)
    if clashes := {name: sorted(found) for name, found in homes.items() if len(found) > 1}:
        raise RuntimeError(f"These names cannot share one file; rename them: {clashes}")
    lines = [f"{start}import {', '.join(sorted(imports[start]))}" for start in sorted(imports)]
    for home, texts in sections.items():
        lines += ["", f"# {home}", *texts]
    return "\n".join(lines)


def _load(module: str, scopes: dict[str, _Scope], without: frozenset[str]) -> Iterator[_Piece]:
    """Yield a module's pieces, after those of the modules that it imports, and fill its scope."""
    if module in scopes:
        return
    scope = scopes[module] = defaultdict(list)
    spec = find_spec(module)
    assert spec is not None and spec.origin is not None
    tree = ast.parse(Path(spec.origin).read_bytes())
    tree.body = [node for node in tree.body if "TYPE_CHECKING" not in _variables(node)]
    for node in ast.walk(tree):
        _strip(node)
        if isinstance(node, ast.ImportFrom) and node.level:
            source = resolve_name("." * node.level + (node.module or ""), spec.parent)
            yield from _load(source, scopes, without)
            for alias in node.names:
                if alias.asname or alias.name not in scopes[source]:
                    raise RuntimeError(f"{module} must import as `from .module import name`.")
                scope[alias.name] = scopes[source][alias.name]
    for piece in (piece for node in tree.body for piece in _pieces(module, node, without)):
        for name in piece.defines:
            scope[name].append(piece)
        yield piece


def _strip(node: ast.AST) -> None:
    """Take out a docstring, and a function's type hints unless MLflow reads them."""
    if isinstance(node, ast.Module | ast.ClassDef | _Function) and ast.get_docstring(node):
        node.body = node.body[1:] or [ast.Pass()] * isinstance(node, _Function)
    if isinstance(node, _Function) and node.name != "predict":
        node.returns = None
        for argument in (each for each in ast.walk(node.args) if isinstance(each, ast.arg)):
            argument.annotation = None


def _pieces(module: str, node: ast.stmt, without: frozenset[str]) -> Iterator[_Piece]:
    if isinstance(node, _Import):
        for alias in () if getattr(node, "level", 0) else node.names:
            alone = copy(node)
            alone.names = [alias]
            yield _Piece(module, alone, {alias.asname or alias.name.partition(".")[0]})
    elif isinstance(node, ast.ClassDef):
        if node.name in without:
            node.body = [*filter(_is_kind, node.body), *ast.parse("__new__ = _left_out").body]
        methods = [each for each in node.body if isinstance(each, _Function)]
        node.body = [each for each in node.body if each not in methods]
        yield _Piece(module, node, {node.name}, methods)
    elif isinstance(node, _Function):
        stand_in = ast.parse(f"{node.name} = _left_out").body[0]
        yield _Piece(module, stand_in if node.name in without else node, {node.name})
    else:  # Setting an item or an attribute of a name counts as part of its definition.
        targets = [node.target] if hasattr(node, "target") else getattr(node, "targets", [])
        yield _Piece(module, node, set().union(*map(_variables, targets)))


def _reached(
    pieces: list[_Piece], scopes: dict[str, _Scope], public: Collection[str]
) -> set[_Piece | _Function]:
    """Return the public classes with their public methods, and whatever those use in turn."""
    kept: set[_Piece | _Function] = set()
    mentioned: set[str] = set()

    def keep(part: _Piece | _Function, module: str) -> None:
        kept.add(part)
        root = part.node if isinstance(part, _Piece) else part
        for name in _variables(root):
            for piece in scopes[module].get(name, ()):
                if piece not in kept:
                    keep(piece, piece.module)
        mentioned.update(_attributes(root))

    for piece in pieces:
        body = piece.node.body if isinstance(piece.node, ast.ClassDef) else None
        is_public = body is not None and not piece.defines.isdisjoint(public)
        if is_public or not piece.defines or any(map(_is_kind, body or ())):
            keep(piece, piece.module)
        for method in piece.methods:
            if is_public and not method.name.startswith("_"):
                keep(method, piece.module)
    while due := [
        (method, piece.module)
        for piece in filter(kept.__contains__, pieces)
        for method in piece.methods
        if method not in kept and (method.name in mentioned or method.name.endswith("__"))
    ]:
        for method, module in due:
            keep(method, module)
    return kept


def _is_kind(node: ast.stmt) -> bool:
    return isinstance(node, ast.Assign) and "kind" in _variables(node)


def _attributes(root: ast.AST) -> Iterator[str]:
    """Yield what may name a method: an attribute, a text for getattr, or a name in a class."""
    for node in ast.walk(root):
        if isinstance(node, ast.Attribute | ast.Constant):
            yield node.attr if isinstance(node, ast.Attribute) else str(node.value)
    yield from _variables(root) if isinstance(root, ast.ClassDef) else ()


def _variables(node: ast.AST) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
