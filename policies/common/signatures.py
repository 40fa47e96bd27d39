"""From declared options to a function's keywords, signature and docstring."""

import functools
import inspect
import re
from collections.abc import Callable, Collection
from dataclasses import MISSING, fields
from inspect import Parameter
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin

from .errors import InputError
from .options import Option, Options, declared, suggestion
from .staging import Updated, staged

R = TypeVar("R")
Function = Callable[..., object]
# These name something to read, wherever they occur. Other options declare their role.
_INPUTS = ("data", "sources", "requests", "policy", "path", "probe_cost")
# A function with a learner has dozens of options. These are shown first, ahead of their groups.
_LEADING = ("probe_cost", "give_up_cost", "maximize", "interruptible", "context", "learner")
_FEW = 4  # So few options of a group need no heading of their own.
SECTIONS = re.compile(r"(?=\n\n(?:Args|Returns|Raises|Warns|Examples):\n)")  # Of a docstring.


class UnknownOption(InputError, TypeError):
    """A keyword that a function does not have."""


class Offered(NamedTuple):
    """An option of a function, with its heading, the parameter that gets it, and any group."""

    keyword: Parameter
    spec: Option
    title: str
    parameter: str
    group: type[Options] | None = None


class _Signature(inspect.Signature):
    """Has every keyword, but prints as ``**options`` those that the docstring lists in groups."""

    grouped: Collection[str] = ()

    def __str__(self) -> str:
        shown = [each for each in self.parameters.values() if each.name not in self.grouped]
        shown += [Parameter("options", Parameter.VAR_KEYWORD)] if self.grouped else []
        return str(inspect.Signature(shown, return_annotation=self.return_annotation))

    def format(self, **_: object) -> str:
        """What help() prints, from Python 3.13 on."""
        return str(self)


def _unpacked(annotation: Any) -> tuple[Any, ...]:
    """Return a type, and then whatever it is annotated with."""
    return get_args(annotation) if get_origin(annotation) is Annotated else (annotation,)


@functools.cache
def options_of(function: Function) -> dict[str, Offered]:
    """Return the options that a function's parameters stand for, by name.

    A parameter is a whole group, as ``settings: Settings``; some options of one, as
    ``Annotated[Settings, "seed", "k"]``; or one of its own, as ``Annotated[int, Option(...)]``.
    """
    found = {}
    for name, each in inspect.signature(function).parameters.items():
        kind, *notes = _unpacked(each.annotation)
        if notes and isinstance(spec := notes[0], Option):
            title = spec.title or Options.title
            found[name] = Offered(each.replace(annotation=kind), spec, title, name)
        elif isinstance(kind, type) and issubclass(kind, Options):
            chosen = notes[0] if notes and isinstance(notes[0], tuple) else notes
            for item in (item for item in fields(kind) if not chosen or item.name in chosen):
                keyword = Parameter(item.name, Parameter.KEYWORD_ONLY, annotation=item.type)
                if item.default is not MISSING:
                    keyword = keyword.replace(default=item.default)
                title = Options.title if 0 < len(chosen) <= _FEW else kind.title_of(item)
                found[item.name] = Offered(keyword, declared(item), title, name, kind)
    return found


def by_title(function: Function, use: str) -> dict[str, list[Offered]]:
    """Return a function's options in "python" or in the "shell" by heading, the main ones first."""
    offered = {name: o for name, o in options_of(function).items() if o.spec.only in (None, use)}
    leading = [name for name, each in offered.items() if each.keyword.default is Parameter.empty]
    leading += [name for name in _LEADING if name in offered and "learner" in offered]
    sections = {Options.title: [offered.pop(name) for name in leading]}
    for each in offered.values():
        sections.setdefault(each.title, []).append(each)
    return sections


def arguments_of(function: Function) -> list[Parameter]:
    """Return the parameters of a function that stand for no option."""
    taken = {each.parameter for each in options_of(function).values()}
    return [p for p in inspect.signature(function).parameters.values() if p.name not in taken]


def called(function: Callable[..., R], values: dict[str, Any], shell: bool) -> R:
    """Call a function with what a user gave. Its inputs and outputs may be URLs."""
    roles: dict[str, str | Updated] = {"out": "local", **dict.fromkeys(_INPUTS, "input")}
    roles |= {name: o.spec.role for name, o in options_of(function).items() if o.spec.role}
    for each in arguments_of(function):
        if isinstance(note := _unpacked(each.annotation)[-1], Updated):
            roles[each.name] = note
    return staged(lambda local: function(**_gathered(function, local, shell)), values, roles)


def _gathered(function: Function, values: dict[str, Any], shell: bool) -> dict[str, object]:
    """Return the function's arguments, checked, with single options gathered into their groups."""
    values = dict(values)
    groups: dict[tuple[str, type[Options]], dict[str, object]] = {}
    for name, (keyword, spec, _, parameter, group) in options_of(function).items():
        if group is not None:
            given = groups.setdefault((parameter, group), {})
            given |= {name: values.pop(name)} if name in values else {}
        elif name in values:
            values[name] = spec.checked(name, values[name], keyword.annotation, keyword.default)
    return values | {name: group.given(given, shell) for (name, group), given in groups.items()}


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
            return called(function, signature.bind(*arguments, **keywords).arguments, shell=False)

        vars(call)["__signature__"] = signature
        call.__doc__ = _documented(function)
        return call

    return decorate


def _spelled_out(function: Function, positional: list[str]) -> _Signature:
    written, sections = inspect.signature(function), by_title(function, "python")
    keywords = {o.keyword.name: o.keyword for options in sections.values() for o in options}
    plain = {
        p.name: p.replace(annotation=_unpacked(p.annotation)[0]) for p in arguments_of(function)
    }
    # What may come by position keeps the place at which it was written.
    placed = plain | {k: p for k, p in keywords.items() if p.kind is not Parameter.KEYWORD_ONLY}
    every = [placed[name] for name in written.parameters if name in placed]
    every += [keywords.pop(n).replace(kind=Parameter.POSITIONAL_OR_KEYWORD) for n in positional]
    every += [each for name, each in keywords.items() if name not in placed]
    every.sort(key=lambda each: each.kind)
    signature = _Signature(every, return_annotation=written.return_annotation)
    main = next(filter(None, sections.values()), [])  # With no main options, the first group.
    signature.grouped = keywords.keys() - {each.keyword.name for each in main}
    return signature


def _documented(function: Function) -> str:
    """Return the docstring with the main options among its arguments, and the others below."""
    parts = SECTIONS.split(inspect.cleandoc(function.__doc__ or ""))
    arguments = parts.pop(1) if parts[1:] and parts[1].startswith("\n\nArgs:") else ""
    for title, options in by_title(function, "python").items():
        if title != Options.title or (options and not arguments):
            arguments += f"\n\n{'Args' if title == Options.title else title}:"
        for keyword, spec, *_ in options:
            arguments += f"\n    {keyword.name}: {spec.help}"
            if spec.choices:
                arguments += f" One of {', '.join(map(repr, spec.choices))}."
            if keyword.default and keyword.default is not Parameter.empty:
                arguments += f" By default {keyword.default!r}."
    return "".join([parts[0], arguments, *parts[1:]])
