"""From declared options to a function's keywords, signature and docstring."""

import functools
import inspect
import re
from collections.abc import Callable, Collection
from dataclasses import MISSING, Field, dataclass, field, fields
from itertools import chain
from typing import Annotated, Any, TypeVar, get_args, get_origin

from .errors import InputError
from .options import Option, Options, checked, declared, suggestion
from .staging import Updated, staged

R = TypeVar("R")
# These name something to read, wherever they occur. Other options declare their role.
_INPUTS = ("data", "sources", "requests", "policy", "path", "probe_cost")
# A function with a learner has dozens of options. These are shown first, ahead of their groups.
_LEADING = ("probe_cost", "give_up_cost", "maximize", "interruptible", "context", "learner")
SECTIONS = re.compile(r"(?=\n\n(?:Args|Returns|Raises|Warns|Examples):\n)")  # Of a docstring.


class UnknownOption(InputError, TypeError):
    """A keyword that a function does not have."""


@dataclass(frozen=True)
class Offered:
    """An option of a function: the parameter that gets it, its group if any, and its heading."""

    field: Field[Any]
    parameter: str
    group: type[Options] | None = None
    title: str = Options.title

    @property
    def spec(self) -> Option:
        """Its declaration."""
        return declared(self.field)


class _Signature(inspect.Signature):
    """Has every keyword, but prints as ``**options`` those that the docstring lists in groups."""

    grouped: Collection[str] = ()

    def __str__(self) -> str:
        make = inspect.Parameter
        shown = [each for each in self.parameters.values() if each.name not in self.grouped]
        shown += [make("options", make.VAR_KEYWORD)] if self.grouped else []
        return str(inspect.Signature(shown, return_annotation=self.return_annotation))

    def format(self, **_: object) -> str:
        """What help() prints, from Python 3.13 on."""
        return str(self)


@functools.cache
def options_of(function: Callable[..., object]) -> list[Offered]:
    """Return the options that a function's parameters stand for.

    A parameter is a whole group, as ``settings: Settings``; some options of one, as
    ``Annotated[Settings, "seed", "k"]``; or one of its own, as ``Annotated[int, Option(...)]``.
    """
    found = []
    for name, each in inspect.signature(function).parameters.items():
        annotated = get_origin(each.annotation) is Annotated
        kind, *notes = get_args(each.annotation) if annotated else [each.annotation]
        if notes and isinstance(notes[0], Option):
            default = MISSING if each.default is each.empty else each.default
            item: Any = field(default=default, metadata={"option": notes[0]})
            item.name, item.type = name, kind
            found.append(Offered(item, name))
        elif isinstance(kind, type) and issubclass(kind, Options):
            titles = {
                key: base.title
                for base in kind.__mro__
                if issubclass(base, Options)
                for key in inspect.get_annotations(base)
            }
            named = notes[0] if notes and isinstance(notes[0], tuple) else notes
            wanted = [item for item in fields(kind) if not notes or item.name in named]
            found += [Offered(item, name, kind, titles[item.name]) for item in wanted]
    return found


def by_title(function: Callable[..., object], use: str) -> dict[str, list[Offered]]:
    """Return a function's options in "python" or in the "shell" by heading, the main ones first."""
    offered = {o.field.name: o for o in options_of(function) if o.spec.only in (None, use)}
    leading = [name for name in _LEADING if name in offered and "learner" in offered]
    sections = {Options.title: [offered.pop(name) for name in leading]}
    for each in offered.values():
        sections.setdefault(each.title, []).append(each)
    return sections


def _gathered(
    function: Callable[..., object], values: dict[str, Any], shell: bool
) -> dict[str, object]:
    """Return the function's arguments, checked, with single options gathered into their groups."""
    values, groups = dict(values), dict[tuple[str, type[Options]], dict[str, object]]()
    for each in options_of(function):
        name = each.field.name
        if each.group is not None:
            given = groups.setdefault((each.parameter, each.group), {})
            given |= {name: values.pop(name)} if name in values else {}
        elif name in values:
            values[name] = checked(each.field, values[name])
    return values | {name: group.given(given, shell) for (name, group), given in groups.items()}


def called(function: Callable[..., R], values: dict[str, Any], shell: bool) -> R:
    """Call a function with what a user gave. Its inputs and outputs may be URLs."""
    return staged(
        lambda local: function(**_gathered(function, local, shell)), values, _roles(function)
    )


@functools.cache
def _roles(function: Callable[..., object]) -> dict[str, str | Updated]:
    roles: dict[str, str | Updated] = {"out": "local", **dict.fromkeys(_INPUTS, "input")}
    for each in options_of(function):
        if role := each.spec.role:
            roles[each.field.name] = role
    for name, parameter in inspect.signature(function).parameters.items():
        for note in get_args(parameter.annotation):
            if isinstance(note, Updated):
                roles[name] = note
    return roles


def public(positional: str = "") -> Callable[[Callable[..., R]], Callable[..., R]]:
    """Give a function one keyword for each of its options, and refuse any other by name.

    The function as it was written stays at hand as ``__wrapped__``.

    Args:
        positional: The options in groups that may also be given by position, in order.
    """

    def decorate(function: Callable[..., R]) -> Callable[..., R]:
        signature, name = _spelled_out(function, positional.split()), function.__name__

        @functools.wraps(function)
        def call(*arguments: object, **keywords: object) -> R:
            for key in keywords:
                if key not in signature.parameters:
                    hint = suggestion(key, signature.parameters) or f" help({name}) lists them."
                    raise UnknownOption(f"{key!r} is not an option of {name}.{hint}")
            given = signature.bind(*arguments, **keywords).arguments
            return called(function, given, shell=False)

        vars(call)["__signature__"] = signature
        call.__doc__ = _documented(function)
        return call

    return decorate


def _spelled_out(function: Callable[..., object], positional: list[str]) -> _Signature:
    written, make = inspect.signature(function), inspect.Parameter
    homes = {each.parameter for each in options_of(function)}
    sections, spelled = by_title(function, "python"), {}
    for each in chain(*sections.values()):
        item = each.field
        in_group = make.POSITIONAL_OR_KEYWORD if item.name in positional else make.KEYWORD_ONLY
        kind = in_group if each.group else written.parameters[item.name].kind
        default = make.empty if item.default is MISSING else item.default
        spelled[item.name] = make(item.name, kind, default=default, annotation=item.type)
    own = [
        spelled.pop(name) if name in homes else each.replace(annotation=_plain(each.annotation))
        for name, each in written.parameters.items()
        if name not in homes or (name in spelled and each.kind is not each.KEYWORD_ONLY)
    ]
    every = sorted([*own, *map(spelled.pop, positional), *spelled.values()], key=lambda p: p.kind)
    signature = _Signature(every, return_annotation=written.return_annotation)
    main = {each.field.name for each in sections[Options.title]}
    signature.grouped = {name for name in spelled if spelled[name].default is not make.empty} - main
    return signature


def _plain(annotation: Any) -> Any:
    return get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation


def _documented(function: Callable[..., object]) -> str:
    """Return the docstring with the main options among its arguments, and the others below."""
    parts = SECTIONS.split(inspect.cleandoc(function.__doc__ or ""))
    arguments = parts.pop(1) if parts[1:] and parts[1].startswith("\n\nArgs:") else ""
    for title, options in by_title(function, "python").items():
        if title != Options.title or (options and not arguments):
            arguments += f"\n\n{'Args' if title == Options.title else title}:"
        for each in options:
            choices = ", ".join(map(repr, each.spec.choices))
            arguments += f"\n    {each.field.name}: {each.spec.help}"
            arguments += f" One of {choices}." if choices else ""
            default = each.field.default
            arguments += f" By default {default!r}." if default and default is not MISSING else ""
    return "".join([parts[0], arguments, *parts[1:]])
