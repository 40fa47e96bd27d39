"""``probewise evaluate``."""

import math

import click

from ....datasets.options import ReadOptions
from ....policies.common.words import counted, figure
from ....policies.search.policy import load_policy
from ...common.outputs import spare_inputs
from ...common.printing import json_option, print_json, print_table
from ..evaluation import Evaluation, Saving, evaluate
from .cluster import cluster_option
from .ranges import cost_range_option
from .reading import reading_options

_UNSERVED = "No answer (left out above)"
_NONE = "-"


@click.command("evaluate")
@click.argument("policy_file", metavar="POLICY")
@click.argument("data")
@click.option(
    "--against", metavar="OTHER", help="Another policy, to compare with search by search."
)
@click.option("--by", metavar="COLUMN", help="Break the results down by a column.")
@click.option("--out", metavar="FILE", help="Write each search, probe by probe, as CSV or Parquet.")
@click.option(
    "--give-up-cost", type=float, help="What a search may settle for, if not the policy's own."
)
@cost_range_option
@click.option("--confidence", default=0.95, show_default=True, help="The level of the intervals.")
@click.option("--seed", default=0, help="Fixes the draws of a randomised rule.")
@cluster_option
@json_option
@reading_options
def command(
    policy_file: str,
    data: str,
    against: str | None,
    by: str | None,
    out: str | None,
    give_up_cost: float | None,
    cost_range: tuple[float, float] | None,
    confidence: float,
    seed: int,
    cluster: str | None,
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """Replay POLICY on the log DATA, and say what its searches would have come to."""
    spare_inputs({"out": out}, reading, policy=policy_file, log=data, **{"other policy": against})
    policy = load_policy(policy_file)
    result = evaluate(
        policy,
        data,
        against=against,
        by=by,
        out=out,
        give_up_cost=give_up_cost,
        seed=seed,
        confidence=confidence,
        cost_range=cost_range,
        cluster=cluster,
        **vars(reading),
    )
    if as_json:
        print_json(result.to_data())
        return
    level = f"{100 * confidence:g}% interval"
    _print_figures(result, level, policy.maximize)
    if by is not None:
        click.echo()
        _print_breakdown(result, by, level)
    for sentence in result.assumptions:
        click.echo(f"\n{sentence}")


def _print_figures(result: Evaluation, level: str, maximize: bool) -> None:
    sides = [result] if result.against is None else [result, result.against]
    columns = [_column(side, level, maximize) for side in sides]
    header = [counted(result.scenarios, "scenario"), "Policy", "Other"][: 1 + len(sides)]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    if not any(side.unserved for side in sides):
        rows = [row for row in rows if row[0] != _UNSERVED]
    print_table(header, rows)
    if result.clairvoyant is not None and not math.isnan(result.clairvoyant):
        click.echo(f"\nA clairvoyant's mean total is {figure(result.clairvoyant)}.")
    if result.saving is not None:
        click.echo(_verdict(result.saving, level, result.scenarios))


def _column(result: Evaluation, level: str, maximize: bool) -> dict[str, str]:
    column = {
        "Mean total" + (" (higher is better)" if maximize else ""): _cell(result.mean),
        f"  {level}": _span(result),
        "  prices paid": _cell(result.paid),
        "  reward chosen" if maximize else "  cost chosen": _cell(result.cost),
        "Probes per search": _cell(result.probes, 3),
    }
    for name, value in result.quantiles.items():
        column[f"{name[1:]}% of totals at {'least' if maximize else 'most'}"] = _cell(value)
    column["Searches that give up"] = f"{result.gave_up:.2%}"
    column[_UNSERVED] = f"{result.unserved:.2%}"
    if result.optimistic is not None and result.pessimistic is not None:
        column["Replayed in full"] = f"{result.coverage:.1%}"
        column["Optimistic mean"] = _cell(result.optimistic)
        column["Pessimistic mean"] = _cell(result.pessimistic)
    return column


def _verdict(saving: Saving, level: str, scenarios: int) -> str:
    if math.isnan(saving.mean):
        return "In no scenario do both find an answer, so there is no saving to give."
    if saving.high < 0:
        saving = Saving(-saving.mean, -saving.high, -saving.low)
        verdict = "The other is better: it"
    elif saving.low > 0:
        verdict = "The policy is better: it"
    else:
        verdict = "Neither is clearly better: the policy"
    verdict += f" saves {figure(saving.mean)} a search ({level} {_span(saving)})."
    more = saving.more_to_settle(scenarios)
    return f"{verdict} About {more:,} more scenarios would settle it." if more else verdict


def _print_breakdown(result: Evaluation, by: str, level: str) -> None:
    header = [by, "Scenarios", "Mean total", level, "Probes"]
    header += ["Gave up"] if result.gave_up else []
    header += [] if result.coverage is None else ["Replayed"]
    header += [] if result.saving is None else ["Saving", level]
    rows = []
    for label, part in (result.by or {}).items():
        row = [label, f"{part.scenarios:,}", _cell(part.mean), _span(part), _cell(part.probes, 3)]
        row += [f"{part.gave_up:.2%}"] if result.gave_up else []
        row += [] if part.coverage is None else [f"{part.coverage:.1%}"]
        row += [] if part.saving is None else [_cell(part.saving.mean), _span(part.saving)]
        rows.append(row)
    print_table(header, rows)


def _span(interval: Evaluation | Saving) -> str:
    if math.isnan(interval.mean):
        return _NONE
    return f"{figure(interval.low)} to {figure(interval.high)}"


def _cell(value: float, digits: int = 4) -> str:
    """Searches without an answer are left out, so a figure may have none to go by."""
    return _NONE if math.isnan(value) else figure(value, digits)
