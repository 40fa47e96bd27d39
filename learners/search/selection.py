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
from .candidates import Auto, candidates_for, is_baseline, starters, with_clock
from .cross_validation import Fold, Scores, SelectionReport, cross_validate
from .memory.choosing import persists, winner_with_memory
from .method import Candidate, Complexity, Method, Starts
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

    def fit(self, problem: Problem, polished: bool = False) -> Plan:
        """Make the winner's plan."""
        plan = self.winner.fit(problem, self.starts)
        if polished and self.winner.polish:
            plan = self.winner.polish(plan, problem)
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
    if orders is None:
        needed = material if len(rivals) > 1 else replace(material, splits=[])
        orders = orders_for(needed, asked, spread, began)
    problem, settings, starts = material.problem, asked.settings, _starts_of(orders, 0)
    if len(rivals) == 1:
        return Choice(rivals[0], rivals[0], starts, None)
    rivals = [
        replace(c, favoured=c.favoured(problem)) if callable(c.favoured) else c for c in rivals
    ]
    # One who asks by name for a learner that reads the context gets a plan that does.
    wanted = [c for c in rivals if c.complexity == Complexity.CONTEXT and c.learner == asked.name]
    parts = enumerate(material.splits, start=1)
    folds = [Fold(train, _starts_of(orders, part), test) for part, (train, test) in parts]
    doubt = "won in cross-validation, but on costs that were partly guessed" * material.guessed
    if not (held_out := bool(folds)):
        doubt = "fits the training scenarios best. They are too few to cross-validate"
        # Judged on the scenarios that it was fitted to, a model would win by rote.
        limit = Complexity.CONTEXT if wanted else max(rivals[0].complexity, Complexity.ORDER)
        rivals = [each for each in rivals if each.complexity <= limit]
        folds = [Fold(problem, starts, problem)]
    deadline = began + _FOR_CANDIDATES * (settings.time_budget or math.inf)
    validate = partial(cross_validate, folds=folds, mapper=spread, deadline=deadline)
    scores = validate(rivals)
    named = min((c for c in wanted if c.name in scores.trials), key=scores.mean, default=None)
    winner = named or scores.winner(noisy=held_out)
    plain = scores.winner(Complexity.CONTEXT, held_out)
    if held_out and (problem.latencies is None or LEARNERS[winner.learner].alone):
        winner, scores = _with_breakers(named, scores, problem, settings, validate)
    if held_out and settings.parallel > 1 and all(LEARNERS[each.learner].alone for each in rivals):
        winner, scores = with_overlaps(winner, scores, settings.seed, validate)
    report = scores.report(winner, sign, doubt)
    report["out_of_time"] = [each.name for each in rivals if each.name not in scores.trials]
    if report["out_of_time"]:
        report["summary"] += f" The time budget left {len(report['out_of_time'])} untried."
    return Choice(winner, plain, starts, report)


def baselines_beside(asked: Method) -> list[Candidate]:
    """List the baselines that suit the same log."""
    settings = replace(asked.settings, learner="auto", stopping="auto")
    auto = Auto("auto", settings, asked.basis, False, 0, hidden=asked.hidden, racing=asked.racing)
    return with_clock(list(filter(is_baseline, auto.candidates())), asked)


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
    if any(c.grows for c in candidates_for(asked)):  # Orders gain little from so many scenarios.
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


def _with_breakers(
    named: Candidate | None,
    scores: Scores,
    problem: Problem,
    settings: Settings,
    validate: Callable[..., Scores],
) -> tuple[Candidate, Scores]:
    """Return the winner, once cut-offs and a memory were tried around plans that have none."""
    base = named or scores.winner(Complexity.MEMORY)  # The best without a memory.
    winner = winner_with_memory(scores, problem) if settings.memory and not named else base
    is_ranking, first_round = winner is not base, scores.candidates

    def beats(rival: Candidate, is_favoured: bool = False) -> bool:
        nonlocal scores
        scores = validate([rival], earlier=scores)
        if rival.name not in scores.trials:  # Time ran out.
            return False
        gain = scores.gain(rival, winner, ONE_STANDARD_ERROR)
        return gain.high >= 0 if is_favoured else gain.low > 0

    may_cut, cuts = settings.interruptible or problem.latencies is not None, False
    # For one box whose cost is seen, the other learners have cut-offs and rankings of their own.
    is_plain = problem.basis is None and problem.observations is None and problem.latencies is None
    if may_cut and (is_ranking or not is_plain):
        rival = with_breaker(winner, settings, cuts=True, remembers=False)
        if beats(rival):
            winner, cuts = rival, not is_ranking
    has_rankings = any(each.complexity == Complexity.MEMORY for each in first_round)
    if settings.memory and (may_cut or base.complexity == Complexity.CONTEXT or not has_rankings):
        # A baseline may be too plain to make use of a box that is only cheap with a memory.
        orders = [each for each in first_round if each.complexity == Complexity.ORDER]
        bases = [base, *sorted(orders, key=scores.mean)[: base.complexity == Complexity.BASELINE]]
        # Where failures last, a needless memory costs little, so it stays unless it clearly loses.
        is_favoured = not is_ranking and persists(problem.whole or problem)
        for rival in (with_breaker(each, settings, cuts, remembers=True) for each in bases):
            if beats(rival, is_favoured):
                winner, is_favoured = rival, False
    return winner, scores
