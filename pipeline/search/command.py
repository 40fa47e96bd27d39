"""The commands that say more than their Python functions return."""

from dataclasses import replace
from functools import partial
from inspect import unwrap
from pathlib import Path

from ...datasets import demo as flights
from ...datasets.options import Data, ReadOptions
from ...learners.search.settings import Settings
from ...policies.common.description import Block, Printout, Table, Verbatim
from ...policies.common.files import PathLike
from ...policies.common.words import counted, figure, labels, share
from ..common.options import Cluster
from ..common.tracking import Tracking
from . import api
from .options import TEST_SHARE, Folder, StageFolder, TestShare
from .report.units import Reporting
from .stages.folder import FIT, ORDERS, POLICY
from .stages.learning import FitSettings, LearnSettings, TrainSettings

_MOST_ROWS = 20
_MOST_BOXES = 8


def demo(
    out: Folder = "probewise-demo",
    *,
    test_share: TestShare = TEST_SHARE,
    settings: Settings,
    reporting: Reporting,
    tracking: Tracking,
    cluster: Cluster = None,
) -> Printout:
    """Run every stage on the flight delays in the package."""
    if settings.give_up_cost is None:
        settings = replace(settings, give_up_cost=flights.GIVE_UP_COST)
    reading = ReadOptions(probe_cost=flights.PROBE_COST)
    run = partial(unwrap(api.run), flights.FILE, out, test_share=test_share, cluster=cluster)
    result = run(settings=settings, reading=reading, reporting=reporting, tracking=tracking)
    onward = Verbatim("On a log of your own: probewise run log.csv --probe-cost 2 --out results")
    return Printout(result._json(), [flights.ABOUT, "", *result._blocks(), "", onward])


def fit(
    data: Data,
    out: Folder,
    *,
    test_share: TestShare = TEST_SHARE,
    settings: FitSettings,
    reading: ReadOptions,
) -> Printout:
    """Split DATA, and store the distribution of its training part in DIR/fit."""
    found = api.write_fit(data, Path(out), test_share, settings, reading)
    boxes = found.boxes.sort_values("reservation_value", ascending=found.sign > 0)
    columns = boxes[["box", "probe_cost", "failure_rate", "mean", "reservation_value"]]
    rows = [
        [box, figure(price), share(fails), figure(mean), figure(value)]
        for box, price, fails, mean, value in columns.head(_MOST_ROWS).itertuples(index=False)
    ]
    sizes = {name: found.facts[name] for name in ("training", "distinct", "held_out", "split")}
    blocks: list[Block] = [
        f"{counted(len(found.training), 'training scenario')}, {len(found.joint):,} of them "
        f"distinct; {len(found.held_out):,} held out ({sizes['split']}).",
        "",
        Table(["Box", "Price", "Fails", "Mean answer", "Reservation value"], rows),
    ]
    if len(rows) < len(boxes):
        blocks.append(f"... and {len(boxes) - len(rows):,} more in boxes.parquet.")
    data = {**sizes, "boxes": found.boxes.to_dict("records")}
    return Printout(data, [*blocks, *_next(out, FIT, "learn")])


def learn(folder: StageFolder, *, settings: LearnSettings, cluster: Cluster = None) -> Printout:
    """Learn orders from the fit that `probewise fit` left in FOLDER.

    To go from a log to a policy in one step, use `probewise run`.
    """
    orders = unwrap(api.learn_order)(folder, settings=settings, cluster=cluster)
    short = labels(box for order in orders.values() for box in order)
    rows = []
    for name, order in orders.items():
        more = ["..."] if len(order) > _MOST_BOXES else []
        rows.append([name, ", ".join([short[box] for box in order[:_MOST_BOXES]] + more)])
    none = f"The {settings.learner} learner starts from no order."
    found = Table(["Learner", "Order"], rows, names=2) if rows else none
    return Printout({"orders": orders}, [found, *_next(folder, ORDERS, "train")])


def train(folder: StageFolder, *, settings: TrainSettings, cluster: Cluster = None) -> Printout:
    """Train stopping rules on the orders that `probewise learn` left in FOLDER; keep the best."""
    policy = unwrap(api.train)(folder, settings=settings, cluster=cluster)
    selection = policy.training.get("selection")
    blocks = [*policy._blocks(), *(["", selection["summary"]] if selection else [])]
    data = {**policy._json(), "selection": selection}
    return Printout(data, [*blocks, *_next(folder, POLICY, "report")])


def _next(folder: PathLike, written: str, stage: str) -> list[Block]:
    return ["", Verbatim(f"Wrote {Path(folder, written)}. Next: probewise {stage} {folder}")]
