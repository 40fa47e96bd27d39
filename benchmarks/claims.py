"""How often what probewise claims is true, in worlds whose distribution is known.

    python -m benchmarks.claims [--worlds NAME ...] [--sizes N ...] [--repeats N] [--jobs N]
                                [--no-retraining]

One repeat takes a new log through the stages of ``probewise run``, short of drawing the page.
It then retrains on that log and a second one. The champion is the policy of the run or, every
other time, a textbook rule that never skips a safeguard. The truth is a replay on a large fresh
sample. With a target, the interval is that of the figure that it limits, and savings are in its
aim.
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
from probewise.datasets.options import ReadOptions
from probewise.learners.search.estimation.scorecard import internal, limit_of
from probewise.learners.search.estimation.searches import Evidence
from probewise.learners.search.settings import Settings, UnmetTarget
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
        refused, missed: A target could not be confirmed; it was confirmed, and is truly missed.
    """

    covered: bool = True
    claimed: bool = False
    false_claim: bool = False
    large: bool = False
    large_claimed: bool = False
    promoted: bool = False
    worse: bool = False
    refused: bool = False
    missed: bool = False


@cache
def _fresh(name: str, count: int) -> Evidence:
    world = WORLDS[name]
    log = world.fresh(np.random.default_rng(0), count)
    with warnings.catch_warnings(action="ignore", category=probewise.DataWarning):
        return Evidence(read_log(log, ReadOptions(**world.reading)))


def _truth(name: str, policy: probewise.Policy, measure: str, count: int = FRESH) -> float:
    """Return the true mean of a measure, lower being better."""
    return float(_fresh(name, count).searches(policy).measures[measure].values.mean())


def _misses(name: str, policy: probewise.Policy) -> bool:
    if (target := policy.target) is None:
        return False
    # A policy aims close to its target, so a slight error in the truth would tip many repeats.
    return _truth(name, policy, target.measure, 10 * FRESH) > limit_of(target, 1)


def repeat(name: str, size: int, seed: int, retrain: bool = True) -> Repeat:
    """Run the pipeline and one retraining on logs of ``size`` scenarios."""
    world, rng = WORLDS[name], np.random.default_rng([size, seed, 1])
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as store:
        warnings.simplefilter("ignore", probewise.DataWarning)
        settings = Settings(**world.learning)
        table = read_log(world.log(rng, size), ReadOptions(**world.reading))
        fit = fit_log(table, name, TEST_SHARE, settings)
        try:
            policy = learn_policy(fit.training, settings)
        except UnmetTarget:
            return Repeat(refused=True)
        baselines = baseline_policies(fit.training, settings)
        metrics = held_out_metrics(fit, policy, baselines, settings, map, None)

        textbook = baselines["tuned-chain" if policy.hidden else "weitzman"]
        champion = successor = textbook if seed % 2 else policy
        if retrain:
            champion.save(Path(store, "champion.json"))
            later = world.log(rng, size, first=size)
            result = probewise.retrain(later, store, **world.learning, **world.reading)
            successor = (
                probewise.load_policy(result.path) if result.decision == "promoted" else champion
            )

    target, said = policy.target, metrics["held_out"].get("target", metrics["held_out"])
    aim, limited = ("total", "total") if target is None else (target.aim, target.measure)
    mean, off_target = _truth(name, policy, aim), metrics.get("baselines_off_target", ())
    rivals = {n: _truth(name, each, aim) for n, each in baselines.items() if n not in off_target}
    claims = [rival for rival in rivals if metrics["savings"][rival]["low"] > 0]
    large = bool(rivals) and mean <= (1 - LARGE) * min(rivals.values())
    # Keeping a target comes before its aim.
    old, new = ((_misses(name, each), _truth(name, each, aim)) for each in (champion, successor))
    return Repeat(
        covered=said["low"] <= internal(limited, _truth(name, policy, limited), 1) <= said["high"],
        claimed=bool(claims),
        false_claim=any(mean > rivals[rival] for rival in claims),
        large=large,
        large_claimed=large and metrics["best_baseline"] in claims,
        promoted=successor is not champion,
        worse=new > old,
        missed=_misses(name, policy),
    )


def audit(
    worlds: Sequence[str],
    sizes: Sequence[int],
    repeats: int,
    retrain: bool = True,
    mapper: Callable[..., Iterable[Repeat]] = map,
) -> list[tuple[str, float, float]]:
    """Print a row for each world and size, and return the worst figures beside their limits."""
    columns = ["Interval covers", "Claims a saving", "Falsely", "Promotes", "A worse policy"]
    columns += ["Large savings claimed", "Target refused", "Missed"]
    heading(f"Of {repeats} repeats", ["World", "Scenarios", *columns])
    worst = np.zeros(5)
    for size in sizes:
        for name in worlds:
            found = list(mapper(partial(repeat, name, size, retrain=retrain), range(repeats)))
            covered, claimed, false, large, said, promoted, worse, refused, missed = (
                sum(getattr(each, field) for each in found) for field in Repeat.__annotations__
            )
            covers = f"{covered - refused} of {repeats - refused}" if refused else covered
            row(
                name,
                size,
                covers,
                claimed,
                false,
                promoted,
                worse,
                f"{said} of {large}",
                refused,
                missed,
            )
            unsaid = (large - said) / large if large and size >= ENOUGH else 0
            uncovered = (repeats - covered) / max(
                1, repeats - refused
            )  # A refusal has no interval.
            shares = np.array([false, worse, missed]) / repeats
            worst = np.maximum(worst, [uncovered, *shares, unsaid])
    return [
        ("The interval misses the true mean", worst[0], 0.08),
        ("A saving is claimed for a worse policy", worst[1], 0.05),
        ("A worse policy is promoted", worst[2], 0.05),
        ("A target is confirmed, and missed", worst[3], 0.13),
        (f"A saving of {LARGE:.0%} goes unclaimed, at {ENOUGH:,} scenarios", worst[4], 0.1),
    ]


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worlds", nargs="+", choices=list(WORLDS), default=list(WORLDS))
    parser.add_argument("--sizes", nargs="+", type=int, default=[100, 400, ENOUGH])
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=1, help="processes to run side by side")
    parser.add_argument("--no-retraining", action="store_true", help="audit the run alone")
    given = parser.parse_args()
    with ProcessPoolExecutor(given.jobs) as pool:
        return targets(
            audit(given.worlds, given.sizes, given.repeats, not given.no_retraining, pool.map)
        )


if __name__ == "__main__":
    sys.exit(not main())
