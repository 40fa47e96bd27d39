import math

import numpy as np

from probewise.learners.select.distributions import Marginals
from probewise.learners.select.instance import Instance
from probewise.learners.select.methods import Selector, choose
from probewise.learners.select.search import Budget
from probewise.policies.select.goal import Goal, Space

NOTHING = np.arange(0)


def sometimes(value, chance):
    return {0: 1 - chance, value: chance}


def instance(objective, boxes, **options):
    """``boxes`` is evidence, or a list of constants and ``{value: chance}``."""
    if isinstance(boxes, list):
        atoms = [sorted((box if isinstance(box, dict) else {box: 1}).items()) for box in boxes]
        boxes = Marginals.of([tuple(np.array(box, float).T) for box in atoms])
    if "items" in options:
        options["items"] = tuple(map(float, options["items"]))
    if "points" in options:
        points = np.array(options.pop("points"), float)
        options["space"] = Space(
            tuple(map(str, range(len(points)))), points.reshape(len(points), -1)
        )
    options.setdefault("empty", 1e4 if objective == "min" else 0.0)
    names = tuple(f"b{box}" for box in range(boxes.values.shape[1]))
    return Instance(Goal(objective, names, **options), boxes)


def from_case(case, evidence=None):
    options = {k: list(v.values()) if isinstance(v, dict) else v for k, v in case.options.items()}
    boxes = evidence or Marginals.of(list(zip(case.values, case.chances, strict=True)))
    return instance(boxes=boxes, **options)


def mean(problem, boxes):
    return problem.goal.sign * problem.score(frozenset(boxes))


def run(problem, prices, limit, method="auto", **settings):
    prices = np.broadcast_to(np.array(prices, float), len(problem.goal.boxes))
    choice = choose(problem, Budget(prices, limit), Selector(method=method, **settings))
    return choice, math.fsum(prices[list(choice.boxes)])
