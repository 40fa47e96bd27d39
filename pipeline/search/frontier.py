"""``probewise.frontier``: what each further unit of price buys, on held-out scenarios."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd

from ...datasets.formats.numerals import is_number
from ...datasets.logs.reading import read_log, require_prices
from ...datasets.logs.scenarios import ScenarioTable
from ...datasets.options import Data, ReadOptions
from ...datasets.side_tables.writing import write_table
from ...features.partial import with_verdicts
from ...features.splits import holdout
from ...learners.search.estimation.scorecard import Scorecard
from ...learners.search.estimation.searches import MEASURES, Evidence
from ...learners.search.estimation.tail_risks import Reliability, TailRisks, without_gaps
from ...learners.search.portable import portable_table
from ...learners.search.replay.outcomes import as_seen_by
from ...learners.search.sampling import training_sample
from ...learners.search.settings import Aiming, Settings
from ...learners.search.targets.learning import losses_in
from ...learners.search.targets.tracing import frontier_policies, mixed
from ...policies.common.description import Aside, Block, Described, Table
from ...policies.common.errors import InputError
from ...policies.common.files import PathLike
from ...policies.common.options import Options, option, whole
from ...policies.common.signatures import public
from ...policies.common.words import counted, figure
from ...policies.search.policy import Policy
from ..common.cluster import cluster_map
from ..common.options import Cluster
from ..common.outputs import spare_inputs
from .options import TEST_SHARE, TestShare
from .stages.folder import publishing

_TABLE, _PICTURE = "frontier.csv", "frontier.png"
_MOST_BOXES = 12
_TRACED = Settings.names("memory", "feedback", "max_latency", "latency_quantile", *Aiming.names())


@dataclass(frozen=True, kw_only=True)
class _Tracing(Options):
    title = "The frontier"

    out: PathLike | None = option(
        None, "A folder for the table, the picture and every policy.", metavar="DIR", role="output"
    )
    points: int = option(16, "About how many policies to fit.", whole(1))
    at: Sequence[str] = option(
        (),
        "Also write the policy at this point, such as success=0.9, paid=0.002 or cost=3.",
        metavar="FIGURE=VALUE",
    )


@dataclass(frozen=True, repr=False, eq=False)
class Frontier(Described):
    """Policies from the cheapest to the best, each with its means on held-out scenarios.

    Attributes:
        table: A row for each policy: ``paid``, ``cost`` and ``success``, and the ends of their 95%
            intervals, such as ``paid_low``. The cost is that of the searches that have one. If
            time plays a part, there is ``wait`` too.
        policies: Row for row.
        boxes: The same means for each box alone.
        scenarios: How many were held out.
        measure: What the price chiefly buys here: "success", "cost" or "wait".
    """

    _brief = ("measure", "scenarios")

    table: pd.DataFrame
    policies: tuple[Policy, ...]
    boxes: pd.DataFrame
    scenarios: int
    measure: str
    folder: Path | None = None

    def policy(
        self,
        row: int | None = None,
        *,
        paid: float | None = None,
        cost: float | None = None,
        success: float | None = None,
        wait: float | None = None,
    ) -> Policy:
        """Return the policy of a row, or the mixture of two rows that has one given figure.

        It had that figure on the held-out scenarios. For a promise about new ones, learn with
        ``min_success``, ``max_cost`` or ``max_price``.
        """
        named = {"row": row, "paid": paid, "cost": cost, "success": success, "wait": wait}
        if len(given := {k: v for k, v in named.items() if v is not None}) != 1:
            raise InputError("Give a row of the table, or one of paid=, cost=, success= and wait=.")
        ((name, value),) = given.items()
        if wait is not None and name not in self.table:
            raise InputError("This frontier knows no waits. Give --parallel or --time-cost.")
        count = len(self.policies)
        if row is not None and -count <= row < count:
            return self.policies[row]
        values = np.arange(count) if row is not None else self.table[name].to_numpy()
        for place, (low, high) in enumerate(pairwise([*values, values[-1]])):
            if value == low:
                return self.policies[place]
            if min(low, high) < value < max(low, high):
                first, second = self.policies[place : place + 2]
                return mixed(first, second, (value - low) / (high - low))
        ends = " to ".join(figure(float(end(values)), 6) for end in (np.nanmin, np.nanmax))
        raise InputError(f"No policy here has {name}={value:g}. Give a value from {ends}.")

    def plot(self, path: PathLike) -> None:
        """Write the picture as PNG, SVG or PDF."""
        from ..common.figures import save_figure  # Only a picture pays for matplotlib.

        with self._picture() as picture:
            save_figure(picture, path)

    def _repr_html_(self) -> str:
        from ..common.figures import embedded

        with self._picture() as picture:
            image = f'<img src="{embedded(picture)}" alt="The frontier">'
        return f"<div>{image}{super()._repr_html_()}</div>"

    def _picture(self) -> Any:
        from .report.plots import frontier_picture

        return frontier_picture(self.table, self.boxes, self.measure, self.policies[0].maximize)

    def _blocks(self) -> Iterator[Block]:
        header = ["Price paid", "Reward" if self.policies[0].maximize else "Cost", "Success"]
        header += ["Wait"] if "wait" in self.table else []

        def table(title: str, frame: pd.DataFrame) -> Table:
            cells = frame.filter([*MEASURES, "wait"]).map(figure)
            cells["success"] = frame["success"].map("{:.1%}".format)
            return Table([title, *header], cells.reset_index().astype(str).to_numpy().tolist())

        yield f"Means on {counted(self.scenarios, 'held-out scenario')}."
        yield from ("", table("Policy", self.table))
        yield from ("", table("One box alone", self.boxes.head(_MOST_BOXES)))
        if len(self.boxes) > _MOST_BOXES:
            yield f"... and {len(self.boxes) - _MOST_BOXES:,} more."
        if self.folder is not None:
            yield Aside(f"Wrote {_TABLE}, {_PICTURE} and each policy to {self.folder}.")

    def _json(self) -> Mapping[str, object]:
        frames = {"policies": self.table, "boxes": self.boxes}
        listed = {name: frame.reset_index().to_dict("records") for name, frame in frames.items()}
        out = self.folder and str(self.folder)
        return {"scenarios": self.scenarios, "measure": self.measure, **listed, "out": out}


@public()
def frontier(
    data: Data,
    tracing: _Tracing,
    *,
    test_share: TestShare = TEST_SHARE,
    settings: Annotated[Settings, _TRACED],
    reading: ReadOptions,
    cluster: Cluster = None,
) -> Frontier:
    """Show the whole trade-off between the price paid and the success, cost or wait that it buys.

    Prices and costs need no common unit. The policies are learned from the training part alone.

    Args:
        data: A log of scenarios, as for ``learn``.

    Examples:
        >>> log = [{"near": 0 if n % 2 else None, "far": 0} for n in range(80)]
        >>> found = probewise.frontier(log, probe_cost={"near": 1, "far": 4}, learner="weitzman")
        >>> found.table["success"].iloc[[0, -1]].tolist()
        [0.0, 1.0]
        >>> found.policy(success=1).order
        ['near', 'far']
    """
    folder, wanted = None if tracing.out is None else Path(tracing.out), _points(tracing)
    for name in (_TABLE, _PICTURE) if folder else ():
        spare_inputs({"out": Path(folder or "", name)}, reading, settings, log=data)
    table = with_verdicts(read_log(data, reading))
    require_prices(table)
    # Where all answers are alike, the price buys time, and the unit of that changes nothing.
    buys_time = settings.is_timed and table.latencies is not None and not table.hidden
    buys_time = buys_time and len(np.unique(table.costs[np.isfinite(table.costs)])) == 1
    if buys_time:
        settings = replace(settings, time_cost=settings.time_cost or 1.0)
    training, test = map(table.take, holdout(table, test_share, settings.seed))
    training = portable_table(training, settings)
    with cluster_map(cluster) as mapper:
        policies = frontier_policies(training, settings, tracing.points, mapper)
    evidence = Evidence.of(test, table, settings.seed)
    reliability = Reliability.of(test, policies[0].give_up, evidence.clusters)
    risks = TailRisks.of(reliability, without_gaps(training), policies[0].give_up, recurring=True)
    rows = pd.DataFrame([_row(each, evidence, risks) for each in policies]).rename_axis("policy")
    measure = "wait" if buys_time else losses_in(training, settings)[-1]
    boxes = _alone(training_sample(test, settings), policies[0], measure)
    found = Frontier(rows, tuple(policies), boxes, len(test), measure, folder)
    if folder is not None:
        _write(found, folder, {name: found.policy(**point) for name, point in wanted.items()})
    return found


def _points(tracing: _Tracing) -> dict[str, dict[str, Any]]:
    if tracing.at and tracing.out is None:
        raise InputError("--at writes a policy into a folder. Give --out (out=) too.")
    points = {}
    for text in tracing.at:
        name, _, value = text.partition("=")
        if name not in (*MEASURES, "wait") or not is_number(value):
            raise InputError(f"--at is paid, cost, success or wait, = and a number; got {text!r}.")
        points[f"{name}-{float(value):g}"] = {name: float(value)}
    return points


def _row(policy: Policy, test: Evidence, risks: TailRisks) -> dict[str, float]:
    names = [*MEASURES, "wait"] if policy.timing else MEASURES
    card = Scorecard.of(test.searches(policy), names, test.table.weights, test.clusters)
    past, means, ends = risks.past(policy), {}, dict[str, float]()
    for name in names:
        found = card.figure(name, policy.sign, 0.95, risks.of_mean(policy, name, past.get(name)))
        means[name] = found.mean
        ends |= {f"{name}_low": found.low, f"{name}_high": found.high}
    return means | ends


def _alone(table: ScenarioTable, policy: Policy, measure: str) -> pd.DataFrame:
    """Return the figures of probing just one box, the best box first."""
    shares, hidden, give_up = table.weights / table.weights.sum(), table.hidden, policy.give_up
    unseen = np.where(np.isinf(table.costs), give_up, table.costs)
    costs = unseen if hidden else np.minimum(table.costs, give_up)
    answered = np.isfinite(table.costs) & (bool(hidden) | (table.costs <= give_up))
    success = shares @ (table.costs == 0 if hidden and not hidden.graded else answered)
    served = shares @ np.isfinite(costs)
    means = shares @ np.nan_to_num(costs, posinf=0) / np.where(served > 0, served, np.nan)
    columns = {"paid": shares @ require_prices(table), "cost": policy.sign * means}
    frame = pd.DataFrame(columns | {"success": success}, pd.Index(table.boxes, name="box"))
    if policy.timing is not None:
        durations = as_seen_by(policy, table).durations
        frame["wait"] = shares @ np.minimum(durations, policy.timing.deadline)
    ranks = {"cost": means, "success": -success, "wait": frame.get("wait")}[measure]
    return frame.iloc[np.argsort(np.asarray(ranks), kind="stable")]


def _write(found: Frontier, folder: Path, points: Mapping[str, Policy]) -> None:
    policies = {str(row): policy for row, policy in enumerate(found.policies)} | {**points}
    with publishing(folder) as draft:
        write_table([found.table.reset_index()], draft / _TABLE)
        found.plot(draft / _PICTURE)
        for name, policy in policies.items():
            policy.save(draft / f"policy-{name}.json")
