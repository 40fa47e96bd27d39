"""Every search learner, one line each. No learner's own module is loaded before it is used."""

from dataclasses import dataclass
from typing import Literal

from ...policies.common.options import Check


@dataclass(frozen=True)
class Learner:
    """What is known of a learner without loading it.

    Attributes:
        one, several: Its ``Method``, as "module:class", for choosing one box and for choosing
            several; None if it cannot.
        hidden: The same for a cascade, whose probes do not show their costs.
        any_matroid: Whether several may be a basis of any matroid, and not only any k boxes.
        builds_on: The learners whose orders it reads, where they suit the problem.
        needs: A condition on the settings, and the message for one who breaks it.
        role: A "baseline" or an "lp" that is asked for by name runs alone, whereas any other has
            the context learner for a rival. An "lp" also gets its whole sample then.
        racing: Where any answer ends a search and probes overlap: "cores" if the price is the
            running time, "paced" if hedges are paced to a price, and else "hedges". Auto then
            tries only the learners that name that case.
        alone: Whether it also suits a search that makes one probe at a time.
    """

    one: str | None
    several: str | None = None
    any_matroid: bool = True
    builds_on: tuple[str, ...] = ()
    needs: Check | None = None
    role: Literal["baseline", "lp"] | None = None
    hidden: str | None = None
    racing: tuple[str, ...] = ()
    alone: bool = True


_CUT_OFFS = Check(
    lambda settings: settings.interruptible,
    "The slices learner cuts probes off. Add --interruptible (interruptible=True) "
    "if the price is a running time, or choose another learner.",
)
_NO_RULE = Check(
    lambda settings: settings.stopping in ("auto", "fitted"),
    "The neighbours learner has no order for a stopping rule to follow. "
    "Leave --stopping (stopping=) out, or choose another learner.",
)
_BUDGET = Check(
    lambda settings: settings.budget is not None,
    "The knapsack learner fills a budget. Give --budget (budget=), or choose another learner.",
)
_BASELINE, _PAPER = ".methods.baselines:Baseline", ".methods.papers:Paper"
_SEARCH, _CONTEXT = ".methods.local_search:LocalSearch", ".methods.context:Context"
_MEMORY = Check(
    lambda settings: settings.memory,
    "This learner remembers between searches. Add --memory (memory=True), or choose another.",
)
_REMEMBERING = ".memory.methods:WithMemory"
_CASCADE = ".cascade.methods:CascadeMethod"
_NEIGHBOURS = ".methods.neighbours:NeighboursMethod"
_RACE, _RACING = ".timing.methods:RacingBaseline", ".timing.methods:RacingMethod"
_CORES, _HEDGES, _UNPACED = ("cores",), ("hedges", "paced"), ("cores", "hedges")

# Auto tries baselines first and models last, and otherwise goes by these lines.
LEARNERS = {
    "auto": Learner(".candidates:Auto", ".candidates:Auto", hidden=".candidates:Auto"),
    "best-single": Learner(_BASELINE, role="baseline", hidden=_CASCADE, racing=_CORES + _HEDGES),
    "probe-all": Learner(_BASELINE, _BASELINE, role="baseline"),
    "first-answer": Learner(_BASELINE, role="baseline", racing=_CORES + _HEDGES),
    "fixed-set": Learner(_BASELINE, _BASELINE, role="baseline"),
    "weitzman": Learner(_BASELINE, _BASELINE, role="baseline"),
    "slices": Learner(".methods.slices:SlicesMethod", needs=_CUT_OFFS),
    "local-search": Learner(
        _SEARCH, _SEARCH, builds_on=("correlated-weitzman", "lp-spa", "knapsack")
    ),
    "knapsack": Learner(".methods.knapsack:KnapsackMethod", needs=_BUDGET),
    "correlated-weitzman": Learner(_BASELINE, role="baseline"),
    "lp-spa": Learner(_PAPER, role="lp"),
    "lp-na": Learner(_PAPER, role="lp"),
    "mssc": Learner(_PAPER, role="lp"),
    "lp-k-cover": Learner(_PAPER, _PAPER, any_matroid=False, role="lp"),
    "lp-matroid": Learner(_PAPER, _PAPER, role="lp"),
    "context": Learner(
        _CONTEXT,
        _CONTEXT,
        builds_on=("local-search", "calibrated-chain"),
        hidden=".cascade.methods:CascadeContext",
    ),
    "neighbours": Learner(_NEIGHBOURS, _NEIGHBOURS, any_matroid=False, needs=_NO_RULE),
    "tree": Learner(".methods.tree:Tree", builds_on=("local-search",)),
    "move-to-front": Learner(_REMEMBERING, needs=_MEMORY, role="baseline"),
    "fading-rate": Learner(_REMEMBERING, needs=_MEMORY, role="baseline"),
    "forecast": Learner(_REMEMBERING, needs=_MEMORY),
    "tuned-chain": Learner(None, role="baseline", hidden=_CASCADE),
    "ask-two": Learner(None, role="baseline", hidden=_CASCADE),
    "calibrated-chain": Learner(None, hidden=_CASCADE),
    "adaptive": Learner(None, builds_on=("calibrated-chain",), hidden=_CASCADE),
    "race": Learner(_RACE, role="baseline", racing=_UNPACED, alone=False),
    "race-all": Learner(_RACE, role="baseline", racing=_UNPACED, alone=False),
    "fixed-hedge": Learner(_RACE, role="baseline", racing=_HEDGES, alone=False),
    "moving-hedge": Learner(_RACE, needs=_MEMORY, role="baseline", racing=_HEDGES, alone=False),
    "timetable": Learner(_RACING, racing=_CORES, alone=False),
    "hedge": Learner(_RACING, racing=_HEDGES, alone=False),
}
