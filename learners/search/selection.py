"""Model selection: the orders that candidates start from, and the choice among the candidates."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...datasets import progress
from ...datasets.logs.scenarios import ScenarioTable
from ...features.intervals import ONE_STANDARD_ERROR
from ...features.problem import Problem
from ...policies.search.plans import Plan
from .breakers import with_breaker
from .candidates import Auto, candidates_for, starters, with_clock
from .cross_validation import Fold, Scores, SelectionReport, cross_validate
from .memory.choosing import persists, winner_with_memory
from .method import Candidate, Complexity, Method, Starts, Turn
from .registry import LEARNERS
from .sampling import Material
from .settings import Settings
from .timing.overlaps import with_overlaps
from .waiting import racing, seen_by_learners, sequential
from .workers import Mapper

# For each learner, its order on all the training data and then on each fold's training part.
Orders = Mapping[str, Sequence[Sequence[int]]]

# The shares of a time budget after which no LP, and then no candidate, is begun.
_FOR_ORDERS, _FOR_CANDIDATES = 0.15, 0.7
_ROWS_FOR_STARTS = 5000


@dataclass(frozen=True)
class Choice:
    """The candidate that won, the best of those that need no context, and the account of it."""

    winner: Candidate
    plain: Candidate
    starts: Starts
    selection: SelectionReport | None

    def fit(self, problem: Problem) -> Plan:
        """Make the winner's plan."""
        plan = self.winner.fit(problem, self.starts)
        if self.plain is self.winner or "context" not in plan.traits:
            return plan
        return plan.with_fallback(self.plain.fit(problem, self.starts))


def chosen(
    material: Material,
    asked: Method,
    rivals: list[Candidate],
    orders: Orders | None,
    spread: Mapper,
    began: float,
    sign: float,
) -> Choice:
    """Compare the candidates, within a time budget that runs from ``began``."""
    if len(rivals) == 1:
        material = replace(material, splits=[])
    if orders is None:
        orders = orders_for(material, asked, spread, began)
    deadline = began + _FOR_CANDIDATES * (asked.settings.time_budget or math.inf)
    winner, plain, selection = _choose(
        material, rivals, orders, asked.settings, spread, deadline, sign
    )
    return Choice(winner, plain, _starts_of(orders, 0), selection)


def baselines_beside(asked: Method) -> list[Candidate]:
    """List the baselines that suit the same log."""
    settings = replace(asked.settings, learner="auto", stopping="auto")
    auto = Auto("auto", settings, asked.basis, False, 0, hidden=asked.hidden, racing=asked.racing)
    found = auto.candidates()
    found = [c for c in found if c.complexity == Complexity.BASELINE or c.turn == Turn.BASELINE]
    return with_clock(found, asked)


def asked_for(material: Material, settings: Settings, table: ScenarioTable) -> Method:
    """Return the learner that the settings name, set up for this log."""
    basis, priced = material.problem.basis, material.problem.priced
    steps = priced.steps if priced and material.features else ()
    free = bool(material.features) and priced is None
    settings = seen_by_learners(settings, material.problem)
    terms = basis, free, len(table), steps, table.hidden, racing(material.problem)
    return Method(settings.learner, settings, *terms)


def orders_for(material: Material, asked: Method, spread: Mapper, began: float) -> Orders:
    """Learn the orders on all of the material, and on each fold."""
    deadline = began + _FOR_ORDERS * (asked.settings.time_budget or math.inf)
    problems, uses = [material.problem, *(train for train, _ in material.splits)], 1
    if any(
        each.grows for each in candidates_for(asked)
    ):  # Orders gain little from so many scenarios.
        if len(problems) == 2 and len(problems[1]) >= _ROWS_FOR_STARTS and not material.timed:
            problems, uses = problems[1:], 2  # One sample is as good as another.
        rng = np.random.default_rng(asked.settings.seed)
        problems = [problem.thinned(_ROWS_FOR_STARTS, rng) for problem in problems]
    learn, found = partial(orders_of, starters(asked), deadline), []
    with progress.task("Learning orders", len(problems)) as advance:
        for each in spread(learn, problems):
            found.append(each)
            advance()
    whole = [name for name in found[0] if all(name in each for each in found)]
    return {name: [each[name] for each in found] * uses for name in whole}


def orders_of(methods: list[Method], deadline: float, problem: Problem) -> Starts:
    """Learn each method's order. It may start from those of the methods before it."""
    found: dict[str, Sequence[int]] = {}
    problem = sequential(problem)
    for method in methods:
        if (order := method.order(problem, found, lambda: time.time() < deadline)) is not None:
            found[method.name] = [int(box) for box in order]
    return found


def _starts_of(orders: Orders, part: int) -> Starts:
    return {name: found[part] for name, found in orders.items()}


def _choose(
    material: Material,
    rivals: list[Candidate],
    orders: Orders,
    settings: Settings,
    spread: Mapper,
    deadline: float,
    sign: float,
) -> tuple[Candidate, Candidate, SelectionReport | None]:
    """Return the winner, the winner among those that need no context, and the account of it."""
    if len(rivals) == 1:
        return rivals[0], rivals[0], None
    rivals = [
        replace(each, favoured=each.favoured(material.problem)) if callable(each.favoured) else each
        for each in rivals
    ]
    # One who asks by name for a learner that reads the context gets a plan that does.
    wanted = [
        c for c in rivals if c.complexity == Complexity.CONTEXT and c.learner == settings.learner
    ]
    folds = [
        Fold(train, _starts_of(orders, part), test)
        for part, (train, test) in enumerate(material.splits, start=1)
    ]
    tried, held_out = rivals, bool(folds)
    doubt = "won in cross-validation, but on costs that were partly guessed" * material.guessed
    if not held_out:
        doubt = "fits the training scenarios best. They are too few to cross-validate"
        # Judged on the scenarios that it was fitted to, a model would win by rote.
        folds = [Fold(material.problem, _starts_of(orders, 0), material.problem)]
        limit = Complexity.CONTEXT if wanted else max(rivals[0].complexity, Complexity.ORDER)
        tried = [each for each in rivals if each.complexity <= limit]
    scores = cross_validate(tried, folds, spread, deadline)
    winner, plain = scores.winner(noisy=held_out), scores.winner(Complexity.CONTEXT, held_out)
    asked = min((c for c in wanted if c.name in scores.trials), key=scores.mean, default=None)
    winner = asked or winner
    problem = material.problem
    validate = partial(cross_validate, folds=folds, mapper=spread, deadline=deadline)
    is_hedge = problem.latencies is not None and not LEARNERS[winner.learner].alone
    if held_out and not is_hedge and (settings.memory or _may_cut(settings, problem)):
        base = asked or scores.winner(Complexity.MEMORY)
        winner = asked or (winner_with_memory(scores, problem) if settings.memory else base)
        winner, scores = _with_breakers(winner, base, scores, problem, settings, validate)
    if held_out and settings.parallel > 1 and all(LEARNERS[each.learner].alone for each in rivals):
        winner, scores = with_overlaps(winner, scores, settings.seed, validate)
    report = scores.report(winner, sign, doubt)
    report["out_of_time"] = [each.name for each in tried if each.name not in scores.trials]
    if report["out_of_time"]:
        report["summary"] += f" The time budget left {len(report['out_of_time'])} untried."
    return winner, plain, report


def _may_cut(settings: Settings, problem: Problem) -> bool:
    return settings.interruptible or problem.latencies is not None


def _with_breakers(
    winner: Candidate,
    base: Candidate,
    scores: Scores,
    problem: Problem,
    settings: Settings,
    validate: Callable[..., Scores],
) -> tuple[Candidate, Scores]:
    """Try cut-offs and a memory around the plans that have none of their own.

    ``base`` is the best candidate without a memory. ``winner`` is that too, or else a ranking.
    """

    def beats(rival: Candidate, is_favoured: bool = False) -> bool:
        nonlocal scores
        scores = validate([rival], earlier=scores)
        if rival.name not in scores.trials:  # Time ran out.
            return False
        gain = scores.gain(rival, winner, ONE_STANDARD_ERROR)
        return gain.high >= 0 if is_favoured else gain.low > 0

    is_ranking, own = winner is not base, set(scores.trials)
    # For one box whose cost is seen, the other learners have cut-offs and rankings of their own.
    is_plain, cuts = problem.basis is None and problem.observations is None, False
    is_plain = is_plain and problem.latencies is None
    if _may_cut(settings, problem) and (is_ranking or not is_plain):
        rival = with_breaker(winner, settings, cuts=True, remembers=False)
        winner, cuts = (rival, not is_ranking) if beats(rival) else (winner, False)
    has_rankings = any(each.complexity == Complexity.MEMORY for each in scores.candidates)
    has_more = _may_cut(settings, problem) or base.complexity == Complexity.CONTEXT
    if settings.memory and (has_more or not has_rankings):
        # A baseline may be too plain to make use of a box that is only cheap with a memory.
        orders = [
            c for c in scores.candidates if c.complexity == Complexity.ORDER and c.name in own
        ]
        bases = [base, *sorted(orders, key=scores.mean)[: base.complexity == Complexity.BASELINE]]
        # Where failures last, a needless memory costs little, so it stays unless it clearly loses.
        is_favoured = not is_ranking and persists(problem.whole or problem)
        for rival in (with_breaker(each, settings, cuts, remembers=True) for each in bases):
            if beats(rival, is_favoured):
                winner, is_favoured = rival, False
    return winner, scores
