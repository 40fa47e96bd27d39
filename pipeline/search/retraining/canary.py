"""A test on live traffic, for a challenger that the champion's own log cannot judge.

Under a deadline or a budget, no search can run both policies, nor every box. So ``Live``
gives the challenger a random few of its searches, and the two sets of totals are compared.
"""

import math

import numpy as np

from ....datasets.formats.files import files_of
from ....datasets.tools.live import is_live
from ....datasets.tools.live_lines import Line, read_lines
from ....features.intervals import TailEvent, mean_interval, two_sided
from ....learners.search.estimation.searches import PENALTY
from ....policies.search.exploring import may_curtail
from ....policies.search.following import digest_of
from ....policies.search.policy import Policy
from ....policies.search.timing import Timing
from .gate import Comparison, Gate, Verdict
from .request import Request
from .rivals import Challenger, Champion

_LEAST_GAIN = 0.05  # Of the total. A few searches could not show a smaller one.


def needs_canary(champion: Policy, challenger: Policy, verdict: Verdict) -> bool:
    """Whether a challenger leads only by guesses, and may safely stand in for the champion."""
    found = verdict.comparison
    if verdict.passed or found is None or not math.isnan(found.challenger_gave_up):
        return False
    if found.gain <= max(found.min_gain, _LEAST_GAIN * abs(found.champion)):
        return False
    return may_curtail(champion) and _terms(champion) == _terms(challenger)


def _terms(policy: Policy) -> tuple[object, ...]:
    """Return the limits that a caller relies on, and all else that gives a total its meaning."""
    timing = policy.timing or Timing()
    limits = policy.budget, timing.parallel, timing.deadline
    return *limits, timing.time_cost, policy.give_up_cost, policy.target, policy.pays_time


def compare_in_service(
    request: Request, champion: Champion, challenger: Challenger, gate: Gate, since: float
) -> Verdict | None:
    """Compare the challenger's own searches with the champion's of the same time, if it has any."""
    if not challenger.trial.get("in_service"):
        return None
    files = [file.path for file in files_of(request.data, request.reading) if is_live(file)]
    own, other = digest_of(challenger.policy), digest_of(champion.policy)
    lines = [line for line in read_lines(files, []) if line.time.timestamp() >= since]
    new = [s for s in lines if s.policy == own and s.version == challenger.trial["version"]]
    if not new:
        return None
    began = min(search.time for search in new)
    if not (old := [s for s in lines if s.policy == other and s.time >= began and not s.explored]):
        return None
    sign = champion.policy.sign
    totals = [np.array([_total(search, sign) for search in side]) for side in (old, new)]
    worst = max(each.max(initial=0, where=np.isfinite(each)) for each in totals)
    give_up = champion.policy.give_up if math.isfinite(champion.policy.give_up) else PENALTY * worst
    # A few searches may by luck have had no failure.
    risks, level = [TailEvent(max(worst, give_up))], two_sided(gate.confidence)
    theirs, ours = (
        mean_interval(np.nan_to_num(each, posinf=give_up), confidence=level, tail_events=risks)
        for each in totals
    )
    gain = theirs.mean - ours.mean
    comparison = Comparison(
        scenarios=len(new),
        champion=sign * theirs.mean,
        challenger=sign * ours.mean,
        gain=gain,
        low=gain - math.hypot(theirs.mean - theirs.low, ours.high - ours.mean),
        high=gain + math.hypot(theirs.high - theirs.mean, ours.mean - ours.low),
        confidence=gate.confidence,
        min_gain=gate.options.gain_to_exceed(theirs.mean),
        served_gain=0.0,
        worst_loss=0.0,
        champion_gave_up=sum(each.choice is None for each in old) / len(old),
        challenger_gave_up=sum(each.choice is None for each in new) / len(new),
    )
    return Verdict.of(comparison, f"its {len(new):,} searches in service")


def _total(search: Line, sign: float) -> float:
    """Return what a search came to but for exploring, lower being better."""
    untimed = sign * float(search.cost) + (search.paid or 0.0)
    return (untimed if search.total is None else sign * search.total) - (search.exploring or 0.0)
