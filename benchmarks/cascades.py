"""What do cascades save over the best single model, when nobody says which answer is right?

    python -m benchmarks.cascades DATA_FOLDER [--tasks NAME ...] [--parts PART ...]

A wrong answer costs 3, 10, 30 and 100 times the mean price of the most accurate model. A saving is
that of the held-out total over five folds, averaged over those four. The tuned chain of Chen,
Zaharia and Zou (2023) is written afresh here, and gets the best of its lengths in hindsight.
Where a task has no signal, the length of question and reply is one; its prices are made from that.
"""

import json
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import probewise
from benchmarks.markdown import heading, row, targets
from benchmarks.tasks import FOLDS, task_parser
from probewise.datasets.logs.reading import read_log, require_prices
from probewise.datasets.logs.scenarios import Floats, ScenarioTable
from probewise.datasets.options import ReadOptions
from probewise.features.observations import calibration_error, chance_bins
from probewise.learners.search.replay.outcomes import replay

TASKS = ("crux", "mmlu-pro", "ferplus", "fluent", "imdb", "shop")
STAKES = (3, 10, 30, 100)
SMALL = 800
STYLES: list[Callable[[str, str], str]] = [
    lambda why, it: f"{why}\n\n**Final answer:** {it}\n\nHope this helps!",
    lambda why, it: f"{it}\n\n{why}",
    lambda why, it: f"{why}\n所以答案是{it}。",
    lambda why, it: f"{why} So I would go with {it}, I think. Ask me if you have 2 more.",
    lambda why, it: f"<think>{why}</think><out>{it}</out>",
    lambda why, it: json.dumps([["submit", json.dumps({"why": why, "value": it})]]),
    lambda why, it: f"Die Lösung lautet {it}, denn: {why}",
]
Chain = tuple[tuple[int, ...], list[float]]  # The order, and a threshold for all but the last.


def load(folder: Path, name: str) -> ScenarioTable:
    """Read a task, in which a wrong answer costs 1."""
    log = pd.read_parquet(folder / "cascades" / f"{name}.parquet")
    if "signal" not in log:
        log["signal"] = -log["probe_cost"] / log.groupby("box")["probe_cost"].transform("mean")
    file = folder / "cascades" / f"{name}.context.parquet"
    return _read(log, pd.read_parquet(file) if file.exists() else None)


def _read(log: pd.DataFrame, context: pd.DataFrame | None = None, **more: Any) -> ScenarioTable:
    reading = ReadOptions(
        success_column="correct",
        error_cost=1,
        answer_column="answer",
        signal_columns=["signal"],
        context=context,
        text_columns=["text"] * (context is not None),
    )
    return read_log(log, replace(reading, **more))


def at_stake(table: ScenarioTable, times: float, of: ScenarioTable | None = None) -> ScenarioTable:
    """Make a wrong answer cost so many mean prices of the most accurate box."""
    assert table.hidden is not None
    of = of or table
    cost = times * float(require_prices(of)[:, of.costs.mean(axis=0).argmin()].mean())
    return replace(table, costs=table.costs * cost, hidden=replace(table.hidden, error_cost=cost))


def _signals(table: ScenarioTable) -> Floats:
    assert table.signals is not None
    return table.signals[:, :, 0]


def tuned(table: ScenarioTable, length: int) -> Chain:
    """Try every order of this length, with every choice among 21 quantiles as thresholds."""
    signals, costs, prices = _signals(table).T, table.costs.T, require_prices(table).T
    cuts = np.quantile(signals, np.linspace(0, 1, 21), axis=1, method="lower").T
    going = (signals[:, None] < cuts[:, :, None]).astype(float)  # Box, threshold, scenario.
    best: tuple[float, Chain] = np.inf, ((), [])
    for order in permutations(range(len(costs)), length):
        a, b, c = (*order, 0, 0)[:3]
        totals = np.array([[(prices[a] + costs[a]).sum()]])
        if length > 1:
            totals = totals + (going[a] @ (prices[b] + costs[b] - costs[a]))[:, None]
        if length > 2:
            totals = totals + (going[a] * (prices[c] + costs[c] - costs[b])) @ going[b].T
        if totals.min() < best[0]:
            places = np.unravel_index(totals.argmin(), totals.shape)
            best = totals.min(), (order, [cuts[x, p] for x, p in zip(order, places, strict=False)])
    return best[1]


def chain_total(chain: Chain, table: ScenarioTable) -> float:
    """Return the sum of a tuned chain's totals."""
    (order, cuts), going, total = chain, np.ones(len(table), dtype=bool), 0.0
    for turn, box in enumerate(order):
        further = going & (_signals(table)[:, box] < (cuts[turn] if order[turn + 1 :] else -np.inf))
        total += require_prices(table)[going, box].sum() + table.costs[going & ~further, box].sum()
        going = further
    return total


def measure(name: str, whole: ScenarioTable, size: int | None) -> tuple[float, ...]:
    """Return the savings of policy and tuned chain, the calibration error, and the least saving."""
    rows = np.sort(np.random.default_rng(0).permutation(len(whole))[:size])
    folds = whole.scenarios.astype(int).to_numpy()[rows] % len(FOLDS)
    totals, winners, errors = np.zeros((4, len(STAKES))), Counter[str](), []
    for place, times in enumerate(STAKES):
        table, chances, right = at_stake(whole, times), [], []
        for fold in FOLDS:
            train, test = table.take(rows[folds != fold]), table.take(rows[folds == fold])
            policy = probewise.learn(train)
            found = replay(policy, test)
            chains = [chain_total(tuned(train, length), test) for length in (1, 2, 3)]
            totals[:, place] += [found.totals.sum(), *chains]
            winners[policy.learner] += 1
            chances.append(np.asarray(found.chances))
            right.append(found.costs == 0)
        bins = chance_bins(np.concatenate(chances), np.concatenate(right))
        errors.append(calibration_error(bins))
    ours, *theirs = 100 * (1 - totals / totals[1]).mean(axis=1)
    won = ", ".join(f"{learner} ×{count}" for learner, count in winners.most_common())
    least = 100 * (1 - totals[0] / totals[1]).min()
    row(name, f"{ours:.1f}", f"{max(theirs):.1f}", f"{np.mean(errors):.3f}", f"{least:.1f}", won)
    return ours, max(theirs), float(np.mean(errors)), least


def _folds(table: ScenarioTable) -> Iterator[tuple[ScenarioTable, ScenarioTable]]:
    folds = table.scenarios.astype(int).to_numpy() % len(FOLDS)
    for fold in FOLDS:
        yield table.take(np.flatnonzero(folds != fold)), table.take(np.flatnonzero(folds == fold))


def _restyled(log: pd.DataFrame, by_box: bool) -> pd.Series:
    """Put each model's reasoning and answer in a style drawn at random, or in one of its own."""
    rng = np.random.default_rng(0)
    places = pd.factorize(log["box"])[0] if by_box else rng.integers(len(STYLES), size=len(log))
    found = log["reply"].str.extract(r'(?s)"reasoning":\s*"(.*?)",\s*"answer"')[0]
    bodies = found.fillna(log["reply"].str.replace(r"(?i)(the )?answer is.*", "", regex=True))
    return pd.Series(
        [
            body if pd.isna(answer) else STYLES[place % len(STYLES)](body, answer)
            for place, body, answer in zip(places, bodies, log["answer"], strict=True)
        ]
    )


def replies(folder: Path, names: list[str]) -> float:
    """Return the least ratio of the mean saving on whole replies to that on answers cut out."""
    kinds = {
        "answer": "Answers",
        "reply": "Replies",
        "mixed": "Mixed styles",
        "own": "A style a model",
    }
    heading("Savings with whole replies, %", ["Task", *kinds.values()])
    savings = np.zeros((len(names), len(kinds)))
    for name, own in zip(names, savings, strict=True):
        log = pd.read_parquet(folder / "replies" / f"{name}.parquet")
        log = log.assign(signal=-log["reply"].str.len(), mixed=_restyled(log, False))
        for place, column in enumerate(kinds):
            whole = _read(log.assign(own=_restyled(log, True)), answer_column=column)
            totals = np.zeros((2, 2))
            for parts in _folds(whole):
                for times, sums in zip(STAKES, totals, strict=False):
                    train, test = (at_stake(part, times, whole) for part in parts)
                    ours = replay(probewise.learn(train), test).totals.sum()
                    sums += ours, chain_total(tuned(train, 1), test)
            own[place] = 100 * (1 - totals[:, 0] / totals[:, 1]).mean()
        row(name, *(f"{saving:.1f}" for saving in own))
    return float(savings.sum(axis=0)[1:].min() / savings[:, 0].sum())


def change(name: str, whole: ScenarioTable) -> tuple[float, float]:
    """Return the points of accuracy that a tariff costs, and what losing the first box does.

    The latter is the total, over that of a policy learned without that box.
    """
    train, test = next(_folds(at_stake(whole, 10)))
    policy, prices = probewise.learn(train), require_prices(test)
    tariffs = (replay(policy, replace(test, prices=prices * t)) for t in (1, 0.2, 3))
    usual, *changed = (100 * (found.costs == 0).mean() for found in tariffs)
    first = np.array(test.boxes) == policy.start().due()[0].box

    def without(table: ScenarioTable) -> ScenarioTable:
        prices = np.where(first, 0, require_prices(table))
        return replace(table, costs=np.where(first, np.inf, table.costs), prices=prices)

    ours, theirs = (
        replay(each, without(test)).totals.mean()
        for each in (policy, probewise.learn(without(train)))
    )
    row(name, f"{usual - min(changed):.1f}", f"{ours / theirs:.3f}")
    return usual - min(changed), ours / theirs


def wide_log(size: int = 8000, width: int = 12) -> ScenarioTable:
    """Return models of rising skill and price, which err alike and know a little of when."""
    rng = np.random.default_rng(0)
    margin = np.linspace(0, 2, width) + rng.normal(size=(size, 1)) + rng.normal(size=(size, width))
    columns = {
        "scenario": np.arange(size)[:, None],
        "box": np.arange(width),
        "correct": margin > 0,
        "probe_cost": 1e-4 * 1.4 ** np.arange(width) * rng.lognormal(0, 0.3, margin.shape),
        "signal": margin + rng.normal(size=margin.shape),
        "answer": np.where(margin > 0, 0, rng.integers(1, 4, margin.shape)),
    }
    log = pd.DataFrame({k: np.broadcast_to(v, margin.shape).ravel() for k, v in columns.items()})
    return at_stake(_read(log), 10)


def speed() -> float:
    """Return the time to learn over that of the exhaustive search, each the least of two."""
    table, seconds = wide_log(), np.zeros((2, 2))
    for times in seconds:
        began = time.perf_counter()
        probewise.learn(table)
        between = time.perf_counter()
        tuned(table, 3)
        times[:] = between - began, time.perf_counter() - between
    ours, theirs = seconds.min(axis=0)
    print(f"\nLearning 8,000 × 12 took {ours:.1f} s, and the exhaustive search {theirs:.1f} s.")
    return float(ours / theirs)


def main() -> bool:
    """Print the tables, and return whether every target is met."""
    parser, parts = task_parser(__doc__), ("whole", "small", "replies", "change", "speed")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    given, limits = parser.parse_args(), list[tuple[str, float, float]]()
    warnings.simplefilter("ignore", probewise.DataWarning)
    for part, size in ("whole", None), ("small", SMALL):
        if part not in given.parts:
            continue
        columns = ["Task", "Saving, %", "Tuned chain", "Calibration error", "Least", "Learner"]
        heading(f"Subsets of {size} scenarios" if size else "All scenarios", columns)
        found = [measure(name, load(given.folder, name), size) for name in given.tasks or TASKS]
        ours, theirs, errors, least = np.array(found).T
        row("Mean", f"{ours.mean():.1f}", f"{theirs.mean():.1f}", f"{errors.mean():.3f}", "", "")
        if size:
            limits.append(("Points behind the tuned chain, on subsets", (theirs - ours).mean(), 0))
            limits.append(("Points short of a mean saving of 8%, on subsets", 8 - ours.mean(), 0))
            continue
        limits += [
            ("Points short of a mean saving of 11.5%", 11.5 - ours.mean(), 0),
            ("Points behind the best single model, at the worst cost", -least.min(), 1.5),
            ("Points behind the tuned chain, on the worst task", (theirs - ours).max(), 1),
            ("Calibration error, on the worst task", errors.max(), 0.05),
        ]
    if "replies" in given.parts:
        ratio = replies(given.folder, [name for name in given.tasks or TASKS if name in TASKS[:2]])
        limits.append(("Share of the saving that whole replies lose", 1 - ratio, 0.1))
    if "change" in given.parts:
        heading("Change", ["Task", "Points lost to a tariff", "First box down ÷ learned without"])
        lost, down = np.array([change(n, load(given.folder, n)) for n in given.tasks or TASKS]).T
        limits.append(("Points of accuracy lost to a tariff", lost.max(), 0.5))
        limits.append(("Total with the first box down ÷ learned without it", down.max(), 1.03))
    if "speed" in given.parts:
        limits.append(("Learning ÷ the tuned chain's exhaustive search", speed(), 10))
    return targets(limits)


if __name__ == "__main__":
    sys.exit(not main())
