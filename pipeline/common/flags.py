"""A function as a command. Its flags follow from the declarations of its options."""

import inspect
import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from types import NoneType, UnionType
from typing import Any, NoReturn, get_args

import click

from ...policies.common.description import Described
from ...policies.common.errors import warn
from ...policies.common.files import to_json
from ...policies.common.options import Option, Options, flag
from ...policies.common.signatures import SECTIONS, arguments_of, by_title, called


class _Command(click.Command):
    """Lists its flags by purpose, and points out a flag that is given twice."""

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
        sections: dict[str, list[tuple[str, str]]] = {}
        for each in self.get_params(ctx):
            if isinstance(each, click.Option) and (record := each.get_help_record(ctx)):
                sections.setdefault(self.titles.get(each.name, Options.title), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=26)


def as_command(name: str, function: Callable[..., Described]) -> click.Command:
    """Make a parameter that is no option an argument, and print what the function returns.

    A ``Sequence[str]`` takes all the arguments left. A function declared ``NoReturn`` prints for
    itself and raises ``SystemExit`` with its own code, so it has no ``--json``.
    """
    function = inspect.unwrap(function)

    def call(**_: object) -> None:
        given = flags_given()
        as_json = given.pop("as_json", False)
        result = called(function, given, shell=True)
        from .printing import print_blocks  # exec must start quickly, and never gets here.

        if as_json:
            click.echo(to_json(result._json()))
        print_blocks(result._blocks(), asides_only=as_json)

    text = SECTIONS.split(inspect.cleandoc(function.__doc__ or ""))[0]
    command = _Command(name, callback=call, help=text.replace("``", ""))
    command.titles = {}
    for each in arguments_of(function):
        count = -1 if each.annotation == Sequence[str] else 1
        command.params.append(click.Argument([each.name], each.default is each.empty, nargs=count))
    for title, options in by_title(function, "shell").items():
        command.params += [_flag(each.keyword, each.spec) for each in options]
        command.titles |= {each.keyword.name: title for each in options}
    if inspect.signature(function).return_annotation is not NoReturn:
        text = "Print one JSON object and nothing else."
        command.params.append(click.Option(["--json", "as_json"], is_flag=True, help=text))
    return command


def flags_given() -> dict[str, Any]:
    """Return the arguments and options that the user gave to the command under way."""
    context, unset = click.get_current_context(), click.core.ParameterSource.DEFAULT
    return {k: v for k, v in context.params.items() if context.get_parameter_source(k) is not unset}


def _flag(keyword: inspect.Parameter, spec: Option) -> click.Option:
    kinds, default = [keyword.annotation], keyword.default
    if isinstance(keyword.annotation, UnionType):
        kinds = [kind for kind in get_args(keyword.annotation) if kind is not NoneType]
    names, text = list(spec.flags or [flag(keyword.name)]), spec.help
    more: dict[str, Any] = {"metavar": spec.metavar or ("FILE" if spec.role else None)}
    if kinds in ([Sequence[str]], [Sequence[int]]):
        kinds, text = list(get_args(kinds[0])), f"{text} May be repeated."
        more["multiple"] = True
    if kinds == [bool]:
        more["is_flag"] = True
        names = [f"{names[0]}/--no-{names[0][2:]}"] if default is None else names
    elif spec.choices:
        more["type"] = click.Choice(spec.choices, case_sensitive=False)
        if spec.metavar:  # \b keeps click from breaking a name at its hyphen.
            listed = f"One of {', '.join(spec.choices)}."
            text += f"\n\n\b\n{textwrap.fill(listed, 48, break_on_hyphens=False)}"
    else:
        more["type"] = kinds[0] if kinds in ([int], [float]) else str
    if default is keyword.empty:
        more["required"] = True
    else:
        more |= {"default": default, "show_default": bool(default)}
    return click.Option([*names, keyword.name], help=text, **{**more, **spec.shell})
