"""Does a target hold on the true distribution, and how much more than the least is paid for it?

    python -m benchmarks.targets [--runs SMALL LARGE]

Each run draws eight independent boxes that pass or fail, and a log from them, and learns with
min_success=0.9. The policy is then replayed on all 256 outcomes at their true chances. The best
policy is known: it goes by price over chance, and mixes two lengths of that order.
"""

import argparse
import itertools
import sys
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

import probewise
from benchmarks.markdown import heading, row, targets
from probewise.datasets.logs.scenarios import Bools, Floats, ScenarioTable
from probewise.learners.search.replay.outcomes import replay

LEVEL = 0.9


@dataclass(frozen=True)
class World:
    """Each box's chance to pass, and its price."""

    chances: Floats
    prices: Floats

    @classmethod
    def drawn(cls, rng: np.random.Generator, width: int = 8) -> Self:
        """Return boxes that nearly always have a pass among them."""
        while True:
            chances = rng.uniform(0.1, 0.7, width)
            if np.prod(1 - chances) < 0.03:
                return cls(chances, rng.lognormal(0, 0.7, width))

    def table(self, passes: Bools, weights: Floats | None = None) -> ScenarioTable:
        """Return these outcomes as a log."""
        boxes = tuple(f"b{box}" for box in range(len(self.prices)))
        names, prices = (
            pd.RangeIndex(len(passes)).astype(str),
            np.broadcast_to(self.prices, passes.shape),
        )
        weights = np.ones(len(passes)) if weights is None else weights
        return ScenarioTable(boxes, names, np.where(passes, 0.0, np.inf), prices, weights)

    def log(self, size: int, rng: np.random.Generator) -> ScenarioTable:
        """Draw scenarios."""
        return self.table(rng.random((size, len(self.prices))) < self.chances)

    def truth(self, policy: Any) -> tuple[float, float]:
        """Return a policy's true success and mean price, over every outcome and its own draws."""
        passes = np.array(list(itertools.product([False, True], repeat=len(self.prices))))
        table = self.table(passes, np.where(passes, self.chances, 1 - self.chances).prod(axis=1))
        found = replay(policy, table)
        return 1 - float(table.weights @ found.gave_up), float(table.weights @ found.paid)

    def best(self) -> tuple[Floats, Floats]:
        """Return the successes and prices at the corners of the true frontier."""
        order = np.argsort(self.prices / self.chances)
        failing = np.cumprod([1, *(1 - self.chances[order])])
        return 1 - failing, np.cumsum([0, *(failing[:-1] * self.prices[order])])


def measure(size: int, runs: int) -> tuple[float, float]:
    """Print and return the share of runs that miss the target, and the mean ratio of prices."""
    found = []
    for seed in range(runs):
        rng = np.random.default_rng([size, seed])
        world = World.drawn(rng)
        try:
            success, paid = world.truth(probewise.learn(world.log(size, rng), min_success=LEVEL))
        except probewise.InputError:
            success, paid = 0.0, np.nan
        found.append((success >= LEVEL, paid / np.interp(LEVEL, *world.best())))
    met, ratios = np.array(found).T
    figures = (f"{each(ratios):.3f}" for each in (np.nanmean, np.nanmax))
    row(f"{size:,}", runs, int(met.sum()), int(np.isnan(ratios).sum()), *figures)
    return 1 - met.mean(), float(np.nanmean(ratios))


def main() -> bool:
    """Print the table, and return whether the targets are met."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--runs", nargs=2, type=int, default=(100, 10), metavar="N")
    runs = parser.parse_args().runs
    columns = ["Scenarios", "Runs", "Met", "Refused", "Price ÷ the least, mean", "At worst"]
    heading(f"min_success={LEVEL}", columns)
    (missed, small), (_, large) = measure(400, runs[0]), measure(20_000, runs[1])
    return targets(
        [
            ("Share of runs that miss the target, with 400 scenarios", missed, 0.13),
            ("Price ÷ the least, with 400", small, 1.2),
            ("Price ÷ the least, with 20,000", large, 1.05),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
