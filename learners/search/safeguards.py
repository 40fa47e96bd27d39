"""Safeguards: the probes that a search makes before it gives up, and the risk of leaving them out.

A log may hold no scenario in which some box is the only one to answer, and then fitting sees no
use in that box. So each box is judged on the log and on one more scenario, its *sole answer*,
in which no other box answers.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import filterfalse

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats
from ...features.problem import Problem
from ...policies.search.basis import Basis
from ...policies.search.budget import Cap
from ...policies.search.plans import Branch, Neighbours, Order, Plan, Remembering, SkiRental
from ...policies.search.state import Step
from .replay.plans import walk
from .replay.states import Batch
from .stopping import completed

_FEW_BOXES = 200


def safeguarded(plan: Plan, problem: Problem) -> Plan:
    """Make the plan try every box before it gives up, unless the data shows that not to pay."""
    low, high = problem.cost_range
    # Below this cost of stopping, a search has filled every place.
    full = math.nextafter(problem.give_up + (problem.k - 1) * low, -math.inf)
    if math.isinf(problem.give_up) or full < problem.k * high:
        return plan
    batch = Batch(problem)
    if isinstance(plan, Neighbours):  # It can only go on to all boxes, and replays slowly.
        short = problem.cheapest(problem.shown) > full
        if len(_worth_trying(batch, short)) < np.isfinite(problem.mean_answers).sum():
            return plan
        return replace(plan, edge=min(plan.edge, problem.any_answer))
    boxes = _worth_trying(batch, walk(plan, batch).lacking(slice(None)))
    capped = problem.timed_out & ("limits" in plan.traits)
    longest = problem.prices.max(axis=0) if capped.any() else capped
    steps = [(box, float(longest[box]) if capped[box] else None) for box in boxes]
    return _extended(plan, steps, full, problem)


def _worth_trying(batch: Batch, gave_up: Bools) -> list[int]:
    """Return the boxes to try in the searches that gave up.

    All that they waste in the log, together, stays within what one sole answer would lose.
    """
    problem, boxes, wasted = batch.problem, [], 0.0
    stakes = (problem.give_up - problem.mean_answers - problem.mean_prices) / problem.independent
    rows = np.flatnonzero(gave_up)
    for box in completed(problem, []):
        if not len(rows):
            boxes += [box] * bool(stakes[box] > 0)
            continue
        some = rows[batch.open(rows, box)]
        gain = float(problem.shares[some] @ batch.savings(some, box)[1])
        if gain + stakes[box] > (wasted if gain < 0 else 0):
            wasted -= min(gain, 0)
            boxes.append(box)
            batch.probe(some, (box, None))
            rows = rows[batch.lacking(rows)]
    return boxes


def _extended(plan: Plan, steps: list[Step], full: float, problem: Problem) -> Plan:
    extend = partial(_extended, steps=steps, full=full, problem=problem)
    if isinstance(plan, Order):
        return _with_steps(plan, steps, full, problem)
    if isinstance(plan, Branch) and problem.k == 1 and plan.cut <= full:
        return replace(plan, above=extend(plan.above))  # Below the cut, a search has an answer.
    return plan.mapped(extend)


def _with_steps(order: Order, steps: list[Step], full: float, problem: Problem) -> Order:
    """Put the steps where every search would have stopped, and let those with no answer on."""
    if isinstance(rule := order.rule, SkiRental):
        more = _without(steps, order.steps)
        prices = (*rule.prices, *(float(problem.mean_prices[box]) for box, _ in more))
        return replace(order, steps=(*order.steps, *more), rule=replace(rule, prices=prices))
    end = order.length(problem.k * problem.give_up)
    taken = [*order.steps[:end], *_without(steps, order.steps[:end])]
    wanted = set(steps)
    last = max((turn for turn, step in enumerate(taken, start=1) if step in wanted), default=0)
    rest = _without(order.steps[end:], taken)
    levels = [*map(rule.level, range(end)), *[math.inf] * (len(taken) + len(rest) - end)]
    levels[:last] = [min(level, full) for level in levels[:last]]
    skips = order.skip_thresholds
    if skips is not None:
        boxes, empty = {box for box, _ in steps}, problem.any_answer
        skips = tuple(min(skip, empty) if box in boxes else skip for box, skip in enumerate(skips))
    return Order((*taken, *rest), rule.with_levels(tuple(levels), end), skips)


def _without(steps: Iterable[Step], others: Iterable[Step]) -> list[Step]:
    return list(filterfalse(set(others).__contains__, steps))


def sole_answer_costs(
    plan: Plan,
    prices: Floats,
    answers: Floats,
    give_up: float,
    basis: Basis | None,
    cap: Cap | None = None,
    timeout: float = math.inf,
) -> Floats:
    """Return the cost that the plan ends with in each box's sole answer.

    The box answers later than any limit allows. Where k boxes are chosen, the next k - 1 that
    ever answer do so too.

    Args:
        answers: Each box's mean cost if it answers; inf if it never does, which leaves it 0 here.
        timeout: No box answers later than this, so a limit that is as long skips nothing.
    """
    boxes, costs = np.flatnonzero(np.isfinite(answers)), np.zeros(len(answers))
    if math.isinf(give_up) or not len(boxes) or plan.traits & {"hidden", "timed"}:
        return costs
    plans = plan.sample()
    slow = np.array(prices)
    for box, limit in {step for each in plans for step in each.reach}:
        slow[box] = max(slow[box], min(math.nextafter(limit or 0.0, math.inf), timeout))
    k = 1 if basis is None else basis.size

    def searched(shown: Floats, paid: Floats) -> list[Batch]:
        problem = Problem(shown, paid, np.ones(len(shown)), give_up, basis=basis, cap=cap)
        return [walk(each, Batch(problem)) for each in plans]

    if isinstance(plan, Neighbours | Remembering) or len(boxes) > _FEW_BOXES:
        # One search stands for all: up to its first answer, each goes as if no box answered.
        paid = np.where(slow == timeout, np.nextafter(slow, 0), slow)[None]
        tried = [each.finished[0] for each in searched(np.full(paid.shape, np.inf), paid)]
        found = np.where(tried, np.minimum(answers, give_up), give_up).mean(axis=0)[boxes]
        costs[boxes] = sum(np.roll(found, -shift) for shift in range(k))
        return costs
    shown = np.full((len(boxes), len(answers)), np.inf)
    for shift in range(k):
        shown[np.arange(len(boxes)), np.roll(boxes, -shift)] = answers[np.roll(boxes, -shift)]
    batches = searched(shown, np.where(np.isfinite(shown), slow, prices))
    costs[boxes] = np.mean([each.means()[0] for each in batches], axis=0)
    return costs
