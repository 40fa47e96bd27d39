"""Plans: the part of a policy that says what to probe next, and when to stop."""

from .asking import Asking
from .base import Plan
from .breaker import CircuitBreaker
from .cascade import Cascade
from .mixture import Exchange, Mixture, Part
from .neighbours import Neighbours
from .order import NO_PROBES, Branch, Order
from .remembering import Remembering
from .routing import ByContext
from .rules import Fitted, SkiRental, Thresholds
from .stages import Move, Spare, Stage

__all__ = [
    "KINDS", "NO_PROBES", "Asking", "Branch", "ByContext", "Cascade", "CircuitBreaker", "Exchange",
    "Fitted", "Mixture", "Move", "Neighbours", "Order", "Part", "Plan", "Remembering", "SkiRental",
    "Spare", "Stage", "Thresholds",
]  # fmt: skip

# Every kind of plan that a policy file may hold.
KINDS: tuple[type[Plan], ...] = (
    Order, Branch, Neighbours, ByContext, Asking, Cascade, Mixture, Remembering, CircuitBreaker,
)  # fmt: skip
