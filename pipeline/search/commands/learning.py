"""The flags about learning a search policy."""

import functools
from collections.abc import Callable
from typing import Any

import click

from ....datasets.side_tables.matroids import read_matroid
from ....learners.search.lp.solving import SOLVERS
from ....learners.search.settings import LEARNERS, STOPPING, Settings

# Each is a field of Settings, which holds its default.
_FLAGS: dict[str, tuple[Any, str]] = {
    "give_up_cost": (float, "What a search may always settle for."),
    "interruptible": (bool, "The price is a running time, so a probe can be cut off."),
    "learner": (click.Choice(LEARNERS), "How to choose what to probe."),
    "stopping": (click.Choice(STOPPING), "How to decide when to stop."),
    "k": (int, "How many boxes to choose."),
    "seed": (int, "Fixes every random choice."),
    "time_budget": (float, "Seconds after which no further candidate is tried."),
    "max_scenarios": (int, "Learn from a sample of at most this many scenarios."),
    "epsilon": (float, "The error, in probes, for which the LP's sample is sized."),
    "delta": (float, "The chance allowed for a larger error."),
    "solver": (click.Choice(SOLVERS), "For the LPs: fast is certified to a gap; exact is HiGHS."),
}
_MATROID_FLAGS = {
    "partition": "Choose from each part: a table of box, part and capacity (default 1).",
    "graph": "Choose a spanning tree: a table of box and its two ends, u and v.",
}


def matroid_file() -> str | None:
    """Return the table that the running command was given as its matroid."""
    given = click.get_current_context().params
    return next((given[name] for name in _MATROID_FLAGS if given.get(name)), None)


def learning_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, and pass them to the command as one argument, ``settings``."""

    @functools.wraps(command)
    def collecting(**arguments: Any) -> Any:
        matroid = read_matroid(arguments.pop("partition", None), arguments.pop("graph", None))
        settings = Settings(**{name: arguments.pop(name) for name in _FLAGS}, matroid=matroid)
        return command(settings=settings, **arguments)

    for name, text in reversed(_MATROID_FLAGS.items()):
        click.option(f"--{name}", metavar="FILE", help=text)(collecting)
    for name, (kind, text) in reversed(_FLAGS.items()):
        default = getattr(Settings, name)
        click.option(
            f"--{name.replace('_', '-')}",
            type=kind,
            is_flag=kind is bool,
            default=default,
            show_default=bool(default),
            help=text,
        )(collecting)
    return collecting
