"""A function as a command. Its flags follow from the declarations of its options."""

import inspect
import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import MISSING, Field
from types import NoneType, UnionType
from typing import Any, NoReturn, get_args

import click

from ...policies.common.description import Described
from ...policies.common.errors import warn
from ...policies.common.files import to_json
from ...policies.common.options import declared, flag
from ...policies.common.signatures import SECTIONS, by_title, called, options_of


class _Command(click.Command):
    """Lists its flags by purpose."""

    titles: dict[str | None, str]  # By option.

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        order = self.make_parser(ctx).parse_args(list(args))[2]  # Each flag as often as it came.
        rest = super().parse_args(ctx, args)
        for each, count in Counter(order).items():
            if count > 1 and not each.multiple and not ctx.resilient_parsing:
                name = " or ".join([*each.opts, *each.secondary_opts])
                warn(f"{name} was given {count} times, and only the last counts.")
        return rest

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for each in self.get_params(ctx):
            if isinstance(each, click.Option) and (record := each.get_help_record(ctx)):
                sections.setdefault(self.titles.get(each.name, "Options"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=26)


def as_command(name: str, function: Callable[..., Described]) -> click.Command:
    """Make a parameter that is no option an argument, and print what the function returns.

    A ``Sequence[str]`` takes all the arguments left. A function declared ``NoReturn`` prints for
    itself and raises ``SystemExit`` with its own code, so it has no ``--json``.
    """
    function = inspect.unwrap(function)

    def call(as_json: bool = False, **values: object) -> None:
        context, default = click.get_current_context(), click.core.ParameterSource.DEFAULT
        given = {k: v for k, v in values.items() if context.get_parameter_source(k) is not default}
        result = called(function, given, shell=True)
        from .printing import print_blocks  # Slow to import, and exec never comes this far.

        if as_json:
            click.echo(to_json(result._json()))
        print_blocks(result._blocks(), asides_only=as_json)

    sections = by_title(function, "shell")
    homes = {each.parameter for each in options_of(function)}
    parameters: list[click.Parameter] = [
        click.Argument(
            [key],
            required=each.default is each.empty,
            nargs=-1 if each.annotation == Sequence[str] else 1,
        )
        for key, each in inspect.signature(function).parameters.items()
        if key not in homes
    ]
    parameters += [_flag(each.field) for options in sections.values() for each in options]
    json = "Print one JSON object and nothing else."
    if inspect.signature(function).return_annotation is not NoReturn:
        parameters.append(click.Option(["--json", "as_json"], is_flag=True, help=json))
    text = SECTIONS.split(inspect.cleandoc(function.__doc__ or ""))[0]
    command = _Command(name, callback=call, params=parameters, help=text.replace("``", ""))
    command.titles = {each.field.name: title for title in sections for each in sections[title]}
    return command


def _flag(item: Field[Any]) -> click.Option:
    spec, kinds = declared(item), [item.type]
    if isinstance(item.type, UnionType):
        kinds = [kind for kind in get_args(item.type) if kind is not NoneType]
    repeated = kinds in ([Sequence[str]], [Sequence[int]])
    kinds = list(get_args(kinds[0])) if repeated else kinds
    kind = kinds[0] if len(kinds) == 1 and kinds[0] in (int, float) else str
    words = click.Choice(spec.choices, case_sensitive=False)
    more: dict[str, Any] = {"type": words if spec.choices else kind}
    names, text = list(spec.flags or [flag(item.name)]), spec.help
    if spec.choices and spec.metavar:  # \b keeps click from breaking a name at its hyphen.
        listed = textwrap.fill(f"One of {', '.join(spec.choices)}.", 48, break_on_hyphens=False)
        text += f"\n\n\b\n{listed}"
    if kinds == [bool]:
        more = {"is_flag": True}
        if item.default is None:
            names = [f"{names[0]}/--no-{names[0][2:]}"]
    elif repeated:
        more["multiple"], text = True, f"{text} May be repeated."
    if item.default is MISSING:
        more["required"] = True
    else:
        more |= {"default": item.default, "show_default": bool(item.default)}
    metavar = spec.metavar or ("FILE" if spec.role else None)
    return click.Option([*names, item.name], help=text, metavar=metavar, **more | spec.shell)
