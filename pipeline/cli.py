"""The ``probewise`` command: finds the subcommand, and turns bad input into one message."""

import importlib
import warnings
from typing import Any

import click

from ..policies.common.errors import DataWarning, InputError

# Each is ``command`` in the module of that name under commands/. The summaries stand here so
# that --help imports none of them.
_COMMANDS = {
    "Start here": {
        "demo": "Run every stage on the flight data in the package.",
        "run": "Learn a policy from a log, test it, and write the report.",
        "inspect": "Show how a log is understood.",
        "samples": "Say how many scenarios are needed.",
    },
    "Use a policy": {
        "explain": "Print a policy in plain words.",
        "evaluate": "Replay a policy on a log.",
        "export": "Write a policy for another system.",
        "retrain": "Learn a challenger, and promote it if it wins.",
        "history": "List the versions in a retraining store.",
        "rollback": "Restore an earlier version.",
    },
    "The stages of run": {
        "ingest": "Check a log and store it as Parquet.",
        "fit": "Split the log and fit its distributions.",
        "learn": "Learn what to probe.",
        "train": "Train the stopping rule.",
        "report": "Evaluate on held-out scenarios, and log the run.",
    },
    "Other kinds of plan": {
        "select": "Choose what to probe at once, under a budget.",
        "schedule": "Time parallel queries, trading money against waiting.",
        "broadcast": "Share probes among waiting clients.",
    },
}


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for section in _COMMANDS.values() for name in section]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        own = cmd_name in ("select", "schedule", "broadcast")
        path = f".{cmd_name}.command" if own else f".search.commands.{cmd_name}"
        module = importlib.import_module(path, __package__)
        command: click.Command = module.command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in _COMMANDS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(9), text) for name, text in section.items()])

    def invoke(self, ctx: click.Context) -> Any:
        from ..datasets import progress

        with warnings.catch_warnings(), progress.shown():
            warnings.simplefilter("default", DataWarning)
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except InputError as error:
                raise _BadInput(str(error)) from error
            except BrokenPipeError:
                raise  # click ends quietly when the reader of a pipe has left.
            except OSError as error:
                place = f"{error.filename}: " if error.filename else ""
                raise click.ClickException(
                    f"{place}{error.strerror or error}. Check the path, its permissions and the "
                    "free space, then run the command again."
                ) from error


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="probewise")
def main() -> None:
    """Learn from your logs which costly option to try, in what order, and when to stop."""
