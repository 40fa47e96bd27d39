"""What a policy was held to or was expected to do, beside what its searches show."""

import math
from collections.abc import Iterator

from ...policies.search.following import Champion
from ...policies.search.policy import Policy
from .summary import Figures, Summary, Timeline, quantile

_CLEAR = 3  # A target is missed only by so many standard errors.
_OF_ANSWERS = "accuracy", "agreement", "chance"


def promises_of(champion: Champion, timeline: Timeline) -> Iterator[Figures]:
    """Yield a row for each promise. Searches that explored count only for their answers."""
    # A policy's hash changes with the format that it is written in, and its version does not.
    own = {
        group: part
        for group, part in timeline.parts.items()
        if group.policy == champion.digest or (group.version and group.version == champion.version)
    }
    usual = Summary(part for group, part in own.items() if not group.explored)
    every, policy = Summary(own.values()), champion.policy
    seen, hidden, timing, success = usual.figures(), policy.hidden, policy.timing, "served"
    for measure, sign in ("paid", 1), ("total", policy.sign):
        if seen[measure] is not None:  # A budget for exploring lets a search add only some boxes.
            seen[measure] -= sign * seen["exploring"]
    if hidden and not hidden.graded:
        seen |= {key: value for key, value in every.figures().items() if key in _OF_ANSWERS}
        success = "agreement" if hidden.reference_box else "accuracy"
        success = "chance" if seen[success] is None else success
    names, expected = {"cost": "reward"} if policy.maximize else {}, _expected(policy, success)
    if seen["exploring"]:  # The log does not tell how many probes that added.
        expected.pop("probes", None)
    if target := policy.target:
        measure = success if target.measure == "success" else target.measure
        is_floor = target.measure == "success" or (measure == "cost" and policy.maximize)
        noise = _CLEAR * (every if measure in _OF_ANSWERS else usual).error(measure)
        yield _limit(names.get(measure, measure), target.level, seen[measure], noise, is_floor)
    if timing and timing.max_latency is not None:
        waits, share = sorted(usual.waits), timing.latency_quantile
        least = share - _CLEAR * math.sqrt(share * (1 - share) / (len(waits) or 1))
        wait, low = quantile(waits, share), quantile(waits, least) if least > 0 else 0
        yield _limit(f"wait p{100 * share:g}", timing.max_latency, wait, (wait or 0) - (low or 0))
    elif not target:  # With one, candidates are compared at another rate than the policy's own.
        yield from (_row(names.get(key, key), mean, seen[key]) for key, mean in expected.items())
    if timing and timing.deadline < math.inf:
        yield _row("longest wait", timing.deadline, max(usual.waits, default=None))
    for box, price in zip(policy.boxes, policy.prices, strict=True):
        if (found := seen["boxes"].get(box)) and found["asked"] and not policy.pays_time:
            yield _row("price", price, found["spend"] / found["asked"]) | {"box": box}


def _expected(policy: Policy, success: str) -> dict[str, float]:
    """Return the winning candidate's means in cross-validation, or else the total in training."""
    selection = policy.training.get("selection", {})
    totals = {each["name"]: each["mean"] for each in selection.get("candidates", ())}
    total = totals.get(selection.get("winner"), policy.training.get("mean"))
    means = ({} if total is None else {"total": total}) | dict(selection.get("expected", {}))
    if policy.timing and policy.timing.time_cost:  # Learning counts the wait as part of the price.
        means.pop("paid", None)
    if policy.hidden and success != "served" and "cost" in means and policy.give_up_cost is None:
        means[success] = 1 - means.pop("cost") / policy.hidden.wrong
    return means


def _row(measure: str, promised: float, seen: float | None) -> Figures:
    row = {"measure": measure, "promised": float(promised), "seen": seen}
    return row | dict.fromkeys(["box", "limit", "kept"])


def _limit(
    measure: str, level: float, seen: float | None, noise: float, is_floor: bool = False
) -> Figures:
    """Return the row of a target. Whether it is kept is None while a shortfall is within noise."""
    row = _row(measure, level, seen) | {"limit": "at least" if is_floor else "at most"}
    if seen is not None:
        short = (level - seen if is_floor else seen - level) - 1e-9 * abs(level)
        row["kept"] = None if 0 < short <= noise else short <= 0
    return row
