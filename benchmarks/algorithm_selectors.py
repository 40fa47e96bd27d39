"""The default learner beside the algorithm selectors and presolvers of asf, on the solver tasks.

    pip install asf==0.1.8
    python -m benchmarks.algorithm_selectors DATA_FOLDER

asf learns from PAR10 running times and from the same features, imputed and standardised. Its
schedule is the presolver's slices and then the selector's. It is charged as a policy is: each
slice pays the time that it runs, the first success ends the search, and a search with no success
also pays the give-up cost. Neither side pays for features or has a limit on the sum of its slices.

A selector names one solver, whereas a policy may go on to others. So each selector that scores
all solvers is also tried with its next choices as backups, which asf itself does not offer.
"Best" is chosen on the held-out folds, and so flatters asf. Its hyperparameters are not tuned:
its forests have 100 trees, and try the square root of the number of features at each split.
"""

import time
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass
from importlib import import_module
from itertools import product
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor
from sklearn.preprocessing import StandardScaler

from benchmarks.markdown import heading, row
from benchmarks.tasks import Task, held_out, load_tasks, task_parser

Schedule = list[tuple[str, float]]  # Solvers, each with its limit.

SELECTORS = (
    "PairwiseClassifier",
    "PairwiseRegressor",
    "PerformanceModel",
    "MultiClassClassifier",
    "SUNNY",
)
PRESOLVERS = ("GreedyPresolver", "SubmodularPresolver", "Static3S")
ALONE = "alone"
MOST_BACKUPS = 3
# The sign that makes a selector's scores lower for a better solver.
SCORE_SIGNS = {"PairwiseClassifier": -1, "PairwiseRegressor": 1, "PerformanceModel": 1}


class Setup(NamedTuple):
    """One way to use asf."""

    selector: str
    presolver: str
    backups: int

    def __str__(self) -> str:
        presolver = "" if self.presolver == ALONE else f" + {self.presolver}"
        return self.selector + presolver + (f" + next {self.backups}" if self.backups else "")


class Score(NamedTuple):
    """The held-out excess, and the mean seconds to learn one fold."""

    excess: float
    seconds: float


@dataclass(frozen=True)
class Runs:
    """A solver task in asf's form, one row for each instance."""

    features: pd.DataFrame
    times: pd.DataFrame
    solved: pd.DataFrame
    give_up_cost: float

    @classmethod
    def of(cls, task: Task) -> "Runs":
        """Pivot the task's log."""
        assert task.context is not None
        wide = task.log.pivot(index="scenario", columns="box")
        features = task.context.set_index("scenario").loc[wide.index]
        times, costs = (pd.DataFrame(wide[name]) for name in ("probe_cost", "cost"))
        return cls(features, times, costs < np.inf, task.give_up_cost)

    @property
    def par10(self) -> pd.DataFrame:
        """The times, with the give-up cost (ten cutoffs in these tasks) for a failed run."""
        return self.times.where(self.solved, self.give_up_cost)

    def excesses(self, schedules: dict[Hashable, Schedule]) -> Iterator[float]:
        """Yield what each instance's schedule costs beyond the clairvoyant's choice."""
        times, solved = self.times.to_dict("index"), self.solved.to_dict("index")
        for instance, least in self.par10.min(axis=1).items():
            paid = 0.0
            for solver, limit in schedules[instance]:
                paid += min(times[instance][solver], limit)
                if solved[instance][solver] and times[instance][solver] <= limit:
                    break
            else:
                paid += self.give_up_cost
            yield paid - least


def new_selector(name: str, cutoff: float) -> Any:
    """Return asf's pipeline around a selector with its default model, a forest for most."""
    selectors = import_module("asf.selectors")
    options: dict[str, Any] = {"budget": cutoff, "random_state": 0}
    if name in ("PairwiseRegressor", "PerformanceModel"):
        # Their default forests try every feature at every split, and would flatter our times.
        options["estimator"] = RandomForestRegressor(max_features="sqrt")
    return selectors.SelectorPipeline(getattr(selectors, name)(**options), StandardScaler())


def new_presolver(name: str, cutoff: float) -> Any:
    """Return a presolver. The greedy one keeps its 30 s; the others get a tenth of the cutoff."""
    options: dict[str, Any] = {} if name == "GreedyPresolver" else {"presolver_budget": cutoff / 10}
    if name == "SubmodularPresolver":
        options["time_discretization"] = [cutoff / 10 / 2**halvings for halvings in range(1, 10)]
    return getattr(import_module("asf.presolving"), name)(**options)


def fit(model: Any, train: Runs) -> float:
    """Fit a selector or a presolver, and return the seconds that it took."""
    start = time.perf_counter()
    model.fit(train.features, train.par10)
    return time.perf_counter() - start


def selections(
    name: str, pipeline: Any, test: Runs, cutoff: float
) -> Iterator[dict[Hashable, Schedule]]:
    """Yield the selector's own schedules, then those with one backup, with two, and so on."""
    yield pipeline.predict(test.features)
    if name in SCORE_SIGNS:
        scores = pipeline.selector.generate_features(pipeline.preprocessor.transform(test.features))
        ranked = np.argsort(SCORE_SIGNS[name] * scores.to_numpy(), axis=1, kind="stable")
        for backups in range(1, MOST_BACKUPS + 1):
            yield {
                instance: [(solver, cutoff) for solver in scores.columns[ranks[: backups + 1]]]
                for instance, ranks in zip(scores.index, ranked, strict=True)
            }


def asf_scores(
    task: Task, folds: Collection[int], selectors: Collection[str], presolvers: Collection[str]
) -> dict[Setup, Score]:
    """Score every setup. asf's pipeline fits its two parts apart, so each is fitted only once."""
    cutoff = float(task.log.probe_cost.max())
    excesses, seconds = defaultdict[Setup, list[float]](list), defaultdict[Setup, list[float]](list)
    for fold in folds:
        train, test = map(Runs.of, task.split(fold))
        openings: dict[str, tuple[float, Schedule]] = {ALONE: (0.0, [])}
        for name in presolvers:
            presolver = new_presolver(name, cutoff)
            openings[name] = fit(presolver, train), list(presolver.predict())
        for name in selectors:
            pipeline = new_selector(name, cutoff)
            took = fit(pipeline, train)
            chosen = enumerate(selections(name, pipeline, test, cutoff))
            for (backups, schedules), opener in product(chosen, openings):
                setup, (more, opening) = Setup(name, opener, backups), openings[opener]
                whole = {instance: opening + rest for instance, rest in schedules.items()}
                excesses[setup] += test.excesses(whole)
                seconds[setup].append(took + more)
    return {setup: Score(fmean(excesses[setup]), fmean(seconds[setup])) for setup in excesses}


def show_setups(task: Task, scores: dict[Setup, Score]) -> None:
    """Print each selector's excess with each presolver."""
    openers = dict.fromkeys(setup.presolver for setup in scores)
    columns = ["Selector", *openers, "Best with backups", "Seconds to learn, alone"]
    heading(f"{task.name}: asf's excess, in seconds", columns)
    for name in dict.fromkeys(setup.selector for setup in scores):
        backed = [
            s.excess for setup, s in scores.items() if setup.selector == name and setup.backups
        ]
        row(
            name,
            *(f"{scores[Setup(name, opener, 0)].excess:.1f}" for opener in openers),
            f"{min(backed):.1f}" if backed else "",
            f"{scores[Setup(name, ALONE, 0)].seconds:.1f}",
        )


def contenders(scores: dict[Setup, Score]) -> dict[str, Setup]:
    """Return asf's best setup of each kind."""
    kinds = {
        "asf's best selector": [s for s in scores if s.presolver == ALONE and not s.backups],
        "asf's best, any presolver": [s for s in scores if not s.backups],
        "asf's best, backups allowed": list(scores),
    }
    return {kind: min(setups, key=scores.__getitem__) for kind, setups in kinds.items()}


def main() -> None:
    parser = task_parser(__doc__)
    parser.add_argument("--selectors", nargs="+", choices=SELECTORS, default=SELECTORS)
    parser.add_argument("--presolvers", nargs="+", choices=PRESOLVERS, default=PRESOLVERS)
    parser.add_argument("--asf-only", action="store_true", help="leave the default learner out")
    given = parser.parse_args()
    ratios = defaultdict[str, list[float]](list)
    for task in load_tasks(given.folder, given.tasks):
        if task.context is None or not task.interruptible:
            continue
        scores = asf_scores(task, given.folds, given.selectors, given.presolvers)
        show_setups(task, scores)
        rows = [(kind, str(setup), scores[setup]) for kind, setup in contenders(scores).items()]
        if not given.asf_only:
            ours = held_out(task, given.folds)
            rows.append(("probewise", ours.won, Score(ours.excess, ours.seconds)))
        unit = held_out(task.plain(), given.folds, learner="correlated-weitzman").excess
        columns = ["Who", "With", "Excess", "÷ correlated Weitzman's", "Seconds to learn"]
        heading(f"{task.name}: side by side", columns)
        for who, how, (excess, seconds) in rows:
            ratios[who].append(excess / unit)
            row(who, how, f"{excess:.1f}", f"{excess / unit:.3f}", f"{seconds:.1f}")
    heading("Geometric means; lowest wins", ["Who", "Excess ÷ correlated Weitzman's"])
    for who, found in ratios.items():
        row(who, f"{geometric_mean(found):.3f}")


if __name__ == "__main__":
    main()
