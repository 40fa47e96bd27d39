"""What a search learner provides: an order for others to start from, and candidates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from importlib import import_module

from ...features.problem import Problem
from ...policies.search.basis import Basis, UniformMatroid
from ...policies.search.cascade.hidden import Hidden
from ...policies.search.plans import Plan
from ...policies.search.priced_context import PricedStep
from .registry import LEARNERS
from .settings import Settings
from .several.orders import bars_for
from .stopping import RULES, unlimited

Starts = Mapping[str, Sequence[int]]  # An order for each learner's name.
Fit = Callable[[Problem, Starts], Plan]  # It is pure, and can be sent to another process.
InTime = Callable[[], bool]

# How complex a policy is. It must beat the simpler ones by more than noise.
Complexity = IntEnum("Complexity", "BASELINE ORDER MODEL CONTEXT MEMORY", start=0)


@dataclass(frozen=True)
class Candidate:
    """A way to make a plan.

    Attributes:
        needs: The name of the start that ``fit`` reads, if any.
        favoured: It guards against overfitting by itself, so a simpler one must beat it by more
            than noise, and not the other way round. It may depend on the training scenarios.
        grows: Whether, if it wins, it is fitted to far more than the usual sample.
        modest: Its plan is of the same kind as a baseline's, and so needs only the better mean.
        firm: If it is favoured, a simpler one must beat it at 95%, and not by a standard error.
        margin: The share of its mean total by which a simpler one must beat it, beyond noise.
        polish: Improves the plan of a winner, by work that is too slow to do in every fold.
    """

    name: str
    learner: str
    stopping: str
    complexity: Complexity
    fit: Fit
    needs: str | None = None
    favoured: bool | Callable[[Problem], bool] = False
    grows: bool = False
    modest: bool = False
    firm: bool = False
    margin: float = 0.0
    polish: Callable[[Plan, Problem], Plan] | None = None


@dataclass(frozen=True)
class Method:
    """A learner, set up for one log. A subclass overrides ``order``, ``candidates`` or both.

    Attributes:
        has_context: Whether a context varies, and is free to read.
        priced: The steps of a context that varies and has a price, which must be asked for.
        hidden: Set if the policy is to be a cascade.
        racing: As in the registry, if that is the case here.
    """

    name: str
    settings: Settings
    basis: Basis | None
    has_context: bool
    scenarios: int
    priced: tuple[PricedStep, ...] = ()
    hidden: Hidden | None = None
    racing: str | None = None

    def order(self, problem: Problem, starts: Starts, in_time: InTime) -> Sequence[int] | None:
        """Return its order of all boxes, if it has one. The stopping rule has no part in this."""
        return None

    def candidates(self) -> list[Candidate]:
        """List what it puts up for cross-validation: its order, under each rule if it is named."""
        return [self.ordered(rule) for rule in (self.rules if self.named else self.rules[:1])]

    def ordered(self, rule: str, start: str | None = None) -> Candidate:
        """Return the candidate that fits a rule to its order, or to that of another learner."""
        start, is_modest = start or self.name, rule == "threshold" and not self.basis
        complexity = Complexity.MODEL if rule == "fitted" else Complexity.ORDER
        name, fit = f"{start} + {rule}", partial(self._stopped, rule, start)
        return Candidate(name, self.name, rule, complexity, fit, needs=start, modest=is_modest)

    def _stopped(self, rule: str, start: str, problem: Problem, starts: Starts) -> Plan:
        order = starts[start]
        skips = None if self.basis is None else bars_for(rule, problem, order, self.uniform)
        return RULES[rule](problem, unlimited(order), 0, skips)

    @property
    def named(self) -> bool:
        """Whether the user asked for this very learner."""
        return self.name == self.settings.learner

    @property
    def rules(self) -> list[str]:
        """The stopping rules allowed. Where only one is tried, it is the first."""
        return list(RULES) if self.settings.stopping == "auto" else [self.settings.stopping]

    @property
    def uniform(self) -> bool:
        """Whether any k boxes may be chosen."""
        return self.basis is None or type(self.basis.matroid) is UniformMatroid

    def peer(self, name: str) -> "Method | None":
        """Load a learner for the same log; None if it does not suit the log or the settings."""
        line = LEARNERS[name]
        home = line.hidden if self.hidden else line.one if self.basis is None else line.several
        allowed = line.needs is None or line.needs.holds(self.settings)
        allowed = allowed and (line.alone or self.racing in line.racing)
        if home is None or not allowed or not (line.any_matroid or self.uniform):
            return None
        module, _, title = home.partition(":")
        kind: type[Method] = getattr(import_module(module, __package__), title)
        return replace(kind(**vars(self)), name=name)

    def candidates_of(self, name: str) -> list[Candidate]:
        """List another learner's candidates, if it suits."""
        peer = self.peer(name)
        return peer.candidates() if peer else []
