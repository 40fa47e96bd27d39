"""What each candidate of ``auto`` adds, and what the learners that it leaves out would add.

    python -m benchmarks.candidates [DATA_FOLDER] [--tasks NAME ...]

Each log is learned once, and the policy's record of its cross-validation gives every candidate's
mean total. A candidate's lead on a log is how far it is ahead of all the other candidates of
``auto``, as a share of their excess over the clairvoyant. With the data folder, the first training
fold of each real task joins the simulated logs.
"""

import warnings
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import probewise
from benchmarks import aslib, cascades
from benchmarks.markdown import heading, row
from benchmarks.synthetic import correlated, factored, wide
from benchmarks.tasks import load_tasks, task_parser
from benchmarks.worlds import WORLDS
from probewise.datasets.logs.reading import read_log
from probewise.datasets.logs.scenarios import ScenarioTable
from probewise.datasets.options import ReadOptions

SMALL_WORLDS = (
    "independent",
    "rare-failures",
    "cut-offs",
    "heavy-costs",
    "signposts",
    "failover",
    "slow-spells",
    "cascade",
)
SOLVER_SCENARIOS = ("CPMP-2015", "MIP-2016")
SHORT_LOG = 200  # Up to this length, the neighbours learner has a wide form.


@dataclass(frozen=True)
class Case:
    """A log, and the options to learn it with."""

    name: str
    log: ScenarioTable
    options: dict[str, Any] = field(default_factory=dict)

    def excesses(self) -> tuple[str, dict[str, float], dict[str, float]]:
        """Return the winner, and the excess of each candidate: of auto, and of the others."""
        selection = probewise.learn(self.log, **self.options).training["selection"]
        quick = "best-single" if self.log.hidden else "probe-all"
        simple = probewise.learn(self.log, **self.options, learner=quick)
        floor = probewise.evaluate(simple, self.log).clairvoyant or 0.0
        own = {each["name"]: each["mean"] - floor for each in selection["candidates"]}
        others: dict[str, float] = {}
        for name in self.others:
            named = probewise.learn(self.log, **self.options, learner=name).training["selection"]
            others |= {each["name"]: each["mean"] - floor for each in named["candidates"]}
        return selection["winner"], own, others

    @property
    def others(self) -> tuple[str, ...]:
        """The learners that, asked for by name, put up the candidates that auto leaves out."""
        if self.log.hidden or self.options.get("interruptible"):
            return ()
        if "k" in self.options or "matroid" in self.options:
            return "local-search", "lp-k-cover" if "k" in self.options else "lp-matroid"
        more = ["knapsack"] if "budget" in self.options else []
        more += ["neighbours"] if len(self.log) <= SHORT_LOG else []
        return "local-search", "lp-spa", "lp-na", *more


def simulated() -> Iterator[Case]:
    """Yield logs of many kinds, short and long."""
    rng = np.random.default_rng(0)
    for name in SMALL_WORLDS:
        world = WORLDS[name]
        for size in 40, 400:
            table = read_log(world.log(rng, size), ReadOptions(**world.reading))
            yield Case(f"{name}, {size}", table, world.learning)
    skills = rng.normal(size=(500, 3)) @ rng.normal(size=(3, 15)) + rng.normal(size=(500, 15))
    passes = wide(np.where(skills > 1.5, 0, np.inf))
    yield Case("pass or fail", read_log(passes, ReadOptions(probe_cost=1)), {"give_up_cost": 40})
    prices = {f"box{box}": price for box, price in enumerate(rng.uniform(0.5, 3, 15))}
    table = read_log(passes, ReadOptions(probe_costs=prices))
    yield Case("budget", table, {"give_up_cost": 40, "budget": 6})
    parts = probewise.PartitionMatroid({f"box{box}": str(box % 3) for box in range(9)})
    for name, draw, price in ("factors", factored, 1), ("correlated", correlated, 0.02):
        log = draw(400, 9)
        table = read_log(log, ReadOptions(probe_cost=price))
        yield Case(name, table)
        yield Case(f"{name}, k = 3", table, {"k": 3})
        yield Case(f"{name}, parts", table, {"matroid": parts})
        for noise in 0.1, 2:
            told = np.log(log.iloc[:, 1:5].to_numpy()) + noise * rng.normal(size=(len(log), 4))
            reading = ReadOptions(probe_cost=price, context=wide(told, "feature"))
            yield Case(f"{name}, context with noise {noise}", read_log(log, reading))


def real(folder: Path, names: Collection[str] | None) -> Iterator[Case]:
    """Yield the search tasks and, unless some are named, solver scenarios and cascades."""
    for whole in load_tasks(folder, names):
        task, terms = whole.split(0)[0], {"give_up_cost": whole.give_up_cost}
        yield Case(task.name, task.plain().table, terms)
        if not task.is_plain:
            yield Case(f"{task.name}, in full", task.table, terms | {"interruptible": True})
        if task.name in ("juice", "seattle"):
            yield Case(f"{task.name}, k = 3", task.table, terms | {"k": 3})
    for name in () if names else SOLVER_SCENARIOS:
        scenario = aslib.Scenario.of(folder / "aslib" / name)
        terms = {"budget": scenario.cutoff, "give_up_cost": aslib.PENALTY * scenario.cutoff}
        yield Case(name, scenario.table, terms | {"interruptible": True})
    for name in () if names else cascades.TASKS:
        yield Case(name, cascades.at_stake(cascades.load(folder, name), 10))


def main() -> None:
    """Print each log's winner, and then each candidate's record."""
    given = task_parser(__doc__, needs_data=False).parse_args()
    warnings.simplefilter("ignore", probewise.DataWarning)
    leads, chosen = defaultdict[str, dict[str, float]](dict), Counter[str]()
    heading("What auto chose", ["Log", "Candidates", "Winner"])
    for cases in simulated(), real(given.folder, given.tasks) if given.folder else ():
        for case in cases:
            winner, own, others = case.excesses()
            row(case.name, len(own), winner)
            chosen[winner] += 1
            for name, excess in (others | own).items():
                rest = min(own[other] for other in own if other != name)
                if rest > 1e-9:  # Or else another is as good as the clairvoyant.
                    leads[name + " (left out)" * (name not in own)][case.name] = 1 - excess / rest
    heading("Each candidate", ["Candidate", "Logs", "Chosen", "Greatest lead, %", "On"])
    for name, found in sorted(leads.items(), key=lambda each: -max(each[1].values())):
        log = max(found, key=found.__getitem__)
        row(name, len(found), chosen[name], f"{100 * found[log]:.1f}", log)


if __name__ == "__main__":
    main()
