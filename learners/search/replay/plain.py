"""The commonest walk, compiled: thresholds on an order of whole probes, to choose one box."""

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.compiled import compiled, is_loaded
from ....policies.search.plans import Order
from ....policies.search.rules import Thresholds
from .states import Batch

_LEAST_SCENARIOS = 1000  # Fewer do not repay the loading of compiled code.


def walked_plainly(order: Order, rule: Thresholds, batch: Batch, rows: Ints) -> bool:
    """Walk the order if nothing more is involved, and return whether that was so.

    The result is that of the general walk, to the last bit.
    """
    problem = batch.problem
    pays = len(problem) >= _LEAST_SCENARIOS or is_loaded(_walk)
    if not (pays and order.steps and problem.shown.flags.c_contiguous):
        return False
    boxes, limits = zip(*order.steps, strict=True)
    extras = order.bars, batch.trace, problem.basis, problem.cap, problem.absent
    if limits.count(None) < len(limits) or any(each is not None for each in extras):
        return False
    order_of, levels = np.array(boxes, np.int64), np.array(rule.levels, np.float64)
    state = batch.best, batch.choices.boxes[:, 0], batch.paid, batch.probes, batch.finished
    _walk(problem.shown, problem.price_rows, rows, order_of, levels, *state)
    return True


@compiled
def _walk(
    costs: Floats,
    prices: Floats,
    rows: Ints,
    boxes: Ints,
    levels: Floats,
    best: Floats,
    chosen: Ints,
    paid: Floats,
    probes: Floats,
    finished: Bools,
) -> None:
    for row in rows:
        least, choice, spent, made = best[row], chosen[row], paid[row], 0
        priced = row if len(prices) > 1 else 0
        for turn in range(len(boxes)):
            if not (least > levels[turn] or least == np.inf):
                break
            box = boxes[turn]
            if not finished[row, box]:
                finished[row, box], cost = True, costs[row, box]
                better = (cost < least) | ((cost == least) & (cost < np.inf) & (choice < 0))
                choice, least = box if better else choice, np.minimum(least, cost)
                spent, made = spent + prices[priced, box], made + 1
        best[row], chosen[row], paid[row], probes[row] = least, choice, spent, probes[row] + made
