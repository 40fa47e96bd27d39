"""A policy in service: it follows its store, rests failing boxes, explores and logs."""

import itertools
import math
import os
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from functools import partial
from time import monotonic
from time import time as wall_clock
from typing import Any, ClassVar, NamedTuple, Self, cast

from ..common.credentials import masked
from ..common.errors import InputError
from ..common.files import PathLike, local_path
from ..common.saved import Saved
from .deployment import Deployment
from .drivers import Answer, Errors, finish, finish_async
from .exploring import exploring_chances
from .following import Champion, Follower, warn_only
from .memory.keeping import Keeper
from .memory.memory import BLANK, Memory
from .policy import Policy
from .priced_context import Source
from .recording import Moment, iso_time, plain_context
from .resting import Rests
from .running import Probe, Search
from .search_log import SearchLog, opening_of

_SECONDS_BETWEEN_WARNINGS = 600


class _Ticket(NamedTuple):
    """What ``finish`` needs to know of a search's start."""

    deployment: Deployment
    time: str | None
    began: float
    resting: Sequence[str]
    on_trial: Sequence[str]


class Live:
    """Runs a store's champion, and logs each search for ``retrain``.

    It takes up a new champion within a second, and rests a box that keeps failing. A damaged
    champion, or a log that cannot be written, gives a DataWarning and fails no search. Threads,
    tasks and processes may share one Live, or one log.

    Examples:
        >>> first = [{"near": 1, "far": 3}, {"near": 1, "far": 3}, {"near": 9, "far": 3}]
        >>> _ = probewise.retrain(first, "store", probe_cost=0.5, learner="weitzman")
        >>> with probewise.Live("store", log="log", explore=1) as live:
        ...     live.run(lambda probe: {"near": 8, "far": 3}[probe.box])
        Search(choice='far', total=4, probes=2)
        >>> probewise.inspect("log").scenarios
        1
    """

    _own_policy: ClassVar[Policy | None] = None  # An exported module sets it.

    def __init__(
        self,
        store: PathLike | Saved | None = None,
        log: PathLike | None = None,
        explore: float | None = None,
        explore_budget: float | None = None,
        memory: PathLike | None = None,
        on_search: Callable[[dict[str, Any]], object] | None = None,
    ) -> None:
        """Load the champion.

        Args:
            store: A retraining store; a policy or a schedule, or its file; or
                ``models:/NAME@champion``, which is read once. In an exported module, by default
                the module's own policy.
            log: The folder to append searches to. Without one, nothing is written, and no search
                explores.
            explore: The share of searches that go on to probe every box. By default it is 0.05;
                or 0.005 for a policy that goes by latencies, since such a search waits longer.
            explore_budget: The most that exploring may add to the mean price of a search.
            memory: For a policy that remembers, the file to keep its memory in. By default that
                is .memory.json in the log's folder or, without a log, beside the policy.
            on_search: Called with each finished search, as a dict like its line in the log. If it
                raises, there is a warning and the search is unharmed.

        Raises:
            InputError: There is no good policy to begin with.
        """
        if (source := self._own_policy if store is None else store) is None:
            raise InputError("Live needs a policy. Give it a retraining store or a policy file.")
        self._follower, self.on_search = Follower(source), on_search
        self._log = None if log is None else SearchLog(log)
        self._exploring = explore, explore_budget
        self._cutoff: float | None = None  # For the log: when the caller ends a probe.
        self._deployments = self._deploy(self._follower.current())
        self._count, self._rests = itertools.count(), Rests()
        self._warned: dict[str, float] = {}
        self._memory_file = None if memory is None else local_path(memory, "a memory")
        self._keepers: dict[bool, Keeper] = {}
        self._adopted: Policy | None = None

    def __repr__(self) -> str:
        log = self._log and str(self._log.folder)
        return f"Live({self._follower.source!r}, log={log!r}, explore={self._exploring[0]})"

    def __reduce__(self) -> tuple[Any, ...]:
        places = self._follower.source, self._log and self._log.folder
        return type(self), (*places, *self._exploring, self._memory_file, self.on_search)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def policy(self) -> Policy:
        """The policy that a search would follow at present."""
        return self._follower.current().policy

    @property
    def memory(self) -> Memory:
        """What the searches remember, to which a health check may add."""
        return self._keeper(self.policy).memory

    @property
    def resting(self) -> list[str]:
        """The boxes that keep failing, and so are on offer in only one search of twenty."""
        return sorted(self._rests.trials)

    def run(
        self,
        function: Callable[[Probe], Answer],
        context: Source | None = None,
        scenario: str | None = None,
        time: Moment | None = None,
        seed: int | None = None,
        failures: Errors = (),
        available: Iterable[str] | None = None,
    ) -> Search:
        """Search to the end as ``Policy.run`` does, and log the search before returning it.

        Args:
            function: Gives a probe's cost, or (cost, price).
            context: What is known before the first probe. All of it is logged, less passwords and
                tokens. Of a function, as in ``Policy.start``, only what it was asked for is.
            scenario: A name for the log, which may be used again. By default a random one.
            time: When the search ran, if not at present.
            seed: Fixes the draws of a randomised rule. With ``time``, it also fixes which of a
                series of searches explore.
            failures: The exceptions that count as a failed probe. Any other passes through, and
                the search is not logged.
            available: The boxes on offer. One that the policy does not know is explored.
        """
        search = self.start(context, scenario, time, seed, available)
        return self.finish(finish(search, function, failures, self._is_heard))

    async def run_async(
        self,
        function: Callable[[Probe], Awaitable[Answer]],
        context: Source | None = None,
        scenario: str | None = None,
        time: Moment | None = None,
        seed: int | None = None,
        failures: Errors = (),
        available: Iterable[str] | None = None,
    ) -> Search:
        """Do as ``run`` does, awaiting each probe."""
        search = self.start(context, scenario, time, seed, available)
        return self.finish(await finish_async(search, function, failures, self._is_heard))

    def label(
        self, scenario: str, answer: Any = None, *, correct: Any = None, cost: Any = None
    ) -> bool:
        """Log the truth about a cascade's search. Any process may, at any later time.

        A search with no label has no part in learning or testing. Give one of the three.

        Args:
            scenario: Its ``search.scenario``. Of several with that name, the latest is meant.
            answer: The right answer, with which every answer of the search is compared.
            correct: Whether the answer returned was right; or by box, whether each was. Learning
                needs a verdict on every answer, at least in the searches that explored.
            cost: The same for a cascade that was learned on grades.

        Returns:
            Whether it was written. If not, there is a warning.
        """
        from .cascade.labels import label_of  # Any other policy starts sooner without.

        label = label_of(self.policy.hidden, answer, correct, cost)
        if self._log is None:
            raise InputError("A label goes to the log, and this Live has none. Give it log=.")
        line = {"label": masked(str(scenario)), "time": iso_time(wall_clock()), **label}
        return self._write(line, opening_of({}))

    def start(
        self,
        context: Source | None = None,
        scenario: str | None = None,
        time: Moment | None = None,
        seed: int | None = None,
        available: Iterable[str] | None = None,
    ) -> Search:
        """Begin a search for the caller to drive, and then to hand to ``finish``.

        The arguments are those of ``run``. A search that is dropped leaves nothing in the log.
        A context that the policy cannot read is passed over with a warning.
        """
        stamp = None if time is None else iso_time(time)
        bits = os.urandom(12)  # No fork shares it, and no call of random.seed repeats it.
        name = ("" if scenario is None else masked(str(scenario))) or bits.hex()
        if seed is not None and stamp is not None:
            from hashlib import blake2b  # A command that needs none starts sooner.

            # The seed alone would make all searches explore, or none, if it is always the same.
            key = ascii((str(seed), stamp, str(scenario), next(self._count)))
            bits = blake2b(key.encode(), digest_size=12).digest()
        draw = int.from_bytes(bits[:6]) * 2.0**-48
        deployment = self._deployment(draw)
        if not deployment.draws:
            seed = None
        elif seed is None:  # The log keeps it, so that the search can be replayed as it went.
            seed = int.from_bytes(bits[6:])
        policy, memory = deployment.policy, None
        resting, on_trial = self._rests.begin()
        if policy.remembers:
            memory = self._memory_for(policy)
            # A health check, or another process, may have found a box to be back.
            resting = [box for box in resting if memory._notes.get(box, BLANK).streak <= 0]
        available = [*available] if isinstance(available, Iterator) else available
        terms = seed, deployment.chances, draw, available, memory, time, resting
        try:
            search = policy._start(context, *terms)
        except Exception as error:  # A new champion may read a column that the last one did not.
            search = policy._start(None, *terms)
            self._warn_of_context(error)
        if search._state.acquirer is not None:
            search._state.acquirer.on_error = self._warn_of_context
        if resting and available is not None:  # One that the caller left out is absent anyway.
            resting = [box for box in resting if box in map(str, available)]
        search._name = name
        search._ticket = _Ticket(deployment, stamp, monotonic(), resting, on_trial)
        return search

    def policy_of(self, search: Search) -> Policy:
        """Return the policy that an unfinished search follows, whoever is champion by now."""
        return cast(_Ticket, search._ticket).deployment.policy

    def finish(self, search: Search, blame: bool = True) -> Search:
        """Log a search from ``start`` as it stands, and return it. A second call does nothing.

        Args:
            search: From this Live's ``start``.
            blame: Whether its failed probes count towards resting a box. Give False if they failed
                through the caller's own mistake or hurry.
        """
        if (ticket := search._ticket) is None:
            return search
        search._ticket, state = None, search._state
        deployment, probes = ticket.deployment, search._seen()
        failed = deployment.failures(probes, state.excused) if blame else {}
        self._rests.end(failed, ticket.on_trial, deployment.failure_rate)
        if state.memory_view is not None:
            self._keeper(deployment.policy).store()
        if not self._is_heard:
            return search
        line = {
            "scenario": search._name,
            "time": ticket.time or iso_time(search._began),
            "context": self._context_of(search),
            **deployment.account(search, probes, ticket.resting),
            "wait": round(search.wait or monotonic() - ticket.began, 6),
        }
        if self._cutoff is not None:
            line["cutoff"] = self._cutoff
        self._write(line, deployment.opening)
        if self.on_search is not None:
            try:
                self.on_search(deployment.shared | line)
            except Exception as error:
                self._warn("hook", f"on_search raised {error!r}. The search was not harmed.")
        return search

    def close(self) -> None:
        """Let go of the log's file. No search waits to be written, and a later one is logged."""
        if self._log is not None:
            self._log.close()
        for keeper in self._keepers.values():
            keeper.store(surely=True)

    @property
    def _is_heard(self) -> bool:
        return self._log is not None or self.on_search is not None

    def _keeper(self, policy: Policy) -> Keeper:
        """Return the one memory that all champions share."""
        if policy.maximize not in self._keepers:
            path, policy_file = self._memory_file, self._follower.file
            if path is None and self._log is not None:
                path = self._log.folder / ".memory.json"
            elif path is None and policy_file is not None:
                path = policy_file.with_name(f".{policy_file.stem}.memory.json")
            keeper = Keeper(Memory(policy.maximize), path, partial(self._warn, "memory"))
            self._keepers.setdefault(policy.maximize, keeper)
        return self._keepers[policy.maximize]

    def _memory_for(self, policy: Policy) -> Memory:
        keeper = self._keeper(policy)
        keeper.refresh()
        if self._adopted is not policy:
            policy.plan.adopt(keeper.memory, policy.boxes)
            self._adopted = policy
        return keeper.memory

    def _deploy(self, champion: Champion) -> tuple[Deployment, Deployment | None]:
        """Prepare the champion, and any challenger that is to be tried beside it."""
        (explore, budget), timing = self._exploring, champion.policy.timing
        usual = 0.005 if timing and timing.latencies else 0.05
        chances = exploring_chances(champion.policy, usual if explore is None else explore, budget)
        # Without a log, nothing would be learned from what exploring pays.
        deployment = Deployment(champion, () if self._log is None else chances)
        return deployment, Deployment(champion.challenger) if champion.challenger else None

    def _deployment(self, draw: float) -> Deployment:
        """Return the champion or, in as many searches as explore, its challenger."""
        champion, challenger = self._deployments
        if (latest := self._follower.current()) is not champion.source:
            for retired in {*champion.policy.boxes} - {*latest.policy.boxes}:
                self._rests.trials.pop(retired, None)
            champion, challenger = self._deployments = self._deploy(latest)
        rate = min(champion.chances, default=0.0) if challenger else 0.0
        return challenger if challenger and draw >= max(1 - rate, rate) else champion

    def _context_of(self, search: Search) -> dict[str, object]:
        try:
            return plain_context(search._known(), self._warn_of_text)
        except Exception as error:  # The caller's own objects may raise anything.
            self._warn("context", f"A context was left out of the log, as it raised {error!r}.")
            return {}

    def _write(self, line: dict[str, Any], opening: str) -> bool:
        if (log := self._log) is None:
            return False
        try:
            log.write(line, opening)
        except (OSError, ValueError) as error:
            self._warn(
                "log",
                f"{log.folder} cannot be written ({getattr(error, 'strerror', error)}). "
                "Searches go on, but are not logged until it can. Check its space and permissions.",
            )
            return False
        return True

    def _warn_of_context(self, error: Exception) -> None:
        self._warn("context", f"A search went on without its context: {error}")

    def _warn_of_text(self, column: str) -> None:
        self._warn("text", f"The context {column!r} is no number or text, so it is logged as text.")

    def _warn(self, kind: str, message: str) -> None:
        if monotonic() - self._warned.get(kind, -math.inf) >= _SECONDS_BETWEEN_WARNINGS:
            self._warned[kind] = monotonic()
            warn_only(message)
