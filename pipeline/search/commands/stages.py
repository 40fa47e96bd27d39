"""The flags and the closing summary that the commands of the pipeline share."""

import functools
import shutil
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ....policies.common.words import printable
from ....policies.search.explanation import explain
from ...common.printing import print_json, print_table
from ..report import wording
from ..report.comparison import EVERYDAY, TEXTBOOK, Comparison, compare
from ..stages import Result
from ..stages.fitting import TEST_SHARE
from ..stages.folder import METRICS, POLICY, REPORT
from .learning import learning_options

Command = Callable[..., Any]

_WIDEST = 100  # Longer lines are hard to read, however wide the terminal.

folder_argument = click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
out_option = functools.partial(
    click.option, "--out", metavar="DIR", type=click.Path(path_type=Path), help="Where results go."
)
test_share_option = click.option(
    "--test-share",
    type=float,
    default=TEST_SHARE,
    show_default=True,
    help="The share of scenarios held out for the test.",
)


def learning_options_where(wanted: Callable[[str], bool]) -> Callable[[Command], Command]:
    """Like ``learning_options``, but offer only the wanted flags. The rest keep their defaults."""
    flags = click.command()(learning_options(lambda settings: None))
    dropped = {str(flag.name) for flag in flags.params if not wanted(str(flag.name))}
    defaults = {k: v for k, v in flags.make_context("", []).params.items() if k in dropped}

    def decorate(command: Command) -> Command:
        with_all = learning_options(command)

        @functools.wraps(with_all)
        def with_some(**arguments: Any) -> Any:
            return with_all(**defaults, **arguments)

        offered = vars(with_some)["__click_params__"]
        offered[:] = [flag for flag in offered if flag.name not in dropped]
        return with_some

    return decorate


def print_result(result: Result, as_json: bool) -> None:
    """Print the metrics as JSON, or what the policy saves and what it does."""
    metrics = result.metrics
    if as_json:
        print_json({**metrics, "out": str(result.folder), "run_id": result.run_id})
        return
    print_wrapped(f"{metrics['data']['name']}: {wording.about_data(metrics)}")
    _print_comparison("Against what people do today", compare(metrics, EVERYDAY))
    print_wrapped(wording.about_total(metrics), *wording.cautions(metrics, result.policy))

    _print_title("What the policy does")
    print_wrapped(*explain(result.policy, terms=wording.terms_of(metrics)).split("\n"), hang=3)

    _print_comparison("Against the textbook", compare(metrics, TEXTBOOK))
    rules = [words for name, words in TEXTBOOK.items() if name in metrics["baselines"]]
    print_wrapped(" ".join(f"{label[0].upper()}{label[1:]} {does}." for label, does in rules))
    if metrics["assumptions"]:
        _print_title("What the figures assume")
        print_wrapped(*(f"- {sentence}" for sentence in metrics["assumptions"]), hang=2)

    click.echo()
    for title, name in ("Report", REPORT), ("Policy", POLICY), ("Metrics", METRICS):
        click.echo(f"{title:<8} {result.folder / name}")
    if result.run_id:
        click.echo(f"MLflow   run {result.run_id} in {result.tracking_uri}")
        if str(result.tracking_uri).startswith("sqlite"):
            click.echo(f"         see it with: mlflow ui --backend-store-uri {result.tracking_uri}")


def print_wrapped(*paragraphs: str, hang: int = 0, bold: bool = False) -> None:
    """Wrap each paragraph to the terminal, keeping its indent, and names and flags whole."""
    width = min(shutil.get_terminal_size().columns, _WIDEST)
    for text in map(printable, filter(None, paragraphs)):
        indent = " " * (len(text) - len(text.lstrip()) + hang)
        wrapper = textwrap.TextWrapper(
            width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )
        click.secho(wrapper.fill(text), bold=bold or None)


def _print_title(title: str) -> None:
    click.secho(f"\n{title.upper()}", fg="blue", bold=True)


def _print_comparison(title: str, comparison: Comparison) -> None:
    _print_title(title)
    print_wrapped(f"{comparison.headline}.", bold=True)
    print_wrapped(comparison.detail)
    click.echo()
    print_table(comparison.header, comparison.rows)
    click.echo()
