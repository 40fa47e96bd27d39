"""``probewise samples``."""

from typing import Annotated, Any

from ...datasets.logs.reading import read_log
from ...datasets.options import Data
from ...features.samples import epsilon_supported, independent_scenarios, probe_unit, samples_needed
from ...learners.search.settings import Settings
from ...policies.common.description import Printout
from ...policies.common.errors import InputError
from ...policies.common.options import NOT_NEGATIVE, Option
from ...policies.common.words import counted, figure
from .options import ReadingCosts


def samples(
    data: Data = None,
    boxes: Annotated[int | None, Option("The number of boxes, if there is no log yet.")] = None,
    scenarios: Annotated[int | None, Option("With --boxes: how many scenarios you have.")] = None,
    *,
    settings: Annotated[Settings, "epsilon", "delta"],
    reading: ReadingCosts,
) -> Printout:
    """Say how many scenarios it takes to estimate the total of every order of the boxes.

    Give a log as DATA, or a number of boxes as --boxes.
    """
    worth: float | None = scenarios
    price = reading.probe_cost
    if data is not None and boxes is None and scenarios is None:
        table = read_log(data, reading)
        boxes, scenarios, worth = len(table.boxes), len(table), independent_scenarios(table)
        price = None if table.prices is None else probe_unit(table.prices)
    elif data is not None or boxes is None:
        raise InputError("Give either a log as DATA, or --boxes N with or without --scenarios M.")
    elif price is not None and not NOT_NEGATIVE.holds(price):
        raise InputError(f"--probe-cost must be finite and at least 0, got {price}.")

    def error(probes: float) -> str:
        in_cost = "" if price is None else f" ({figure(probes * price, 3)} in cost)"
        return f"{figure(probes, 3)} times the price of a probe{in_cost}"

    epsilon, delta = settings.epsilon, settings.delta
    answer = {"boxes": boxes, "epsilon_unit": "probes", "probe_cost": price, "delta": delta}
    facts = sample_facts(boxes, worth, settings)
    lines = [
        f"Needed: {counted(facts['scenarios_needed'], 'scenario')}, to estimate the mean total of "
        f"every order of {counted(boxes, 'box', 'boxes')} to within {error(epsilon)}, with "
        f"{100 * (1 - delta):.10g}% confidence."
    ]
    if scenarios is not None and worth is not None:
        answer["scenarios"] = scenarios
        have = counted(scenarios, "scenario")
        if round(worth) != scenarios:
            have += f", worth {worth:,.0f} given their weights and groups"
        lines.append(
            f"You have: {have}. That {'is enough, and' if facts['enough'] else 'only'} guarantees "
            f"an error of at most {error(facts['epsilon_supported'])}."
        )
    lines.append(
        "This is a worst case, and far fewer usually do. The held-out interval of "
        "`probewise run` shows the error on your own data."
    )
    return Printout(answer | facts, lines)


def sample_facts(boxes: int, worth: float | None, settings: Settings) -> dict[str, Any]:
    """Return how many independent scenarios are needed, and what ``worth`` of them guarantee."""
    epsilon, delta = settings.epsilon, settings.delta
    facts = {"epsilon": epsilon, "scenarios_needed": samples_needed(boxes, epsilon, delta)}
    if worth is None:
        return facts
    supported = epsilon_supported(boxes, worth, delta)
    facts |= {"independent_scenarios": worth, "epsilon_supported": supported}
    return facts | {"enough": supported <= epsilon}
