"""Plans: the part of a policy that says what to probe next, and when to stop."""

from .acquisition import FeatureAcquisition
from .base import Plan
from .breaker import CircuitBreaker
from .cascade import Cascade
from .clocked import SoftDeadline, Timetable
from .hedge import Hedge
from .mixture import Lagrangian, Mixture, Part
from .neighbours import Neighbours
from .order import NO_PROBES, Branch, Order
from .overlap import Overlap
from .remembering import Remembering
from .routing import ByContext
from .rules import Fitted, SkiRental, Thresholds
from .stages import FallbackBox, Move, Stage

__all__ = [
    "KINDS",
    "NO_PROBES",
    "Branch",
    "ByContext",
    "Cascade",
    "CircuitBreaker",
    "FallbackBox",
    "FeatureAcquisition",
    "Fitted",
    "Hedge",
    "Lagrangian",
    "Mixture",
    "Move",
    "Neighbours",
    "Order",
    "Overlap",
    "Part",
    "Plan",
    "Remembering",
    "SkiRental",
    "SoftDeadline",
    "Stage",
    "Thresholds",
    "Timetable",
]  # fmt: skip

# Every kind of plan that a policy file may hold.
KINDS: tuple[type[Plan], ...] = (
    Order, Branch, Neighbours, ByContext, FeatureAcquisition, Cascade, Mixture, Remembering,
    CircuitBreaker, Overlap, Hedge, SoftDeadline, Timetable,
)  # fmt: skip
