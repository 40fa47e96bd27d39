"""What the default policy costs on scenarios that it has not seen, beside the published rules.

    python -m benchmarks.quality [DATA_FOLDER] [--tasks NAME ...] [--folds N ...] [--seed N]
                                 [--portable]

The excess is the held-out mean total less the clairvoyant's. The baselines and the paper's policy
(lp-spa with ski-rental) use neither context nor cut-offs. Without a folder, only the synthetic
checks run; with --tasks, only those tasks. The targets are for all tasks and all folds.
With --portable, only the policies that export as a graph are measured.
"""

import sys
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from statistics import geometric_mean

from benchmarks import synthetic
from benchmarks.markdown import heading, row, targets
from benchmarks.tasks import BASELINES, HeldOut, Task, held_out, load_tasks, task_parser

RATIOS = ("With context and cut-offs", "With neither", "Paper's policy", "Best baseline")


@dataclass(frozen=True)
class Result:
    """Everything measured on one task."""

    name: str
    full: HeldOut
    plain: HeldOut
    paper: HeldOut
    baselines: dict[str, HeldOut]

    @classmethod
    def of(cls, task: Task, folds: Collection[int], seed: int) -> "Result":
        """Learn and evaluate each policy on the folds."""
        bare = task.plain()
        baselines = {name: held_out(bare, folds, learner=name) for name in BASELINES}
        paper = held_out(bare, folds, learner="lp-spa", stopping="ski-rental")
        plain = held_out(bare, folds, seed=seed)
        full = plain if task.is_plain else held_out(task, folds, seed=seed)
        return cls(task.name, full, plain, paper, baselines)

    @property
    def best_baseline(self) -> float:
        """The least excess of any baseline."""
        return min(each.excess for each in self.baselines.values())

    @property
    def ratios(self) -> list[float]:
        """The excesses that ``RATIOS`` names, as ratios to correlated Weitzman's."""
        excesses = self.full.excess, self.plain.excess, self.paper.excess, self.best_baseline
        return [excess / self.baselines["correlated-weitzman"].excess for excess in excesses]

    @property
    def to_best(self) -> tuple[float, float]:
        """The default's excess over the best baseline's: with all that it may use, and without."""
        return self.full.excess / self.best_baseline, self.plain.excess / self.best_baseline


def real_tasks(
    tasks: Iterator[Task], folds: Collection[int], seed: int
) -> list[tuple[str, float, float]]:
    """Print the tables for the real tasks, and return the targets."""
    for_best = "Default ÷ best baseline (with neither)"
    heading("Excess as a ratio to correlated Weitzman's", ["Task", *RATIOS, for_best])
    results: list[Result] = []
    for task in tasks:
        if not results:
            task.split(0)[1].learn()  # So that no timed run compiles a kernel.
        results.append(result := Result.of(task, folds, seed))
        ratios = (f"{ratio:.3f}" for ratio in result.ratios)
        row(task.name, *ratios, "{:.3f} ({:.3f})".format(*result.to_best))
    means = [geometric_mean(column) for column in zip(*(r.ratios for r in results), strict=True)]
    row("Geometric mean", *(f"{mean:.3f}" for mean in means), "")
    show_winners(results)
    slowest = max(max(each.full.seconds, each.plain.seconds) for each in results)
    return [
        ("Geometric mean with context and cut-offs", means[0], 0.52),
        ("Geometric mean with neither", means[1], 0.78),
        ("Worst ratio to the best baseline", max(max(each.to_best) for each in results), 1.10),
        ("Seconds to learn a fold of the slowest task", slowest, 20),
    ]


def portable_tasks(tasks: Iterator[Task], folds: Collection[int]) -> list[tuple[str, float, float]]:
    """Print the table for portable policies, and return the target."""
    heading("Excess as a ratio to correlated Weitzman's", ["Task", "Portable", "Winners"])
    ratios = []
    for task in tasks:
        found = held_out(task, folds, portable=True)
        ratios.append(
            found.excess / held_out(task.plain(), folds, learner="correlated-weitzman").excess
        )
        row(task.name, f"{ratios[-1]:.3f}", found.won)
    return [("Geometric mean of portable policies", geometric_mean(ratios), 0.62)]


def show_winners(results: list[Result]) -> None:
    """Print what cross-validation chose in the folds, and the mean time to learn one."""
    columns = ["Task", "Excess", "Seconds to learn", "Winners"]
    heading("What the default chose", columns)
    for result in results:
        runs = {result.name: result.full}
        if result.plain is not result.full:
            runs[f"{result.name}, with neither"] = result.plain
        for name, run in runs.items():
            row(name, f"{run.excess:.5g}", f"{run.seconds:.1f}", run.won)


def main() -> bool:
    parser = task_parser(__doc__, needs_data=False)
    parser.add_argument("--seed", type=int, default=0, help="for the default policy on real tasks")
    parser.add_argument("--seeds", type=int, default=5, help="logs for each synthetic check")
    parser.add_argument("--portable", action="store_true", help="learn with --portable")
    given = parser.parse_args()
    if (given.tasks or given.portable) and not given.folder:
        parser.error("--tasks and --portable need the data folder")
    if given.portable:
        return targets(portable_tasks(load_tasks(given.folder, given.tasks), given.folds))
    limits = []
    if given.folder:
        limits += real_tasks(load_tasks(given.folder, given.tasks), given.folds, given.seed)
    if not given.tasks and given.seeds > 0:
        limits += synthetic.independent_boxes(given.seeds) + synthetic.pure_noise(given.seeds)
    return targets(limits)


if __name__ == "__main__":
    sys.exit(not main())
