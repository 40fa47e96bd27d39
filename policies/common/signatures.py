"""From declared options to a function's keywords, signature and docstring."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Annotated, Any, TypeVar, get_args, get_origin

from .errors import InputError
from .options import Option, Options, checked, declared, suggestion
from .staging import Updated, staged

R = TypeVar("R")
# These name something to read, wherever they occur. Other options declare their role.
_INPUTS = ("data", "sources", "requests", "policy", "path", "probe_cost")


class UnknownOption(InputError, TypeError):
    """A keyword that a function does not have."""


@dataclass(frozen=True)
class Offered:
    """An option of a function: the parameter that gets it, its group if any, and its heading."""

    field: Field[Any]
    parameter: str
    group: type[Options] | None = None
    title: str = Options.title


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


def gathered(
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
        lambda local: function(**gathered(function, local, shell)), values, _roles(function)
    )


@functools.cache
def _roles(function: Callable[..., object]) -> dict[str, str | Updated]:
    roles: dict[str, str | Updated] = {"out": "local", **dict.fromkeys(_INPUTS, "input")}
    for each in options_of(function):
        if role := declared(each.field).role:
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


def _in_python(function: Callable[..., object]) -> list[Offered]:
    return [each for each in options_of(function) if declared(each.field).only != "shell"]


def _spelled_out(function: Callable[..., object], positional: list[str]) -> inspect.Signature:
    written, make = inspect.signature(function), inspect.Parameter
    homes = {
        each.parameter
        for each in options_of(function)
        if each.group or declared(each.field).only == "shell"
    }
    own = {name: each for name, each in written.parameters.items() if name not in homes}
    for name, role in _roles(function).items():
        if isinstance(role, Updated):
            own[name] = own[name].replace(annotation=get_args(own[name].annotation)[0])
    spelled = {}
    for each in _in_python(function):
        item = each.field
        if each.group is None:
            own[item.name] = own[item.name].replace(annotation=item.type)
            continue
        kind = make.POSITIONAL_OR_KEYWORD if item.name in positional else make.KEYWORD_ONLY
        default = make.empty if item.default is MISSING else item.default
        spelled[item.name] = make(item.name, kind, default=default, annotation=item.type)
    every = [*own.values(), *map(spelled.pop, positional), *spelled.values()]
    return written.replace(parameters=sorted(every, key=lambda each: each.kind))


def _documented(function: Callable[..., object]) -> str:
    """Return the docstring, with each option added to its arguments."""
    text, lines = inspect.cleandoc(function.__doc__ or ""), ""
    for each in _in_python(function):
        spec = declared(each.field)
        choices = f" One of {', '.join(map(repr, spec.choices))}." if spec.choices else ""
        lines += f"\n    {each.field.name}: {spec.help}{choices}"
    head, *rest = re.split(r"(?=\n\n(?:Returns|Raises|Warns|Examples):\n)", text, maxsplit=1)
    return head + ("\n\nArgs:" if lines and "\nArgs:\n" not in head else "") + lines + "".join(rest)
