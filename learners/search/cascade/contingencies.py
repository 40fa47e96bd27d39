"""Plans for the day on which a cascade's box is down, learned without that box."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from ....features.problem import Problem
from ....policies.search.plans import Cascade, Plan
from ....policies.search.plans.stages import Contingency, boxes_in
from .adaptive import POOL, adaptive
from .chains import calibrated_chain, chain_order
from .losses import Boxes, CorrectnessModels, LossTable


def with_contingencies(plan: Plan, problem: Problem, adapts: bool) -> Plan:
    """Give each cascade in a plan one without each of its boxes, and that one's first box too."""

    def contingencies(cascade: Cascade) -> Iterator[Contingency]:
        reads = cascade.context_scores is not None and problem.context is not None
        usual = boxes_in(cascade.stages) + chain_order(LossTable(problem))
        wanted: list[Boxes] = [(box,) for box in boxes_in(cascade.stages)]
        for lacking in (each for each in wanted if len(each) < problem.width):
            fit = adaptive if adapts or reads else calibrated_chain
            order = [box for box in dict.fromkeys(usual) if box not in lacking]
            # A plan that adapts needs no order, only the boxes to choose among.
            if fit is not adaptive or (len(lacking) == 1 and len(order) > POOL):
                order = chain_order(LossTable(problem, lacking=lacking), usual)
            stages = fit(LossTable(problem, reads, lacking), order).stages
            yield Contingency(lacking, stages)
            pair = tuple(sorted([*lacking, *boxes_in(stages)[:1]]))
            if len(lacking) == 1 and pair not in wanted:
                wanted.append(pair)

    return attached(contingencies, problem, plan) if problem.observations else plan


def attached(
    learn: Callable[[Cascade], Iterator[Contingency]], problem: Problem, plan: Plan
) -> Plan:
    """Give each cascade within a plan the contingencies that ``learn`` yields for it."""
    plan = plan.mapped(partial(attached, learn, problem))
    binned = tuple(map(tuple, CorrectnessModels.of(problem).binned_features))
    # Contingencies share a cascade's bins, which differ if it was fitted to probes with cut-offs.
    if isinstance(plan, Cascade) and plan.reach and plan.binned_features == binned:
        return replace(plan, contingencies=tuple(learn(plan)))
    return plan
