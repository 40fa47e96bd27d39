"""Whether a policy's latest searches differ from its first, by what shows without labels."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean

from ...datasets.tools.live_lines import Line, outcome_of
from .summary import Figures

_FALSE_ALARM_RATE = 0.01  # For all measures together, if the searches are independent.
_LEAST_DISTANCE = 0.1  # Searches that are close in time are not, so a small shift is let pass.
_JITTER = 0.005  # Seconds that a busy machine adds to any latency.


def shifts(searches: Sequence[Line]) -> list[Figures]:
    """Return the measures whose distributions differ between the two halves, largest first.

    Each gets a two-sample Kolmogorov-Smirnov test, with Bonferroni's correction.
    """
    boxes, half = {p.box for search in searches for p in search.probes}, len(searches) // 2
    before, after = _samples(searches[:half], boxes), _samples(searches[half:], boxes)
    shared, found = [key for key in before if key in after], []
    for box, measure in shared:
        old, new = sorted(before[box, measure]), sorted(after[box, measure])
        distance = max(
            abs(bisect_right(old, x) / len(old) - bisect_right(new, x) / len(new))
            for x in {*old, *new}
        )
        noise = math.log(2 * len(shared) / _FALSE_ALARM_RATE) * (1 / len(old) + 1 / len(new)) / 2
        means = {"before": fmean(old), "after": fmean(new)}
        # Where values hardly vary, as latencies may not, the least shift has a large distance.
        jitter = _JITTER if measure == "latency" else 0.0
        is_slight = math.isclose(*means.values(), rel_tol=_LEAST_DISTANCE, abs_tol=jitter)
        if distance > max(math.sqrt(noise), _LEAST_DISTANCE) and not is_slight:
            found.append({"box": box, "measure": measure, "distance": distance, **means})
    return sorted(found, key=lambda shift: (-shift["distance"], shift["box"]))


def _samples(searches: Sequence[Line], boxes: set[str]) -> dict[tuple[str, str], list[float]]:
    samples, asked = defaultdict(list), dict.fromkeys(boxes, 0)
    for probe in (probe for search in searches for probe in search.probes):
        asked[probe.box] += 1
        outcome = outcome_of(probe.cost, probe.cut_at, probe.cancelled)
        seen = {"cost": probe.cost, "price": probe.probe_cost, "latency": probe.latency}
        seen |= {f"signal {name}": value for name, value in (probe.signals or {}).items()}
        seen = seen if outcome == "answered" else {}
        for measure, value in (seen | {"share answered": outcome == "answered"}).items():
            if value is not None and math.isfinite(value):
                samples[probe.box, measure].append(value)
    for box, count in asked.items() if searches else ():
        samples[box, "share asked"] = [1.0] * count + [0.0] * (len(searches) - count)
    return samples
