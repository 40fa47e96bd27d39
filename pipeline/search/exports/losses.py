"""What a bare list of boxes cannot carry, and what that costs."""

from ....datasets.options import Data, ReadOptions
from ....learners.search.methods.fallback import fallback_policy
from ....policies.common.words import counted, figure
from ....policies.search.policy import Policy
from ...common.options import Replaying
from ..evaluation.offline import evaluate_plan

_TRAITS = {
    "stopping": (
        "the stopping rule, with its thresholds: the first answer is taken, however poor, and "
        "every box is tried before giving up"
    ),
    "limits": "limits: each probe runs to its end, and no box is tried twice",
    "branches": "branches: the order is the one that the policy follows while nothing answers",
    "context": "context: the order is that of a search which is given none",
    "budget": "the budget: nothing stops a search from paying more",
    "memory": "the memory: the order is the one at the end of training, and never changes",
    "target": "the target: no plan is drawn, and nothing holds the mean to it",
    "several": "the choice of several boxes: one answer ends the search",
}


def dropped_traits(policy: Policy) -> tuple[str, ...]:
    """Return the words for what the policy has beyond a list."""
    traits = policy.plan.traits | ({"several"} if policy.k > 1 else set())
    traits |= {"budget"} if policy.cap else set()
    return tuple(trait for trait in _TRAITS if trait in traits)


def describe_losses(
    policy: Policy, data: Data, reading: ReadOptions
) -> tuple[list[str], float | None]:
    """Return sentences on what a list loses, and by how much a search is worse, if known."""
    dropped = dropped_traits(policy)
    notes = [f"This format cannot carry {_TRAITS[trait]}." for trait in dropped]
    if "several" in dropped or "target" in dropped:
        return notes, None
    if data is not None:
        found = evaluate_plan(policy, data, Replaying(against=fallback_policy(policy)), reading)
        assert found.saving is not None and found.against is not None
        notes.append(
            f"On this log of {counted(found.scenarios, 'scenario')} the mean total is "
            f"{figure(found.against.mean)} for the list and {figure(found.mean)} for the policy: "
            f"a loss of {figure(found.saving.mean)} a search (95% interval "
            f"{figure(found.saving.low)} to {figure(found.saving.high)})."
        )
        return notes, found.saving.mean
    try:
        kept, listed = (float(policy.training[key]) for key in ("mean", "fallback_mean"))
    except (KeyError, TypeError, ValueError):
        return [*notes, "To measure what that loses, give a log with --data."], None
    loss = kept - listed if policy.maximize else listed - kept
    notes.append(
        f"On the training data the mean total is {figure(listed)} for the list and {figure(kept)} "
        f"for the policy: a loss of {figure(loss)} a search. To measure it on other scenarios, "
        "give a log with --data."
    )
    return notes, loss
