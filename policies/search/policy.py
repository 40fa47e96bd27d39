"""A learned policy, and the ways to run it."""

import math
import operator
import random
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Self

from ..common.caching import cached
from ..common.checks import number, numbers, require_length
from ..common.description import Block
from ..common.errors import InputError
from ..common.files import PathLike, read_document
from ..common.saved import Saved
from ..common.signatures import public
from .asking import NO_PROBES, Asking, steps_asked
from .basis import Basis
from .budget import Cap
from .cascade.hidden import Hidden
from .cascade.plan import Cascade
from .cascade.replies import Replies
from .context import Feature, encode_context
from .explanation import explain
from .exploring import exploring_chances
from .inquiry import Inquiry, PricedStep, Source, unpaid_steps
from .matroids import Matroid, matroid_from_data, matroid_to_data
from .memory.memory import Memory, Occasion
from .memory.plan import Remembering
from .mixture import Mixture
from .neighbours import Neighbours
from .offers import among_offered, on_offer, then_new
from .parsed import Json
from .picture import Chart
from .plans import Branch, Order, Plan, PlanReading
from .recording import Moment, check_box_names
from .routing import ByContext
from .running import Answer, Errors, ExploringSearch, Probe, Search
from .state import State, Step
from .target import Target
from .target_wording import part_policy

_KINDS: dict[str, type[Plan]] = {
    "order": Order,
    "branch": Branch,
    "neighbours": Neighbours,
    "context": ByContext,
    "asking": Asking,
    "cascade": Cascade,
    "mixture": Mixture,
    "memory": Remembering,
}


@dataclass(frozen=True, repr=False)
class Policy(Saved):
    """What to probe, in what order, and when to stop. One policy can serve many searches at once.

    Attributes:
        boxes: The names of all boxes that the policy knows.
        prices: Their mean prices in training.
        give_up_cost: What a search may always settle for, in the user's sign, or None.
        maximize: Whether the values are rewards.
        matroid: Which boxes may be chosen together; None if one box is chosen.
        learner: The learner that made the plan.
        stopping: The kind of stopping rule.
        training: Facts about the data and the choice among candidates.
        context_steps: If the context has a price, the groups in which its columns are asked for.
        hidden: For a cascade, whose probes do not show their costs, what they show instead.
        stakes: A cascade's costs of a right answer and of a wrong one, lower being better.
        target: What it was learned to achieve on average; None if that is the least total.
        remembers: Whether it was learned for searches that share a memory.

    Examples:
        >>> import pandas as pd
        >>> log = pd.DataFrame({"scenario": [1, 2, 3], "near": [1, 1, 9], "far": [3, 3, 3]})
        >>> policy = probewise.learn(log, probe_cost=0.5, learner="weitzman")
        >>> policy.run(lambda probe: {"near": 8, "far": 3}[probe.box])
        Search(choice='far', total=4, probes=2)
    """

    _format = "policy", 3
    _brief = "learner", "stopping", "boxes"
    _verbs = "start", "run", "run_async", "memory"
    _usage = """\
A search policy. It needs Python 3.11 or later, and nothing else.

    search = start(context=None, seed=None)
    while (probe := search.next_probe()) is not None:
        search.observe(cost_of(probe.box))  # None if the probe failed.
    print(search.choice, search.total)

``run(function)`` and ``await run_async(function)`` make that loop around ``function(probe)``.
``Live(log="log").run(function)`` also explores, and logs each search for retraining."""

    boxes: tuple[str, ...]
    prices: tuple[float, ...]
    plan: Plan
    give_up_cost: float | None = None
    maximize: bool = False
    matroid: Matroid | None = None
    features: tuple[Feature, ...] = ()
    learner: str = ""
    stopping: str = ""
    training: Mapping[str, Json] = field(default_factory=dict, compare=False)
    cap: Cap | None = None
    context_steps: tuple[PricedStep, ...] = ()
    hidden: Hidden | None = None
    stakes: tuple[float, float] = (0.0, 1.0)
    target: Target | None = None
    remembers: bool = False

    @property
    def budget(self) -> float | None:
        """The most that one search pays; None if there is no such limit."""
        return None if self.cap is None else self.cap.amount

    @cached
    def asked_steps(self) -> tuple[PricedStep, ...]:
        """The steps of a priced context that some search may ask for, unless it explores."""
        places = unpaid_steps(self.context_steps, steps_asked(self.plan))
        return tuple(self.context_steps[place] for place in places)

    @property
    def order(self) -> list[str] | None:
        """The boxes in the order of probing; None unless that order is always the same."""
        if isinstance(self.plan, Mixture):
            orders = [part_policy(self, part).order for part in self.plan.parts]
            longest = max(orders, key=lambda each: len(each or ())) or []
            return longest if all(o == longest[: len(o or ())] for o in orders) else None
        if isinstance(self.plan, Cascade) and not self.plan.traits & {"branches", "context"}:
            return [self.boxes[box] for box, _ in self.plan.reach]
        if not isinstance(self.plan, Order) or "limits" in self.plan.traits:
            return None
        return [self.boxes[box] for box, _ in self.plan.steps]

    @property
    def k(self) -> int:
        """How many boxes a search chooses."""
        return 1 if self.basis is None else self.basis.size

    @cached
    def basis(self) -> Basis | None:
        """The matroid on the policy's own numbering of the boxes."""
        return None if self.matroid is None else Basis(self.matroid, self.boxes)

    @cached
    def sign(self) -> float:
        """The factor between the user's values and the plan's costs."""
        return -1.0 if self.maximize else 1.0

    @cached
    def give_up(self) -> float:
        """The give-up cost as the plan sees it; inf if there is none."""
        return math.inf if self.give_up_cost is None else self.sign * self.give_up_cost

    @cached
    def _probes(self) -> tuple[Probe, ...]:
        return tuple(Probe(box) for box in self.boxes)

    def memory(self, path: PathLike | None = None) -> Memory:
        """Return a memory for ``start``: as training left it, or as ``Memory.save`` did."""
        if path is not None:
            return Memory.load(path)
        if isinstance(self.plan, Remembering):
            return self.plan.memory(self.boxes, self.maximize)
        return Memory(self.maximize)

    def _knowing(self, boxes: Iterable[str]) -> "Policy":
        """Return the policy with these further boxes, each at the median price."""
        known = set(self.boxes)
        if not (new := tuple(box for box in boxes if box not in known)):
            return self
        check_box_names(new)
        price, cap = sorted(self.prices)[len(self.prices) // 2], self.cap
        if cap is not None:
            cap = replace(cap, needs=cap.needs + (sorted(cap.needs)[len(known) // 2],) * len(new))
        return replace(
            self, boxes=self.boxes + new, prices=self.prices + (price,) * len(new), cap=cap
        )

    def start(
        self,
        context: Source | None = None,
        seed: int | None = None,
        explore: float = 0.0,
        explore_budget: float | None = None,
        *,
        available: Iterable[str] | None = None,
        memory: Memory | None = None,
        time: Moment | None = None,
    ) -> Search:
        """Begin a search.

        Args:
            context: What is known before the first probe. Without it the context-free plan runs.
                If it has a price, give a function: it is called with a list of columns if and when
                they are needed, and returns (values, price). A dict is charged the mean price then.
            seed: Fixes the draws of a mixture or a randomised rule, and of ``explore``. A target
                holds only if it differs from search to search, or is left out.
            explore: The share of searches that probe every box, so that their records can
                judge other policies.
            explore_budget: The most that exploring may add to the mean price of a search. Each
                box then has a chance of its own, of at most ``explore``.
            available: The boxes on offer, if not all. Others are skipped, unpaid. One that the
                policy does not know is tried only if there is a memory.
            memory: From ``Policy.memory``. The search reads it, and ``observe`` updates it.
            time: For the memory: when this search runs, on the clock of the log. By default the
                present or, if the log's times were no dates, one usual step after the last search.
        """
        if not explore:
            return self._start(context, seed, (), 1.0, available, memory, time)
        draw = random.Random(None if seed is None else operator.index(seed)).random()
        chances = self._chances(explore, explore_budget)
        return self._start(context, seed, chances, draw, available, memory, time)

    def _chances(self, explore: float, budget: float | None) -> tuple[float, ...]:
        """Return each box's chance of being explored, or nothing if none has any."""
        if not 0 <= explore <= 1:
            raise InputError(f"explore is a share of searches, from 0 to 1; got {explore}.")
        return exploring_chances(self, float(explore), budget) if explore else ()

    def _start(
        self,
        context: Source | None,
        seed: int | None,
        chances: Sequence[float],
        draw: float,
        available: Iterable[str] | None = None,
        memory: Memory | None = None,
        time: Moment | None = None,
    ) -> Search:
        state = State(
            self.give_up, self.basis, None, None if seed is None else operator.index(seed)
        )
        if self.hidden is not None:
            state.chooser = Replies(self.hidden, self.stakes, self.give_up)
        steps = self.plan.walk(state) if context is None else self._walk_with(context, state)
        whole = self  # With the boxes that only this search knows.
        if available is not None or memory is not None or self.remembers:
            whole, steps = self._on_occasion(steps, state, available, memory, time)
        given = None if context is None or callable(context) else context
        if not chances:
            search = Search(steps, state, whole._probes, whole.prices, self.sign, given)
        else:
            search = ExploringSearch(steps, state, whole._probes, whole.prices, self.sign, given)
            search.explore([*chances, *[min(chances)] * (len(whole.boxes) - len(chances))], draw)
        if whole.cap is not None:
            state.cap, search._steps = whole.cap, whole.cap.within(search._steps, state)
        return search

    def _on_occasion(
        self,
        steps: Iterator[Step],
        state: State,
        available: Iterable[str] | None,
        memory: Memory | None,
        time: Moment | None,
    ) -> tuple["Policy", Iterator[Step]]:
        state.absent, new = ((), []) if available is None else on_offer(available, self.boxes)
        steps = among_offered(steps, state)
        if memory is None and not self.remembers:
            return self, steps
        if memory is not None and not hasattr(memory, "_notes"):  # An export has its own class.
            raise InputError(f"memory= takes the result of policy.memory(), got {memory!r:.60}.")
        if self.hidden is not None or self.basis is not None:
            what = "a cascade" if self.hidden else "a policy that chooses several boxes"
            raise InputError(f"A memory does not apply to {what}. Leave memory= out.")
        whole, memory = self._knowing(new), self.memory() if memory is None else memory
        state.occasion = Occasion(memory, memory._now(time, 1), whole.boxes)
        return whole, then_new(steps, range(len(self.boxes), len(whole.boxes)), state)

    def _walk_with(self, context: Source, state: State) -> Iterator[Step]:
        if self.context_steps and (callable(context) or hasattr(context, "items")):
            source = context if callable(context) else dict(context.items())
            state.inquiry = Inquiry(self.context_steps, self.features, source)
        elif not callable(context):
            state.context = encode_context(self.features, context)
        elif self.features:  # It was free in training, so the plan reads all of it at once.
            columns = tuple(dict.fromkeys(feature.column for feature in self.features))
            state.inquiry = Inquiry(
                [PricedStep("context", columns, (), 0.0)], self.features, context
            )
            return Asking(NO_PROBES, -math.inf, (0,), self.plan, self.plan).walk(state)
        return self.plan.walk(state)

    def run(
        self,
        function: Callable[[Probe], Answer],
        context: Source | None = None,
        seed: int | None = None,
        explore: float = 0.0,
        failures: Errors = (),
        explore_budget: float | None = None,
        *,
        available: Iterable[str] | None = None,
        memory: Memory | None = None,
        time: Moment | None = None,
    ) -> Search:
        """Search to the end, with ``function(probe)`` giving each cost, or (cost, price).

        For a cascade it gives an ``Outcome``, or None if the probe failed.
        An exception of a type in ``failures`` counts as a failed probe; any other passes through.
        """
        search = self.start(
            context, seed, explore, explore_budget, available=available, memory=memory, time=time
        )
        search._finish(function, failures)
        return search

    async def run_async(
        self,
        function: Callable[[Probe], Awaitable[Answer]],
        context: Source | None = None,
        seed: int | None = None,
        explore: float = 0.0,
        failures: Errors = (),
        explore_budget: float | None = None,
        *,
        available: Iterable[str] | None = None,
        memory: Memory | None = None,
        time: Moment | None = None,
    ) -> Search:
        """Do as ``run`` does, awaiting each probe, and a context function that is async."""
        search = self.start(
            context, seed, explore, explore_budget, available=available, memory=memory, time=time
        )
        await search._finish_async(function, failures)
        return search

    def _outline(self, most: int | None) -> Iterator[Block]:
        yield Chart(self).picture()
        yield from explain(self, most).split("\n")

    def _json(self) -> Mapping[str, object]:
        target = {"target": self.target.to_data()} if self.target else {}
        return {"order": self.order, "learner": self.learner, "stopping": self.stopping, **target}

    def to_data(self) -> Json:
        """Return the body of the policy file."""
        steps = [asdict(step) for step in self.context_steps]
        return {
            "learner": self.learner,
            "stopping": self.stopping,
            "boxes": self.boxes,
            "prices": self.prices,
            "give_up_cost": self.give_up_cost,
            "maximize": self.maximize,
            "matroid": matroid_to_data(self.matroid),
            "features": [feature.to_data() for feature in self.features],
            "training": self.training,
            "plan": self.plan.to_data(),
            **({"budget": self.cap.to_data()} if self.cap else {}),
            **({"target": self.target.to_data()} if self.target else {}),
            **({"remembers": True} if self.remembers else {}),
            **({"context_steps": steps} if steps else {}),
            **({"hidden": asdict(self.hidden), "stakes": self.stakes} if self.hidden else {}),
        }

    @classmethod
    def from_data(cls, data: Json) -> Self:
        """Read the body of a policy file."""
        boxes = tuple(data["boxes"])
        if not all(isinstance(box, str) for box in boxes) or len(set(boxes)) != len(boxes):
            raise ValueError("the boxes are not distinct names")
        if not isinstance(data["maximize"], bool):
            raise ValueError("maximize is neither true nor false")
        require_length(data["prices"], len(boxes), "prices")
        prices, give_up = numbers(data["prices"]), data["give_up_cost"]
        if not all(0 <= price < math.inf for price in prices):
            raise ValueError("a price is negative or infinite")
        if give_up is not None and math.isinf(number(give_up)):
            raise ValueError("the give-up cost is infinite")
        numbers(data["training"].get("cost_range", ()))  # The explanation reads it.
        matroid = matroid_from_data(data["matroid"])
        if matroid is not None:
            Basis(matroid, boxes)  # Checks that the two agree.
        steps = tuple(
            PricedStep.from_data(step, place)
            for place, step in enumerate(data.get("context_steps", ()))
        )
        hidden = Hidden.from_data(data["hidden"]) if "hidden" in data else None
        signals = len(hidden.signal_columns) if hidden else 0
        reading = PlanReading(len(boxes), len(data["features"]), _KINDS, len(steps), signals)
        plan, (low, high) = (
            reading.read(data["plan"]),
            numbers(data["stakes"] if hidden else (0, 1)),
        )
        if ("hidden" in plan.traits) != bool(hidden) or not 0 <= high - low < math.inf:
            raise ValueError("the plan does not fit what is said of hidden costs")
        return cls(
            boxes=boxes,
            matroid=matroid,
            prices=prices,
            plan=plan,
            give_up_cost=None if give_up is None else number(give_up),
            maximize=data["maximize"],
            features=tuple(Feature.from_data(feature) for feature in data["features"]),
            learner=str(data["learner"]),
            stopping=str(data["stopping"]),
            training=dict(data["training"]),
            cap=Cap.from_data(data["budget"], len(boxes), len(steps)) if "budget" in data else None,
            target=Target.from_data(data["target"]) if "target" in data else None,
            context_steps=steps,
            hidden=hidden,
            stakes=(low, high),
            remembers=bool(data.get("remembers")) or "memory" in plan.traits,
        )


@public()
def load_policy(path: PathLike) -> Policy:
    """Read a policy that ``Policy.save`` wrote. The file is data: nothing in it is executed.

    Raises:
        InputError: The file is missing, damaged, or from a newer probewise.

    Examples:
        >>> import pandas as pd
        >>> log = pd.DataFrame({"scenario": [1, 2, 3], "near": [1, 1, 9], "far": [3, 3, 3]})
        >>> probewise.learn(log, probe_cost=0.5, learner="weitzman").save("policy.json")
        >>> probewise.load_policy("policy.json").order
        ['near', 'far']
    """
    return read_document(path, *Policy._format, Policy.from_data)
