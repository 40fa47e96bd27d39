"""Everything that a user can set about learning a search policy."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from ...datasets.formats.limits import check_give_up_cost
from ...datasets.options import Data
from ...policies.common.errors import InputError
from ...policies.common.options import (
    FINITE,
    FRACTION,
    NOT_NEGATIVE,
    POSITIVE,
    Options,
    both,
    option,
    real,
    whole,
)
from ...policies.search.basis import Basis, Matroid, UniformMatroid
from ...policies.search.target import TARGETS, Target
from .combinations import check_combination
from .lp import SOLVERS
from .registry import LEARNERS

STOPPING = ("auto", "ski-rental", "threshold", "fitted")
SAMPLE = 20_000  # Scenarios. A longer log counts as long.


class UnmetTarget(InputError):
    """A target that cannot be met, or not confirmed."""


@dataclass(frozen=True, kw_only=True)
class _Task(Options):
    title = "The search"

    give_up_cost: float | None = option(None, "What a search may always settle for.", FINITE)
    interruptible: bool = option(False, "The price is a running time, so a probe can be cut off.")
    budget: float | None = option(
        None, "The most that one search may pay, for its probes and its context.", POSITIVE
    )
    memory: bool = option(False, "Searches share a memory of what each box last showed.")
    feedback: str = option(
        "probed",
        "What that memory learns: what a search probed, or afterwards all, as when all tests run.",
        choices=("probed", "all"),
    )
    k: int = option(1, "How many boxes to choose.", whole(1))
    matroid: Matroid | None = option(
        None, "An object whose rank(boxes) says which sets of boxes may be chosen.", only="python"
    )
    partition: Data = option(
        None, "Choose from each part: a table of box, part and capacity (default 1).", role="input"
    )
    graph: Data = option(
        None, "Choose a spanning tree: a table of box and its two ends, u and v.", role="input"
    )


@dataclass(frozen=True, kw_only=True)
class Waiting(Options):
    """What waiting costs, and how many probes may overlap to shorten it."""

    title = "Time"

    parallel: int = option(1, "How many probes may be under way at once.", whole(1))
    time_cost: float | None = option(
        None, "What a unit of waiting costs, in the unit of the prices.", NOT_NEGATIVE
    )
    deadline: float | None = option(
        None, "No search waits longer. It then chooses among what it has seen.", POSITIVE
    )
    max_latency: float | None = option(
        None, "A target: all but a few searches wait at most so long.", POSITIVE
    )
    latency_quantile: float = option(0.95, "The share of searches that must keep to it.", FRACTION)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.latency_quantile != Waiting.latency_quantile and self.max_latency is None:
            raise InputError("--latency-quantile belongs to a target. Give --max-latency too.")

    @property
    def is_timed(self) -> bool:
        """Whether time plays any part."""
        return self.parallel > 1 or bool(self.time_cost or self.deadline or self.max_latency)


@dataclass(frozen=True, kw_only=True)
class Aiming(Options):
    """A limit on a mean over searches, in place of a common unit for prices and costs."""

    title = "A target"

    min_success: float | None = option(
        None,
        "Pay the least such that this share of searches ends with an answer; in a cascade, "
        "with a right one.",
        real("a share above 0 and at most 1, such as 0.95", lambda x: 0 < x <= 1),
    )
    max_cost: float | None = option(
        None,
        "Pay the least such that the mean cost chosen is at most this; or the reward at least.",
        FINITE,
    )
    max_price: float | None = option(
        None, "Do as well as can be done at a mean price of at most this.", NOT_NEGATIVE
    )
    target_confidence: float = option(
        0.9,
        "The chance that the target also holds on new scenarios.",
        real("at least 0.5 and below 1", lambda x: 0.5 <= x < 1),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(given := [both(name) for name in TARGETS if getattr(self, name) is not None]) > 1:
            raise InputError(
                f"{' and '.join(given)} are each a target, and a policy has one. Keep one; "
                "`probewise frontier` shows what it means for the others."
            )

    @property
    def target(self) -> Target | None:
        """The target, if one was given."""
        for name in TARGETS:
            if (level := getattr(self, name)) is not None:
                return Target(name, float(level), float(self.target_confidence))
        return None


@dataclass(frozen=True, kw_only=True)
class Settings(Aiming, Waiting, _Task):
    """What to learn, and how."""

    title = "Learning"

    learner: str = option("auto", "How to choose what to probe.", choices=LEARNERS, metavar="NAME")
    stopping: str = option("auto", "How to decide when to stop.", choices=STOPPING)
    seed: int = option(0, "Fixes every random choice.", whole(0))
    time_budget: float | None = option(
        None, "Seconds after which no further candidate is tried.", POSITIVE
    )
    max_scenarios: int = option(
        SAMPLE, "Learn from a sample of at most so many scenarios.", whole(1)
    )
    grow: bool | None = option(
        None,
        "Whether a tree that wins on that sample then grows on up to 20,000,000 cells of the log. "
        "It does unless --max-scenarios is given.",
    )
    epsilon: float = option(0.1, "The error, in probes, for which a sample is sized.", POSITIVE)
    delta: float = option(0.05, "The chance allowed for a larger error.", FRACTION)
    solver: str = option(
        "auto", "For the LPs: fast is certified to a gap; exact is HiGHS.", choices=SOLVERS
    )
    portable: bool = option(
        False, "Learn only a plan of probes and switches, which `export --format graph` can write."
    )

    @classmethod
    def given(cls, values: dict[str, Any], shell: bool) -> Self:
        if "max_scenarios" in values and values.get("grow") is None:
            values = values | {"grow": False}
        tables = values.get("partition"), values.get("graph")
        if tables[0] is None and tables[1] is None:
            return cls(**values)
        if values.get("matroid") is not None:
            raise InputError("matroid= and a table each say what may be chosen. Keep one.")
        from ...datasets.side_tables.matroids import read_matroid  # It loads pandas.

        return replace(cls(**values), matroid=read_matroid(*tables))

    def stored(self) -> dict[str, object]:
        """Return the settings that files keep. The matroid stands for its table."""
        unused = {*self.with_role("input"), *TARGETS, "target_confidence"}
        unused |= set() if self.memory else {"memory", "feedback"}
        unused |= set() if self.is_timed else {each.name for each in fields(Waiting)}
        unused -= {"target_confidence"} if self.max_latency else set()
        unused |= set() if self.portable else {"portable"}
        unused |= {"grow"} if self.grow is None else set()
        stored = {k: v for k, v in vars(self).items() if k not in unused}
        if (target := self.target) is not None:
            stored |= {target.option: target.level, "target_confidence": target.confidence}
        return stored

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.give_up_cost is not None:
            check_give_up_cost(self.give_up_cost)
        if (needs := LEARNERS[self.learner].needs) and not needs.holds(self):
            raise InputError(needs.wanted)
        if self.feedback != "probed" and not self.memory:
            raise InputError("--feedback (feedback=) is for a memory. Give --memory too.")

    def check_for_cascade(self) -> None:
        """Refuse what needs a probe to show its cost."""
        check_combination(["cascade", *["several boxes"] * (self.k > 1 or bool(self.matroid))])
        if self.stopping != "auto":
            raise InputError(
                "A cascade cannot go with --stopping (stopping=): it stops by the chance of being "
                "right. Leave that out."
            )

    def basis_on(self, boxes: Sequence[str]) -> Basis | None:
        """Return which of these boxes may be chosen together; None if just one is chosen."""
        if self.matroid is None:
            return None if self.k == 1 else Basis(UniformMatroid(self.k), boxes)
        basis = Basis(self.matroid, boxes)
        if self.k not in (1, basis.size):
            raise InputError(
                f"--k (k=) is {self.k}, but a basis of the matroid has {basis.size} boxes. "
                "Leave k out: the matroid decides."
            )
        return basis
