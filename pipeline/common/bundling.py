"""Pasting the library's own source into one file, so that an export cannot act otherwise."""

import ast
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec, resolve_name
from pathlib import Path


@dataclass(frozen=True)
class Bundle:
    """Source text: the imports from outside probewise, and the definitions that follow them."""

    imports: str
    code: str


@dataclass(frozen=True)
class _Statement:
    module: str
    text: str
    defines: frozenset[str]
    uses: frozenset[str]


def bundle(
    module: str, wanted: Iterable[str], reserved: Iterable[str] = (), imports: Iterable[str] = ()
) -> Bundle:
    """Gather the ``wanted`` names of a module with all that they need, by its relative imports.

    The caller's own code may define the ``reserved`` names, and use the modules in ``imports``.

    Raises:
        RuntimeError: Two modules use one name for different things, or use a ``reserved`` one.
    """
    sources = _Sources()
    sources.add(module)
    kept = sources.needed_for(module, wanted)
    used = {(statement.module, name) for statement in kept for name in statement.uses}
    outside = [entry for key, entry in sources.outside.items() if key in used]
    outside += [(None, ast.alias(name)) for name in imports]
    meanings: dict[str, set[str]] = defaultdict(set, {name: {"the export"} for name in reserved})
    for statement in kept:
        for name in statement.defines:
            meanings[name].add(statement.module)
    for origin, alias in outside:
        meanings[_bound(alias)].add(origin or alias.name.partition(".")[0])
    if clashes := {name: sorted(homes) for name, homes in meanings.items() if len(homes) > 1}:
        raise RuntimeError(f"These names cannot share one file; rename them: {clashes}")
    return Bundle(_import_lines(outside), _sections(kept, sources.titles))


class _Sources:
    """The statements of some modules, each module after those that it imports."""

    def __init__(self) -> None:
        self.statements: list[_Statement] = []
        self.titles: dict[str, str] = {}
        # Both are keyed by (module, name): where an imported name comes from.
        self.inside: dict[tuple[str, str], str] = {}
        self.outside: dict[tuple[str, str], tuple[str | None, ast.alias]] = {}

    def add(self, module: str) -> None:
        if module in self.titles:
            return
        spec = find_spec(module)
        assert spec is not None and spec.origin is not None
        source = Path(spec.origin).read_text(encoding="utf-8")
        tree, lines = ast.parse(source), source.split("\n")
        self.titles[module] = (ast.get_docstring(tree) or module).partition("\n")[0]
        start = 0
        for node in tree.body:
            text, start = "\n".join(lines[start : node.end_lineno]), node.end_lineno or start
            if isinstance(node, ast.Import | ast.ImportFrom):
                self._add_import(module, node)
            elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
                continue
            elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
                if any(isinstance(n, ast.ImportFrom) and n.level for n in ast.walk(node)):
                    raise RuntimeError(f"{module} must have its relative imports at the top.")
                self.statements.append(_Statement(module, text, _defines(node), _uses(node)))

    def _add_import(self, module: str, node: ast.Import | ast.ImportFrom) -> None:
        if isinstance(node, ast.Import) or not node.level:
            origin = node.module if isinstance(node, ast.ImportFrom) else None
            self.outside |= {(module, _bound(alias)): (origin, alias) for alias in node.names}
            return
        if node.module is None or any(alias.asname for alias in node.names):
            raise RuntimeError(f"{module} must import as `from .module import name`.")
        home = resolve_name("." * node.level + node.module, module.rpartition(".")[0])
        self.inside |= {(module, alias.name): home for alias in node.names}
        self.add(home)

    def needed_for(self, module: str, wanted: Iterable[str]) -> list[_Statement]:
        """Return what defines the names, what that uses in turn, and whatever defines nothing."""
        homes = defaultdict(list)
        for statement in self.statements:
            for name in statement.defines:
                homes[statement.module, name].append(statement)
        kept = {statement for statement in self.statements if not statement.defines}
        pending = [(module, name) for name in wanted]
        pending += [(statement.module, name) for statement in kept for name in statement.uses]
        while pending:
            key = pending.pop()
            if key in self.inside:
                pending.append((self.inside[key], key[1]))
            for statement in set(homes[key]) - kept:
                kept.add(statement)
                pending += [(statement.module, name) for name in statement.uses]
        return [statement for statement in self.statements if statement in kept]


def _bound(alias: ast.alias) -> str:
    return alias.asname or alias.name.partition(".")[0]


def _defines(node: ast.stmt) -> frozenset[str]:
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        return frozenset({node.name})
    if not isinstance(node, ast.Assign | ast.AnnAssign):
        return frozenset()
    # Setting an item or an attribute of a name counts as part of its definition.
    targets = node.targets if isinstance(node, ast.Assign) else [node.target]
    return frozenset().union(*map(_uses, targets))


def _uses(node: ast.AST) -> frozenset[str]:
    return frozenset(n.id for n in ast.walk(node) if isinstance(n, ast.Name))


def _import_lines(imports: Iterable[tuple[str | None, ast.alias]]) -> str:
    names: dict[str | None, set[str]] = defaultdict(set)
    for origin, alias in imports:
        names[origin].add(ast.unparse(alias))
    lines = [f"import {name}" for name in sorted(names.pop(None, ()))]
    lines += sorted(f"from {origin} import {', '.join(sorted(names[origin]))}" for origin in names)
    return "\n".join(lines)


def _sections(statements: Iterable[_Statement], titles: dict[str, str]) -> str:
    def blocks() -> Iterator[str]:
        module = None
        for statement in statements:
            if statement.module != module:
                module = statement.module
                yield f"\n\n# --- {titles[module]}\n\n\n{statement.text.lstrip()}"
            else:
                yield statement.text

    return "\n".join(blocks()).strip()
