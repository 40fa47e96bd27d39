"""How often what probewise claims is true, in worlds whose distribution is known.

    python -m benchmarks.claims [--worlds NAME ...] [--sizes N ...] [--repeats N] [--jobs N]

One repeat takes a new log through the stages of ``probewise run``, short of drawing the page.
It then retrains on that log and a second one. The champion is the policy of the run or, every
other time, Weitzman's rule, which never skips a safeguard. The truth is a replay on a large
fresh sample.
"""

import argparse
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

import probewise
from benchmarks.markdown import heading, row, targets
from benchmarks.worlds import WORLDS
from probewise.datasets.logs.reading import read_log
from probewise.datasets.logs.scenarios import ScenarioTable
from probewise.datasets.options import ReadOptions
from probewise.learners.search.replay.outcomes import replay
from probewise.learners.search.settings import Settings
from probewise.learners.search.training import baseline_policies, learn_policy
from probewise.pipeline.search.options import TEST_SHARE
from probewise.pipeline.search.stages.fitting import fit_log
from probewise.pipeline.search.stages.metrics import held_out_metrics

FRESH = 20_000
LARGE = 0.2  # A saving of this share of the best baseline's total must not go unsaid.
ENOUGH = 2000  # ... in a log of so many scenarios.


@dataclass(frozen=True)
class Repeat:
    """What was said, against the truth.

    Attributes:
        covered: The 95% interval holds the true mean.
        claimed, false_claim: A saving over some baseline is claimed; one that is truly a loss.
        large, large_claimed: The true saving over every baseline is large; and is claimed.
        promoted, worse: Retraining replaced the champion; by a truly worse policy.
    """

    covered: bool
    claimed: bool
    false_claim: bool
    large: bool
    large_claimed: bool
    promoted: bool
    worse: bool


@cache
def _fresh(name: str) -> ScenarioTable:
    world = WORLDS[name]
    return read_log(world.fresh(np.random.default_rng(0), FRESH), ReadOptions(**world.reading))


def repeat(name: str, size: int, seed: int) -> Repeat:
    """Run the pipeline and one retraining on logs of ``size`` scenarios."""
    world, rng = WORLDS[name], np.random.default_rng([size, seed, 1])

    def truth(policy: probewise.Policy) -> float:
        return float(replay(policy, _fresh(name)).totals.mean())

    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as store:
        warnings.simplefilter("ignore", probewise.DataWarning)
        settings = Settings(**world.learning)
        table = read_log(world.log(rng, size), ReadOptions(**world.reading))
        fit = fit_log(table, name, TEST_SHARE, settings)
        policy = learn_policy(fit.training, settings)
        baselines = baseline_policies(fit.training, settings)
        metrics = held_out_metrics(fit, policy, baselines, settings, map, None)

        champion = baselines["weitzman"] if seed % 2 else policy
        champion.save(Path(store, "champion.json"))
        later = world.log(rng, size, first=size)
        result = probewise.retrain(later, store, **world.learning, **world.reading)
        successor = probewise.load_policy(result.path)

    mean, rivals = truth(policy), {rival: truth(each) for rival, each in baselines.items()}
    claims = [rival for rival, saving in metrics["savings"].items() if saving["low"] > 0]
    large, promoted = mean <= (1 - LARGE) * min(rivals.values()), result.decision == "promoted"
    return Repeat(
        covered=metrics["held_out"]["low"] <= mean <= metrics["held_out"]["high"],
        claimed=bool(claims),
        false_claim=any(mean > rivals[rival] for rival in claims),
        large=large,
        large_claimed=large and metrics["best_baseline"] in claims,
        promoted=promoted,
        worse=promoted and truth(successor) > (rivals["weitzman"] if seed % 2 else mean),
    )


def audit(
    worlds: Sequence[str],
    sizes: Sequence[int],
    repeats: int,
    mapper: Callable[..., Iterable[Repeat]] = map,
) -> list[tuple[str, float, float]]:
    """Print a row for each world and size, and return the worst figures beside their limits."""
    columns = ["Interval covers", "Claims a saving", "Falsely", "Promotes", "A worse policy"]
    heading(f"Of {repeats} repeats", ["World", "Scenarios", *columns, "Large savings claimed"])
    worst = np.zeros(4)
    for size in sizes:
        for name in worlds:
            found = list(mapper(partial(repeat, name, size), range(repeats)))
            covered, claimed, false, large, said, promoted, worse = (
                sum(getattr(each, field) for each in found) for field in Repeat.__annotations__
            )
            row(name, size, covered, claimed, false, promoted, worse, f"{said} of {large}")
            unsaid = (large - said) / large if large and size >= ENOUGH else 0
            shares = np.array([repeats - covered, false, worse]) / repeats
            worst = np.maximum(worst, [*shares, unsaid])
    return [
        ("The interval misses the true mean", worst[0], 0.08),
        ("A saving is claimed for a worse policy", worst[1], 0.05),
        ("A worse policy is promoted", worst[2], 0.05),
        (f"A saving of {LARGE:.0%} goes unclaimed, at {ENOUGH:,} scenarios", worst[3], 0.1),
    ]


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worlds", nargs="+", choices=list(WORLDS), default=list(WORLDS))
    parser.add_argument("--sizes", nargs="+", type=int, default=[100, 400, ENOUGH])
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=1, help="processes to run side by side")
    given = parser.parse_args()
    with ProcessPoolExecutor(given.jobs) as pool:
        return targets(audit(given.worlds, given.sizes, given.repeats, pool.map))


if __name__ == "__main__":
    sys.exit(not main())
