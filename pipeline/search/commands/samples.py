"""``probewise samples``."""

from typing import Any

import click

from ....datasets.logs.reading import read_log
from ....datasets.options import ReadOptions
from ....features.samples import (
    epsilon_supported,
    independent_scenarios,
    probe_unit,
    samples_needed,
)
from ....learners.search.settings import Settings
from ....policies.common.errors import InputError
from ....policies.common.words import counted, figure
from ...common.printing import json_option, print_json
from .reading import reading_options


@click.command("samples")
@click.argument("data", required=False)
@click.option("--boxes", type=int, help="The number of boxes, if there is no log yet.")
@click.option(
    "--scenarios",
    type=int,
    help="With --boxes: the number of scenarios that you have.",
)
@click.option(
    "--epsilon",
    default=Settings.epsilon,
    show_default=True,
    help="The error allowed in a mean total, in probes: 0.5 is half the price of one.",
)
@click.option(
    "--delta",
    default=Settings.delta,
    show_default=True,
    help="The chance allowed that the error is larger.",
)
@json_option
@reading_options
def command(
    data: str | None,
    boxes: int | None,
    scenarios: int | None,
    epsilon: float,
    delta: float,
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """Say how many scenarios it takes to estimate the total of every order of the boxes.

    Give a log as DATA, or a number of boxes as --boxes.
    """
    log: dict[str, float]
    if data is None and boxes is not None:
        log = (
            {}
            if scenarios is None
            else {"scenarios": scenarios, "independent_scenarios": scenarios}
        )
        price = _checked_price(reading.probe_cost)
    elif data is not None and boxes is None and scenarios is None:
        table = read_log(data, reading)
        boxes = len(table.boxes)
        log = {"scenarios": len(table), "independent_scenarios": independent_scenarios(table)}
        price = None if table.prices is None else probe_unit(table.prices)
    else:
        raise InputError("Give either a log as DATA, or --boxes N with or without --scenarios M.")
    answer = _answer(boxes, epsilon, delta, price, log)
    if as_json:
        print_json(answer)
    else:
        click.echo("\n".join(_sentences(answer)))


def _checked_price(price: float | None) -> float | None:
    if price is not None and not 0 <= price < float("inf"):
        raise InputError(f"--probe-cost must be finite and at least 0, got {price}.")
    return price


def _answer(
    boxes: int, epsilon: float, delta: float, price: float | None, log: dict[str, float]
) -> dict[str, Any]:
    needed = samples_needed(boxes, epsilon, delta)
    answer: dict[str, Any] = {
        "boxes": boxes,
        "epsilon": epsilon,
        "epsilon_unit": "probes",
        "probe_cost": price,
        "delta": delta,
        "scenarios_needed": needed,
    }
    if log:
        supported = epsilon_supported(boxes, log["independent_scenarios"], delta)
        answer |= log | {"epsilon_supported": supported, "enough": supported <= epsilon}
    return answer


def _sentences(answer: dict[str, Any]) -> list[str]:
    def error(probes: float) -> str:
        price = answer["probe_cost"]
        in_cost = "" if price is None else f" ({figure(probes * price, 3)} in cost)"
        return f"{figure(probes, 3)} times the price of a probe{in_cost}"

    lines = [
        f"Needed: {counted(answer['scenarios_needed'], 'scenario')}, to estimate the mean total of "
        f"every order of {counted(answer['boxes'], 'box', 'boxes')} to within "
        f"{error(answer['epsilon'])}, with {100 * (1 - answer['delta']):.10g}% confidence."
    ]
    if "scenarios" in answer:
        have, worth = answer["scenarios"], round(answer["independent_scenarios"])
        discount = "" if worth == have else f", worth {worth:,} given their weights and groups"
        lines.append(
            f"You have: {counted(have, 'scenario')}{discount}. "
            f"That {'is enough, and' if answer['enough'] else 'only'} guarantees an error of at "
            f"most {error(answer['epsilon_supported'])}."
        )
    lines.append(
        "This is a worst case, and far fewer usually do. The held-out interval of "
        "`probewise run` shows the error on your own data."
    )
    return lines
