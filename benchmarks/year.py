"""Do ``Live`` and ``retrain`` alone follow a year of changes?

    python -m benchmarks.year [DATA_FOLDER] [--tasks NAME ...] [--parts prices year] [--seeds N]

A first log has 1,000 scenarios. In each of twelve rounds ``Live`` makes 2,000 searches with 5%
exploration, and then ``retrain`` runs. Nobody tells it of any event. The dearest box loses 80% of
its price in round 2. The box that is asked first is down in rounds 4 to 6. The box that is chosen
most is retired in round 8. The most useful box of all is held back until round 10.

A figure is the mean total of ``Live`` on scenarios that no search draws from, over that of a policy
which knew: one learned from 2,000 full scenarios with that round's boxes and prices.

Before the year, each box's price is cut in turn, and ``retrain`` runs once on the first log alone.
"""

import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import probewise
from benchmarks import cascades
from benchmarks.markdown import heading, row, targets
from benchmarks.tasks import task_parser
from probewise.datasets.logs.reading import read_log, require_prices
from probewise.datasets.logs.scenarios import ScenarioTable
from probewise.datasets.logs.store import write_log
from probewise.datasets.options import ReadOptions
from probewise.features.partial import without_boxes
from probewise.learners.search.replay.outcomes import replay

TASKS = ("mmlu-pro", "ferplus", "fluent", "imdb", "shop")
FIRST, KNOWN, TRUTH, ROUNDS = 1000, 2000, 2000, 12
CUT, OUTAGE, BACK, RETIREMENT, NEW = 2, 4, 7, 8, 10
_DAY, _PARTS = 86_400, ("prices", "year")


def models(rng: np.random.Generator, count: int = 10_000) -> ScenarioTable:
    """Return five simulated language models. Hard questions get long replies, which cost more."""
    hardness, parts = rng.normal(size=count), []
    skills = {"tiny": 0.4, "small": 1.0, "medium": 1.6, "large": 2.6, "next": 2.4}
    for (model, skill), price in zip(skills.items(), (0.05, 0.2, 0.7, 4, 0.5), strict=True):
        margin = skill - hardness + rng.normal(size=count)
        columns = {
            "probe_cost": price * rng.lognormal(0.2 * hardness, 0.3),
            "answer": np.where(margin > 0, "A", rng.choice(list("BCD"), count)),
            "signal": -np.logaddexp(0, -margin - rng.normal(size=count)),
            "correct": margin > 0,
        }
        parts.append(pd.DataFrame({"scenario": range(count), "box": model, **columns}))
    shown: dict[str, Any] = {"answer_column": "answer", "signal_columns": ["signal"]}
    return read_log(pd.concat(parts), ReadOptions(success_column="correct", error_cost=20, **shown))


def shops(rng: np.random.Generator, count: int = 10_000) -> ScenarioTable:
    """Return six simulated boxes that show their costs. The better ones are dearer to probe."""
    costs = rng.lognormal(0, 0.4, (count, 1)) * rng.exponential([2, 3, 6, 8, 12, 20], (count, 6))
    prices = dict(zip(map(str, range(6)), (0.6, 5, 1, 0.8, 0.5, 0.3), strict=True))
    return read_log(costs, ReadOptions(probe_cost=prices))


@dataclass(frozen=True)
class World:
    """The scenarios at today's prices, the boxes on offer, and the one that is down."""

    table: ScenarioTable
    offered: tuple[str, ...]
    down: str | None = None

    def prober(self, row: int) -> Callable[[probewise.Probe], Any]:
        table = self.table

        def probe(asked: probewise.Probe) -> Any:
            cell = row, table.boxes.index(asked.box)
            price = float(require_prices(table)[cell])
            if asked.box == self.down or table.costs[cell] == np.inf:
                return None, 0.0 if asked.box == self.down else price
            if table.answers is None:
                return float(table.costs[cell]), price
            answer = None if table.answers[cell] < 0 else f"answer {table.answers[cell]}"
            signal = None if table.signals is None else float(table.signals[cell][0])
            return probewise.Outcome(answer, signal, price)

        return probe

    def searches(
        self, live: probewise.Live, rows: np.ndarray, day: int
    ) -> Iterator[tuple[int, probewise.Search]]:
        for n, place in enumerate(rows.tolist()):
            moment = day * _DAY + n
            told = f"{day}-{n}", moment, moment
            yield place, live.run(self.prober(place), None, *told, available=self.offered)

    def mean_total(self, policy: Any, rows: np.ndarray) -> float:
        """Return the true mean total of a policy, or a store, in service."""
        table, totals = self.table, []
        for place, search in self.searches(probewise.Live(policy), rows, 0):
            lost = table.hidden.wrong if table.hidden else np.inf
            box = None if search.choice is None else table.boxes.index(search.choice)
            totals.append(search.paid + (lost if box is None else float(table.costs[place, box])))
        return float(np.mean(totals))


def _most_chosen(policy: probewise.Policy, table: ScenarioTable) -> str:
    choices = replay(policy, table, trace=True).choices
    return policy.boxes[int(np.bincount(choices[choices >= 0]).argmax())]


def _after_events(world: World, day: int, champion: probewise.Policy) -> World:
    table, offered = world.table, world.offered
    prices = require_prices(table)
    if day == CUT:
        dearest = max(offered, key=lambda box: prices[:, table.boxes.index(box)].mean())
        table = replace(table, prices=prices * np.where(np.array(table.boxes) == dearest, 0.2, 1))
    if day in (OUTAGE, BACK):
        first = champion.start(seed=0).next_probe()
        return replace(world, down=first.box if first and day == OUTAGE else None)
    if day == RETIREMENT:
        retired = _most_chosen(champion, table)
        offered = tuple(box for box in offered if box != retired)
    return replace(world, table=table, offered=offered)


def play(
    table: ScenarioTable, folder: Path, seed: int, searches: int
) -> tuple[list[float], float, int]:
    """Return each round's figure, the share of searches that met the outage, and the promotions."""
    rng, log, store = np.random.default_rng(seed), folder / "log", folder / "store"
    truth, pool = np.split(rng.permutation(len(table)), [TRUTH])
    late = _most_chosen(probewise.learn(table.take(pool[:KNOWN])), table)
    world = World(table, tuple(box for box in table.boxes if box != late))
    log.mkdir()
    write_log(without_boxes(table.take(np.sort(pool[:FIRST])), [late]), log / "first.parquet")
    promotions, ratios, met = -1, [], Counter[bool]()
    knew = dict[object, float]()
    for day in range(1, ROUNDS + 1):
        result = probewise.retrain(log, store)
        promotions += result.decision == "promoted"
        world = _after_events(world, day, probewise.load_policy(store))
        world = replace(world, offered=(*world.offered, late)) if day == NEW else world
        if (terms := (day >= CUT, world.offered, world.down)) not in knew:
            usable = tuple(sorted({*world.offered} - {world.down}))
            ideal = probewise.learn(
                without_boxes(world.table.take(pool[:KNOWN]), {*table.boxes} - {*usable})
            )
            knew[terms] = replace(world, offered=usable).mean_total(ideal, truth)
        ratios.append(world.mean_total(store, truth) / knew[terms])
        with probewise.Live(store, log=log) as live:
            for place, search in world.searches(live, rng.choice(pool, searches), day):
                asked = [probe.box for probe in search.probes]
                met[world.down in asked] += world.down is not None
                if table.hidden is not None:
                    right = {box: not table.costs[place, table.boxes.index(box)] for box in asked}
                    live.label(search.scenario, correct=right)
    return ratios, met[True] / met.total(), promotions


def repriced(table: ScenarioTable, seed: int) -> Iterator[tuple[float, float]]:
    """For each box at a fifth of its price, yield the figure before and after ``retrain``."""
    rows = np.random.default_rng(seed).permutation(len(table))
    first, truth = rows[:FIRST], rows[FIRST:]
    for cut in 1 - 0.8 * np.eye(len(table.boxes)):
        new = replace(table, prices=require_prices(table) * cut)
        with tempfile.TemporaryDirectory() as store:
            champions = [
                probewise.load_policy(probewise.retrain(each.take(first), store).path)
                for each in (table, new)
            ]
        old, now, fresh = (
            replay(policy, new.take(truth)).totals.mean()
            for policy in (*champions, probewise.learn(new.take(first)))
        )
        yield old / fresh, now / fresh


def main() -> bool:
    parser = task_parser(__doc__, needs_data=False)
    parser.add_argument("--seeds", type=int, default=1, help="plays of each task")
    parser.add_argument("--searches", type=int, default=2000, help="searches in a round")
    parser.add_argument("--parts", nargs="+", choices=_PARTS, default=_PARTS, help="only these")
    given = parser.parse_args()
    warnings.simplefilter("ignore", probewise.DataWarning)
    tables = {"models": models(np.random.default_rng(0)), "shops": shops(np.random.default_rng(0))}
    for name in TASKS if given.folder else ():
        plain = replace(cascades.load(given.folder, name), context=None, text_columns=())
        tables[name] = cascades.at_stake(plain, 10)
    names, cuts = given.tasks or tables, []
    if "prices" in given.parts:
        heading("Total after a price cut ÷ a fresh policy's, at worst", ["Task", "Before", "After"])
        for name in names:
            found = [pair for seed in range(given.seeds) for pair in repriced(tables[name], seed)]
            row(name, *(f"{ratio:.3f}" for ratio in np.max(found, axis=0)))
            cuts.append(max(after for _, after in found))
    limits = [("Worst figure after a price cut and one retrain", max(cuts), 1.03)] if cuts else []
    if "year" not in given.parts:
        return targets(limits)
    days = map(str, range(1, ROUNDS + 1))
    heading("Total ÷ that of a policy which knew, by round", ["Task", "Seed", *days, "Promotions"])
    after_events, shares = [], []
    for name in names:
        for seed in range(given.seeds):
            with tempfile.TemporaryDirectory() as folder:
                ratios, share, promotions = play(tables[name], Path(folder), seed, given.searches)
            row(name, seed, *(f"{ratio:.2f}" for ratio in ratios), promotions)
            # Where the second round after an event has the next event in it, the first is judged.
            after_events += [
                ratios[day - 1] for day in (CUT + 1, OUTAGE + 2, RETIREMENT + 1, NEW + 2)
            ]
            shares.append(share)
    return targets(
        [
            *limits,
            ("Worst figure by the second round after an event", max(after_events), 1.1),
            ("Share of searches that reach the box that is down", max(shares), 0.1),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
