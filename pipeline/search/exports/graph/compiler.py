"""From a policy to the nodes of its graph."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import NoReturn

from .....policies.common.checks import Json
from .....policies.common.errors import InputError
from .....policies.search.cascade.hidden import Outcome
from .....policies.search.plans import Branch, ByContext, Cascade, Lagrangian, Mixture, Order, Plan
from .....policies.search.policy import Policy

FORMAT_VERSION = 1
_LARGEST = sys.float_info.max  # JSON has no infinity.
_MOST_REPLAYS, _MOST_CUTS = 500_000, 10  # For a cascade, and for one of its signals.


def graph_of(policy: Policy) -> dict[str, Json]:
    """Return the body of the graph's file. Raises InputError if the policy needs more."""
    digests, cap, hidden = policy.training.get("categories", {}), policy.cap, policy.hidden
    obstacles = {
        "chooses several boxes": policy.matroid is not None,
        "has a memory": policy.remembers,
        "lets probes overlap, or keeps a deadline": policy.timing,
        "reads free text": any(each.gram is not None for each in policy.features),
        "reads categories": any(
            f.category and str(f.category) not in digests for f in policy.features
        ),
        "is a cascade with a budget": hidden and cap,
        "compares whole replies": hidden and hidden.comparison,
    }
    for words in (words for words, holds in obstacles.items() if holds):
        _refuse(words)
    terms = Lagrangian(1.0, math.inf, policy.give_up)
    start = (graph := _Graph(policy)).plan(policy.plan, terms)
    return {
        "boxes": policy.boxes,
        "prices": policy.prices,
        "maximize": policy.maximize,
        "give_up_cost": policy.give_up_cost,
        "budget": cap and {key: getattr(cap, key) for key in ("amount", "most", "needs", "cuts")},
        "inputs": [
            {"column": f.column, "sha256": digests.get(str(f.category))} for f in policy.features
        ],
        "start": start,
        "nodes": graph.nodes,
    }


def _refuse(words: str) -> NoReturn:
    raise InputError(
        f"A graph holds only probes and switches, and this policy {words}. Learn it again with "
        "--portable (portable=True); or run it as it is with `probewise serve` or --format python."
    )


@dataclass
class _Graph:
    """Each method adds nodes, and returns the position of the first. Equal nodes are shared."""

    policy: Policy
    nodes: list[Json] = field(default_factory=lambda: [{"type": "stop"}])
    places: dict[str, int] = field(default_factory=dict)
    replays: int = 0

    def node(self, type: str, **fields: Json) -> int:
        node = {"type": type, **fields}
        if (place := self.places.setdefault(repr(node), len(self.nodes))) == len(self.nodes):
            self.nodes.append(node)
        return place

    def switch(
        self, on: str, cuts: Sequence[float], next: Sequence[int], missing: int = 0, **more: Json
    ) -> int:
        """Add a switch, less the cuts that decide nothing."""
        kept = [place for place in range(len(cuts)) if next[place] != next[place + 1]]
        if not kept and (next[0] == missing or on in ("best", "draw")):
            return next[0]
        cuts, next = [_finite(cuts[p]) for p in kept], [*(next[p] for p in kept), next[-1]]
        return self.node("switch", on=on, cuts=cuts, next=next, missing=missing, **more)

    def plan(self, plan: Plan, terms: Lagrangian, seen: frozenset[int] = frozenset()) -> int:
        """Add a plan whose levels are on these terms, for a search that has ``seen`` some boxes."""
        match plan:
            case Order():
                return self.order(plan, terms, seen, 0)
            case Branch():
                sides = [self.plan(s, terms, seen | {plan.box}) for s in (plan.below, plan.above)]
                test = self.switch("cost", [_cut(plan.cut, terms)], sides, box=plan.box)
                return self.order(plan.head, terms, seen, test)
            case ByContext():
                fallback, *picks = (self.plan(p, terms, seen) for p in (plan.fallback, *plan.plans))
                cuts = range(len(picks) - 1)
                return self.switch("context", cuts, picks, fallback, forest=_forest(plan))
            case Mixture():
                shares = accumulate(part.share for part in plan.parts[:-1])
                parts = [self.plan(part.plan, part.lagrangian or terms) for part in plan.parts]
                return self.switch("draw", [math.nextafter(x, 0) for x in shares], parts)
            case Cascade():
                columns = len(self.policy.hidden.signal_columns if self.policy.hidden else ())
                read = [each for box, _ in plan.reach for each in plan.binned_features[box]]
                is_fine = any(len(f.cuts) > _MOST_CUTS or f.source == columns for f in read)
                if is_fine or plan.traits & {"context", "mixture"}:
                    _refuse("judges answers by a model of fine signals, prices or the context")
                return self.cascade(replace(self.policy, plan=plan), plan, [])
        _refuse(f"has a plan of the kind {plan.kind!r}")

    def order(self, order: Order, terms: Lagrangian, seen: frozenset[int], end: int) -> int:
        if order.thresholds is None:
            _refuse(f"stops by the rule {order.rule.kind!r}")
        node, steps = end, zip(order.steps, order.thresholds, strict=True)
        for (box, limit), level in reversed(list(steps)[: order.length(terms.give_up)]):
            node = node if box in seen else self.node("probe", box=box, limit=limit, next=node)
            if (cut := _cut(level, terms)) > -math.inf:
                node = self.switch("best", [cut], [end, node])
        return node

    def cascade(self, policy: Policy, plan: Cascade, shown: list[Outcome]) -> int:
        """Run the search itself on all that its next probe can show, after these outcomes."""
        assert policy.hidden is not None
        search, columns = policy.start(seed=0), policy.hidden.signal_columns
        self.replays += 1
        if self.replays > _MOST_REPLAYS:
            _refuse("weighs its answers in too many ways to list")
        for each in shown:
            search.next_probe()
            search._report(each)
        if (probe := search.next_probe()) is None:
            choice = None if search.choice is None else policy.boxes.index(search.choice)
            return self.node("stop", choice=choice)
        box = policy.boxes.index(probe.box)

        def by_signals(answer: int | None, signals: dict[str, float | None]) -> int:
            if (source := len(signals)) == len(columns):
                return self.cascade(policy, plan, [*shown, Outcome(answer, signals)])
            own = [each.cuts for each in plan.binned_features[box] if each.source == source]
            cuts, name = sorted(set().union(*own)), columns[source]
            sides = [by_signals(answer, signals | {name: x}) for x in (*cuts, math.inf)]
            missing = by_signals(answer, signals | {name: None}) if own else sides[0]
            return self.switch("signal", cuts, sides, missing, box=box, signal=name)

        # An answer is named by the first turn that gave it.
        turns = [*(n for n, each in enumerate(shown) if each.answer == n), len(shown)]
        answers = [None, *turns] if policy.hidden.answer_column else [None]
        sides, cuts = (
            [by_signals(answer, {}) for answer in answers],
            [-1, *turns][: len(answers) - 1],
        )
        failed = self.cascade(policy, plan, [*shown, Outcome(failed=True)])
        test = self.switch("answer", cuts, sides, failed, box=box)
        return self.node("probe", box=box, limit=None, next=test)


def _finite(value: float) -> float:
    return min(max(value, -_LARGEST), _LARGEST)


def _cut(level: float, terms: Lagrangian) -> float:
    """Return the greatest cost that is worth at most ``level``, to the last bit."""
    near = _finite(level / terms.rate if terms.rate else math.inf)
    costs = math.nextafter(near, -math.inf), near, math.nextafter(near, _LARGEST)
    return min(max((c for c in costs if c * terms.rate <= level), default=-math.inf), terms.bar)


def _forest(plan: ByContext) -> Json:
    regrets, prior, unit = plan.whole_scores
    trees = [
        {**vars(tree), "cuts": [*map(_finite, tree.cuts)], "leaves": leaves}
        for tree, leaves in zip(plan.trees, plan.members, strict=True)
    ]
    fills = [*map(_finite, plan.fills)]
    return {"fills": fills, "trees": trees, "regrets": regrets, "prior": prior, "unit": unit}
