"""The flags and the closing summary that the commands of the pipeline share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ...policies.explanation import explain
from ...policies.words import printable
from ..reporting import wording
from ..stages import Result
from ..stages.fitting import TEST_SHARE
from ..stages.folder import METRICS, POLICY, REPORT
from .learning import learning_options
from .output import print_json, print_table

Command = Callable[..., Any]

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
    """Print the metrics as JSON, or end with the policy in words and a table."""
    metrics = result.metrics
    if as_json:
        print_json({**metrics, "out": str(result.folder), "run_id": result.run_id})
        return
    click.echo(f"{printable(metrics['data']['name'])}: {wording.about_data(metrics)}\n")
    click.secho(f"The policy ({metrics['learner']}, {metrics['stopping']} stopping)", bold=True)
    click.echo(f"{explain(result.policy)}\n")
    _print_comparison(metrics)
    verdict = wording.verdict(metrics)
    click.secho(f"\n{verdict.headline}.", bold=True)
    notes = [verdict.detail, wording.about_total(metrics), *wording.about_gaps(metrics)]
    notes.append((metrics["training"].get("selection") or {}).get("summary", ""))
    notes += [wording.about_bound(metrics), wording.about_sample(metrics), *metrics["assumptions"]]
    click.echo("\n".join(printable(note) for note in notes if note) + "\n")
    for title, name in ("Report", REPORT), ("Policy", POLICY), ("Metrics", METRICS):
        click.echo(f"{title:<8} {result.folder / name}")
    if result.run_id:
        click.echo(f"MLflow   run {result.run_id} in {result.tracking_uri}")
        if str(result.tracking_uri).startswith("sqlite"):
            click.echo(f"         see it with: mlflow ui --backend-store-uri {result.tracking_uri}")


def _print_comparison(metrics: wording.Metrics) -> None:
    held_out = metrics["held_out"]
    rows = [["this policy", f"{wording.number(held_out['mean'])}", "", ""]]
    for name in wording.ranked_baselines(metrics):
        mean, saving = metrics["baselines"][name], metrics["savings"][name]
        gain = wording.number(saving["mean"], 3)
        rows.append([name, wording.number(mean), gain, wording.span(saving, 3)])
    rows.append(["clairvoyant", wording.number(metrics["clairvoyant"]), "", ""])
    saving = "Policy gains" if metrics["maximize"] else "Policy saves"
    print_table(["Held out", "Mean total", saving, "95% interval"], rows)
