"""The ``probewise`` command: finds the subcommand, and turns bad input into one message."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

import click

from ..policies.common.credentials import redacted
from ..policies.common.errors import DataWarning, InputError
from ..policies.common.words import printable

# Each command is a function, named here by its module. The summaries stand here too, so that
# --help imports none of them.
_COMMANDS = {
    "Start here": {
        "demo": ("search.command.demo", "Run every stage on the flight data in the package."),
        "collect": ("integrations.collect_command.collect", "Run commands to make a first log."),
        "run": ("search.api.run", "Learn a policy from a log, test it, and write the report."),
        "frontier": ("search.frontier.frontier", "Show what each further unit of price buys."),
        "inspect": ("search.inspection.inspect", "Show how a log is understood."),
        "samples": ("search.samples.samples", "Say how many scenarios are needed."),
    },
    "Use a plan": {
        "explain": ("verbs.explain", "Print a saved plan in plain words."),
        "evaluate": ("verbs.evaluate", "Replay a saved plan on a log."),
        "exec": ("integrations.exec_command.execute", "Run a policy over commands, on one input."),
        "export": ("verbs.export", "Write a saved plan for another system."),
    },
    "In service": {
        "serve": ("service.app.serve", "Run searches for any language, over HTTP."),
        "status": ("service.status.status", "Show what a policy is doing."),
        "label": ("service.labels.label", "Add labels to a cascade's log."),
    },
    "Keep a policy up to date": {
        "retrain": ("search.retraining.api.retrain", "Learn a challenger; promote it if it wins."),
        "history": ("search.retraining.command.history", "List the versions in a store."),
        "rollback": ("search.retraining.command.rollback", "Restore an earlier version."),
    },
    "The stages of run": {
        "init": ("search.project.init", "Give a project of your own these stages, in DVC."),
        "ingest": ("search.ingestion.ingest", "Check a log and store it as Parquet."),
        "fit": ("search.command.fit", "Split the log and fit its distributions."),
        "learn": ("search.command.learn", "Learn what to probe."),
        "train": ("search.command.train", "Train the stopping rule."),
        "report": ("search.api.report", "Evaluate on held-out scenarios, and log the run."),
    },
    "Other kinds of plan": {
        "select": ("select.api.command", "Choose what to probe at once, under a budget."),
        "schedule": ("schedule.api.command", "Time parallel queries: money against waiting."),
        "broadcast": ("broadcast.api.broadcast", "Share probes among waiting clients."),
    },
}


@contextmanager
def _importing_quickly() -> Iterator[None]:
    """Spare the garbage collector from ever looking through what an import makes."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(50_000)  # Later imports and large plans make next to no garbage either.
        gc.enable()
        atexit.register(gc.freeze)  # The last collection alone would take a quarter second.


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def main(self, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not fit the output's encoding.
            with suppress(OSError):  # The stream was redirected after Python opened it.
                sys.stdout.reconfigure(errors="backslashreplace")
        return super().main(*arguments, **keywords)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        """DVC repeats a flag for each item of a list, so a pair comes as --flag A --flag B."""
        name, command, rest = super().resolve_command(ctx, args)
        pairs = {f for p in (command.params if command else ()) if p.nargs == 2 for f in p.opts}
        again = {i for i in range(2, len(rest)) if rest[i] in pairs and rest[i] == rest[i - 2]}
        return name, command, [word for i, word in enumerate(rest) if i not in again]

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for section in _COMMANDS.values() for name in section]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for section in _COMMANDS.values():
            if cmd_name in section:
                module, _, name = section[cmd_name][0].rpartition(".")
                with _importing_quickly():
                    from .common.flags import as_command

                    function = getattr(import_module(f".{module}", __package__), name)
                return as_command(cmd_name, function)
        return None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in _COMMANDS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(9), each[1]) for name, each in section.items()])

    def invoke(self, ctx: click.Context) -> Any:
        from ..datasets import progress

        with warnings.catch_warnings(), progress.shown():
            warnings.simplefilter("default", DataWarning)
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except InputError as error:
                raise _BadInput(str(error)) from error
            except click.UsageError as error:  # It quotes the arguments.
                if (message := redacted(error.format_message())) == error.format_message():
                    raise
                raise click.UsageError(message, error.ctx) from None
            except BrokenPipeError:
                raise  # click ends quietly when the reader of a pipe has left.
            except OSError as error:
                if error.errno is None and str(error).endswith("."):  # It has its own remedy.
                    raise click.ClickException(str(error)) from error
                place = f"{error.filename}: " if error.filename else ""
                raise click.ClickException(
                    f"{place}{error.strerror or error}. Check the path, its permissions and the "
                    "free space, then run the command again."
                ) from error


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {printable(redacted(str(message)))}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="probewise")
def main() -> None:
    """Learn from your logs which costly option to try, in what order, and when to stop."""
