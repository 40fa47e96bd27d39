"""Compiled replay of the commonest plans: orders and trees with thresholds and no cut-offs."""

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.compiled import compiled, is_loaded
from ....policies.search.plans import Branch, Plan
from .states import Batch

_LEAST_SCENARIOS = 1000  # Fewer do not repay the loading of compiled code.

# The boxes and the levels of all nodes, end to end. Then for each node: where its steps start, its
# cut, and its side below that (0 in a leaf). The side above is the next node after that one.
_Nodes = tuple[Ints, Floats, Ints, Floats, Ints]


def walked_plainly(plan: Plan, batch: Batch, rows: Ints) -> bool:
    """Walk the plan if nothing more is involved, and return whether that was so.

    The result is that of the general walk, to the last bit.
    """
    problem = batch.problem
    pays = len(problem) >= _LEAST_SCENARIOS or is_loaded(_walk)
    extras = batch.trace, problem.basis, problem.cap, problem.absent
    is_bare = all(each is None for each in extras)
    if not (pays and is_bare and problem.shown.flags.c_contiguous and (nodes := _nodes(plan))):
        return False
    state = batch.best, batch.choices.boxes[:, 0], batch.paid, batch.probes, batch.finished
    _walk(problem.shown, problem.price_rows, rows, nodes, *state)
    return True


def _nodes(root: Plan) -> _Nodes | None:
    if "limits" in root.traits:
        return None
    plans, starts, cuts, sides = [root], [0], [], []
    boxes: list[int] = []
    levels: list[float] = []
    for plan in plans:
        cut, side = 0.0, 0
        if isinstance(plan, Branch):
            plans += plan.below, plan.above
            cut, side, plan = plan.cut, len(plans) - 2, plan.head
        if (own := plan.thresholds) is None:
            return None
        boxes += [box for box, _ in plan.reach]
        levels += own
        starts.append(len(boxes))
        cuts.append(cut)
        sides.append(side)
    steps = np.array(boxes, np.int64), np.array(levels, np.float64)
    return *steps, np.array(starts, np.int64), np.array(cuts, np.float64), np.array(sides, np.int64)


@compiled
def _walk(
    costs: Floats,
    prices: Floats,
    rows: Ints,
    nodes: _Nodes,
    best: Floats,
    chosen: Ints,
    paid: Floats,
    probes: Floats,
    finished: Bools,
) -> None:
    boxes, levels, starts, cuts, sides = nodes
    for row in rows:
        least, choice, spent, made = best[row], chosen[row], paid[row], 0
        priced, node = row if len(prices) > 1 else 0, 0
        while True:
            for turn in range(starts[node], starts[node + 1]):
                if not (least > levels[turn] or least == np.inf):
                    break
                box = boxes[turn]
                if not finished[row, box]:
                    finished[row, box], cost = True, costs[row, box]
                    better = (cost < least) | ((cost == least) & (cost < np.inf) & (choice < 0))
                    choice, least = box if better else choice, np.minimum(least, cost)
                    spent, made = spent + prices[priced, box], made + 1
            if not sides[node] or not finished[row, boxes[starts[node + 1] - 1]]:
                break
            node = sides[node] + (costs[row, boxes[starts[node + 1] - 1]] > cuts[node])
        best[row], chosen[row], paid[row], probes[row] = least, choice, spent, probes[row] + made
