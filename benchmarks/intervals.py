"""How often the 95% interval covers the true mean of 150 skewed values.

python -m benchmarks.intervals
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import stats

from probewise.datasets.logs.scenarios import Floats
from probewise.features.clusters import Clusters
from probewise.features.intervals import mean_interval

SCENARIOS = 150
REPEATS = 4000
Sample = tuple[Floats, Floats | None, NDArray[Any] | None]  # Values, weights and groups.


@dataclass(frozen=True)
class Source:
    """A way to draw a sample, and the mean that it estimates."""

    draw: Callable[[Generator], Sample]
    mean: float


def _plain(draw: Callable[[Generator, int], Any], mean: float) -> Source:
    return Source(lambda rng: (draw(rng, SCENARIOS), None, None), mean)


def _lognormal(sigma: float) -> Source:
    return _plain(lambda rng, n: rng.lognormal(0, sigma, n), math.exp(sigma**2 / 2))


def _giving_up(share: float) -> Source:
    return _plain(
        lambda rng, n: rng.exponential(size=n) + 100 * (rng.random(n) < share), 1 + 100 * share
    )


def _mostly_ties(rng: Generator, count: int) -> Any:
    return (rng.random(count) < 0.1) * rng.normal(size=count) * rng.lognormal(size=count)


def _weighted(rng: Generator) -> Sample:
    return rng.lognormal(size=SCENARIOS), rng.lognormal(size=SCENARIOS), None


def _grouped(sizes: NDArray[Any]) -> Source:
    def draw(rng: Generator) -> Sample:
        groups = rng.choice(len(sizes), SCENARIOS, p=sizes / sizes.sum())
        logs = 0.7 * rng.normal(size=len(sizes))[groups] + 0.7 * rng.normal(size=SCENARIOS)
        return np.exp(logs), None, groups

    return Source(draw, math.exp(0.49))


SOURCES = {
    "normal": _plain(lambda rng, n: rng.normal(size=n), 0),
    "exponential": _plain(lambda rng, n: rng.exponential(size=n), 1),
    "gamma, shape 0.1": _plain(lambda rng, n: rng.gamma(0.1, size=n), 0.1),
    **{f"lognormal, sigma {sigma}": _lognormal(sigma) for sigma in (1, 1.25, 1.5, 2)},
    "Pareto, index 2.5": _plain(lambda rng, n: rng.pareto(2.5, n), 1 / 1.5),
    **{f"gives up in {share:.0%}": _giving_up(share) for share in (0.1, 0.05, 0.02, 0.01)},
    "paired, two long tails": _plain(lambda rng, n: np.subtract(*rng.lognormal(0, 1.5, (2, n))), 0),
    "paired, mostly ties": _plain(_mostly_ties, 0),
    "lognormal weights": Source(_weighted, math.exp(0.5)),
    "groups, even": _grouped(np.ones(30)),
    "groups, uneven": _grouped(1 / np.arange(1, 31)),
}


def coverage(source: Source, repeats: int = REPEATS) -> float:
    """Return the share of samples whose interval holds the true mean."""
    rng = np.random.default_rng(1)
    samples = (source.draw(rng) for _ in range(repeats))
    intervals = (mean_interval(v, weights, Clusters.of(groups)) for v, weights, groups in samples)
    return sum(each.low <= source.mean <= each.high for each in intervals) / repeats


def _student_coverage(source: Source) -> float:
    rng = np.random.default_rng(1)
    values = np.array([source.draw(rng)[0] for _ in range(REPEATS)])
    return float((stats.ttest_1samp(values, source.mean, axis=1).pvalue >= 0.05).mean())


def main() -> None:
    print(f"{SCENARIOS} scenarios, {REPEATS:,} repeats. Target: 92% to 99%.")
    print(f"{'Source':26}{'probewise':>10}{'Student':>10}")
    for name, source in SOURCES.items():
        ours = coverage(source)
        verdict = "" if 0.92 <= ours <= 0.99 else "  missed"
        print(f"{name:26}{ours:10.1%}{_student_coverage(source):10.1%}{verdict}")


if __name__ == "__main__":
    main()
