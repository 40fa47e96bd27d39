"""A learned policy, and the ways to run it."""

import operator
import random
from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from ..common.caching import cached
from ..common.description import Block
from ..common.errors import InputError
from ..common.files import PathLike, read_document
from ..common.signatures import public
from ..common.stores import policy_file
from .basis import Basis
from .context import encode_context
from .definition import Definition
from .dispatch import Dispatcher
from .drivers import Answer, Errors, finish, finish_async
from .explanation import explain, picture
from .exploring import Exploration, exploring_chances
from .limits import on_offer, then_new, within_limits
from .memory.memory import Memory, MemoryView
from .priced_context import Acquirer, PricedStep, Source
from .recording import Moment, check_box_names
from .resting import then_resting
from .running import Probe, Search
from .state import ASK, State, Step


class Policy(Definition):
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
        timing: How many probes may overlap, and what waiting costs; None if time plays no part.

    Examples:
        >>> import pandas as pd
        >>> log = pd.DataFrame({"scenario": [1, 2, 3], "near": [1, 1, 9], "far": [3, 3, 3]})
        >>> policy = probewise.learn(log, probe_cost=0.5, learner="weitzman")
        >>> policy.run(lambda probe: {"near": 8, "far": 3}[probe.box])
        Search(choice='far', total=4, probes=2)
    """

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

    @cached
    def _probes(self) -> tuple[Probe, ...]:
        return tuple(Probe(box) for box in self.boxes)

    @cached
    def _is_bare(self) -> bool:
        """Whether a search has no part but the plan, and so can start by a short cut."""
        parts = self.basis, self.cap, self.hidden, self.timing, self.remembers, self.pays_time
        return not any(parts)

    @cached
    def _account(self) -> Memory:
        """Keeps the credit of the searches that are given no memory."""
        return Memory(self.maximize)

    def memory(self, path: PathLike | None = None) -> Memory:
        """Return a memory for ``start``: as training left it, or as ``Memory.save`` did."""
        if path is not None:
            return Memory.load(path)
        memory = Memory(self.maximize)
        self.plan.adopt(memory, self.boxes)
        return memory

    def _knowing(self, boxes: Iterable[str]) -> "Policy":
        """Return the policy with these further boxes, each at the median price.

        If several boxes are chosen, it takes none unless its matroid has a place for them.
        """
        known = set(self.boxes)
        new = tuple(box for box in boxes if box not in known)
        try:
            if not new or (self.matroid and Basis(self.matroid, self.boxes + new).size != self.k):
                return self
        except InputError:
            return self
        check_box_names(new)

        def extended(values: tuple[float, ...]) -> tuple[float, ...]:
            return values and values + (sorted(values)[len(known) // 2],) * len(new)

        cap = self.cap and replace(self.cap, needs=extended(self.cap.needs))
        timing = self.timing and replace(self.timing, latencies=extended(self.timing.latencies))
        prices = extended(self.prices)
        return replace(self, boxes=self.boxes + new, prices=prices, cap=cap, timing=timing)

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
                policy does not know is tried only with a memory, or with ``explore``.
            memory: From ``Policy.memory``. The search reads it, and ``observe`` updates it.
            time: For the memory: when this search runs, on the clock of the log. By default the
                present or, if the log's times were no dates, one usual step after the last search.
        """
        if not explore:
            if context is None and available is None and memory is None and self._is_bare:
                seed = None if seed is None else operator.index(seed)
                state = State(self.give_up, None, seed, None, ())
                return Search(self.plan.walk(state), state, self._probes, self.prices, self.sign)
            return self._start(context, seed, (), 1.0, available, memory, time)
        draw = random.Random(None if seed is None else operator.index(seed)).random()
        chances = exploring_chances(self, explore, explore_budget)
        return self._start(context, seed, chances, draw, available, memory, time)

    def _start(
        self,
        context: Source | None,
        seed: int | None,
        chances: Sequence[float],
        draw: float,
        available: Iterable[str] | None = None,
        memory: Memory | None = None,
        time: Moment | None = None,
        resting: Collection[str] = (),
    ) -> Search:
        whole = self  # With any boxes on offer that are new.
        absent: Collection[int] = ()
        if available is not None:
            absent, new = on_offer(available, self.boxes)
            if new and (chances or memory is not None or self.remembers):
                whole = self._knowing(new)
        state = whole._new_state(seed, absent)
        steps = self.plan.walk(state) if context is None else self._walk_with(context, state)
        if resting:
            at_rest = {box for box, name in enumerate(whole.boxes) if name in resting} - {*absent}
            state.absent = at_rest | {*absent}
            steps = then_resting(steps, self.plan, at_rest, state)
        if memory is not None or self.remembers:
            state.memory_view = whole._view_of(self.memory() if memory is None else memory, time)
        if state.memory_view or whole is not self:  # A cascade cannot judge a new box's answer.
            untried = () if self.hidden else range(len(self.boxes), len(whole.boxes))
            steps = then_new(steps, untried, state)
        if chances:
            more = [min(chances)] * (len(whole.boxes) - len(chances))
            exploration = Exploration([*chances, *more], draw, whole.cap)
            steps = exploration.after(steps, state, whole) if draw < max(chances) else steps
        if state.absent or state.cap is not None:
            steps = within_limits(steps, state)
        dispatcher = None
        if whole.timing is not None:
            dispatcher = Dispatcher(state, whole.timing, memory or self._account, whole.prices)
        search = Search(
            steps, state, whole._probes, whole.prices, self.sign, dispatcher, self.pays_time
        )
        if chances:
            search._exploration = exploration
        if context is not None and hasattr(context, "keys") and not callable(context):
            search._context = {**context}  # The caller may fill one dict anew for each search.
        return search

    def _new_state(self, seed: int | None, absent: Collection[int]) -> State:
        seed = None if seed is None else operator.index(seed)
        state = State(self.give_up, self.basis, seed, self.cap, absent)
        if self.hidden is not None:
            from .cascade.replies import hide_costs  # Any other policy starts sooner without.

            hide_costs(state, self.hidden, self.stakes)
        return state

    def _view_of(self, memory: Memory, time: Moment | None) -> MemoryView:
        if not hasattr(memory, "_notes"):  # An export has a class of its own.
            raise InputError(f"memory= takes the result of policy.memory(), got {memory!r:.60}.")
        return MemoryView(memory, memory._now(time, 1), self.boxes)

    def _walk_with(self, context: Source, state: State) -> Iterator[Step]:
        if self.context_steps and (callable(context) or hasattr(context, "items")):
            source = context if callable(context) else dict(context.items())
            state.acquirer = Acquirer(self.context_steps, self.features, source)
        elif not callable(context):
            state.context = encode_context(self.features, context)
        elif self.features:  # It was free in training, so the plan reads all of it at once.
            columns = tuple(dict.fromkeys(feature.column for feature in self.features))
            free = PricedStep("context", columns, (), 0.0)
            state.acquirer = Acquirer([free], self.features, context)
            return self._ask_first(state, state.acquirer)
        return self.plan.walk(state)

    def _ask_first(self, state: State, acquirer: Acquirer) -> Iterator[Step]:
        if acquirer.request([0], state.paid, state.cap):
            yield ASK
        yield from self.plan.walk(state)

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

        If probes overlap or there is a deadline, each runs on a thread, and times are in seconds.
        The function should end at ``probe.limit``, and when ``probe.cancelled`` is set.
        """
        search = self.start(
            context, seed, explore, explore_budget, available=available, memory=memory, time=time
        )
        return finish(search, function, failures)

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
        return await finish_async(search, function, failures)

    def _outline(self, most: int | None) -> Iterator[Block]:
        yield picture(self)
        yield from explain(self, most).split("\n")

    def _json(self) -> Mapping[str, object]:
        target = {"target": self.target.to_data()} if self.target else {}
        return {"order": self.order, "learner": self.learner, "stopping": self.stopping, **target}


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
    return read_document(policy_file(path), *Policy._format, Policy.from_data)
