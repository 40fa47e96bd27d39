"""Which features of a policy go together. Refusals, the manual and the tests follow from this."""

from collections.abc import Collection

from ...policies.common.errors import InputError

# Each feature, and what asks for it.
FEATURES = {
    "cascade": "--error-cost, --answer-column or --signal-column",
    "memory": "--memory",
    "target": "--min-success, --max-cost or --max-price",
    "budget": "--budget",
    "context": "--context, --context-column or --text-column",
    "cut-offs": "--interruptible",
    "several boxes": "--k, --partition or --graph",
    "time": "--parallel, --time-cost, --deadline or --max-latency",
}
# Every pair combines but these, each with the reason.
REFUSED = {("cascade", "several boxes"): "it returns the one answer that is likeliest to be right"}


def check_combination(asked: Collection[str]) -> None:
    """Refuse features that do not go together."""
    for (first, second), reason in REFUSED.items():
        if first in asked and second in asked:
            raise InputError(
                f"A {first} cannot go with {second} ({FEATURES[second]}): {reason}. "
                f"Leave that out, or else what makes a {first}: {FEATURES[first]}."
            )
