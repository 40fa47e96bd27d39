"""The formats that hold a bare list of boxes, what they cannot carry, and what that costs."""

from pathlib import Path

from ....datasets.options import Data, ReadOptions
from ....learners.search.methods.fallback import fallback_order, fallback_policy
from ....policies.common.errors import InputError
from ....policies.common.files import write_text
from ....policies.common.words import counted, figure
from ....policies.search.policy import Policy
from ...common.options import Replaying
from ..evaluation.offline import evaluate_plan
from .proxy import write_fallbacks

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
    "time": "time: no probes overlap, and nothing keeps a deadline",
    "several": "the choice of several boxes: one answer ends the search",
}


def write_list(
    policy: Policy, format: str, path: Path, data: Data, reading: ReadOptions
) -> tuple[tuple[str, ...], float | None, tuple[str, ...]]:
    """Write the file. Return what it cannot carry, what that loses, and the notes on both."""
    boxes = fallback_order(policy)
    if not boxes:
        raise InputError(
            "This policy gives up without a probe, so there is no list to write. Export as python."
        )
    traits = policy.plan.traits | ({"several"} if policy.k > 1 else set())
    traits |= {"budget"} if policy.cap else set()
    traits |= {"time"} if policy.timing else set()
    dropped = tuple(trait for trait in _TRAITS if trait in traits)
    notes, loss = _losses(policy, dropped, data, reading)
    if format == "litellm":
        return dropped, loss, write_fallbacks(boxes, path, notes)
    for box in boxes:
        if box.splitlines() != [box]:
            raise InputError(
                f"The box {box!r} does not fit on one line. Rename it, or export as python."
            )
    write_text(path, "".join(f"{box}\n" for box in boxes))
    return dropped, loss, tuple(notes)


def _losses(
    policy: Policy, dropped: tuple[str, ...], data: Data, reading: ReadOptions
) -> tuple[list[str], float | None]:
    """Return sentences on what a list loses, and by how much a search is worse, if known."""
    notes = [f"This format cannot carry {_TRAITS[trait]}." for trait in dropped]
    if {"several", "target", "time"}.intersection(dropped):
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
