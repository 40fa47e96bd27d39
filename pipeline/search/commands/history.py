"""``probewise history``."""

from collections.abc import Callable
from typing import Any

import click

from ...common.printing import json_option, print_json, print_table
from ..retraining.entries import Entry
from ..retraining.store import Store


def store_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Take the store as an argument or, as ``retrain`` does, as a flag."""
    command = click.option("--store", metavar="DIR", help="The same as the argument.")(command)
    return click.argument("folder", metavar="[DIR]", required=False)(command)


def chosen_store(folder: str | None, store: str | None) -> Store:
    """Return the store that ``store_options`` was given."""
    if (folder is None) == (store is None):
        raise click.UsageError("Name the store once: as DIR, or with --store DIR.")
    return Store(folder or store or ".")


@click.command("history")
@store_options
@json_option
def command(folder: str | None, store: str | None, as_json: bool) -> None:
    """List the versions in a retraining store, with the reason for each decision."""
    entries = chosen_store(folder, store).require_entries()
    live = entries[-1].champion
    if as_json:
        print_json({"champion": live, "versions": [entry.to_data() for entry in entries]})
        return
    header = "Version", "Time (UTC)", "Decision", "Reason"
    print_table(header, (_row(entry, live) for entry in entries), names=len(header))


def _row(entry: Entry, live: int) -> tuple[str, ...]:
    version = f"{entry.version} (live)" if entry.version == live else str(entry.version)
    drifted = f" {entry.drift['summary']}" if entry.drift and entry.drift["detected"] else ""
    return version, entry.time[:16].replace("T", " "), entry.decision, entry.reason + drifted
