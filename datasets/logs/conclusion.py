"""What the summary of a whole log shows: a reason to refuse it, or the warnings to give."""

from collections.abc import Iterator

import numpy as np

from ...policies.common.credentials import redacted
from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ...policies.common.words import counted
from ...policies.search.recording import check_box_names
from ..cells.names import alike_warning
from ..cells.roles import resembled
from ..formats.sheet import listed, shown
from ..options import ReadOptions
from .assembly import Reader
from .prices import mean_prices
from .summary import LogSummary
from .verdicts import unseen

NO_TIME_WARNING = (
    "There is no time for {}. They count as the oldest, and leave a --window with the oldest "
    "that have one."
)
_FILLED = "is blank for {}, and the box's mean stands in."
_ASSUMED = {  # By the name of a count: what it counts, and the warning.
    "blank prices": ("probe", f"The price {_FILLED}"),
    "blank latencies": ("probe", f"The latency {_FILLED}"),
    "ungraded": (
        "answer",
        "There is no verdict on {}, whose cost is then unobserved. A scenario with no "
        "verdict at all is taken to be like the others.",
    ),
    "blank context prices": (
        "scenario",
        "The price of the context is blank or absent for {}, and the mean stands in.",
    ),
    "no time": ("scenario", NO_TIME_WARNING),
    "zero weights": ("scenario", "Left out {} with a weight of 0."),
    "blank groups": ("scenario", "The group is blank for {}; each is a group of its own."),
    "no context": ("scenario", "The context has no row for {}, whose context is blank."),
}
_BLANKS_TAKEN = {
    "unavailable": ". The box is taken as unavailable there: its probe fails and is paid for. If "
    "it was not tried, give --missing unobserved; or --missing drop.",
    "absent": ", and taken as absent: the box was not on offer, and is not paid for.",
    "unobserved": ", and taken as unobserved: the box was not tried.",
    "drop": ", so --missing drop left out {}.",
}


def conclude(reader: Reader, whole: LogSummary) -> None:
    """Refuse a log that cannot be used, or complete its summary with what was assumed."""
    options, notes, prices = reader.options, whole.notes, reader.sides.get("prices")
    is_partial = reader.metadata.unobserved or "chance" in reader.layout.roles
    usual = "unobserved" if is_partial or whole.counts["unfinished"] else "unavailable"
    whole.missing = options.missing or usual
    if not reader.metadata.stored:
        check_box_names(whole.boxes)
    if fault := next(_faults(reader, whole), None):
        raise InputError(f"{reader.label}: {fault}.")
    for box in sorted(set(options.ignore_boxes) - whole.ignored):
        hint = suggestion(box, whole.boxes)
        notes.append(f"--ignore-box {shown(box)} left out nothing: there is no such box.{hint}")
    if mean_prices(reader.label, whole, prices) is None:
        del whole.counts["blank prices"]
    if not whole.means.get("latencies"):
        del whole.counts["blank latencies"]
    if prices and np.isnan(prices.flat) and (rest := sorted(whole.boxes - prices.means.keys())):
        notes.append(f"{prices.label} has no price for {listed(rest)}, so the log's is used.")
    notes += [*reader.layout.notes, *(n for side in reader.sides.values() for n in side.notes)]
    notes += _assumptions(whole, options.repeats, reader.layout.is_wide)
    if whole.blanks and not (reader.metadata.unobserved and whole.missing == "unobserved"):
        dropped = counted(whole.counts["scenarios"] - whole.kept(whole), "scenario")
        notes.append(
            f"{whole.blanks:,} of {whole.cells:,} costs {'is' if whole.blanks == 1 else 'are'} "
            f"missing (blank or absent){_BLANKS_TAKEN[whole.missing].format(dropped)}"
        )
    for value in unseen(whole.verdicts, options) if whole.verdicts else ():
        notes.append(f"No row has the success value {shown(value)}. Check its spelling.")
        if meant := resembled(value, list(whole.verdicts.difference(options.successes))):
            fault = f"No row has the --success-value {shown(value)}, but some have {meant!r}."
            whole.ambiguities.append(f"{fault} Correct it, or leave it out.")
    whole.notes = list(dict.fromkeys(map(redacted, notes)))


def _faults(reader: Reader, whole: LogSummary) -> Iterator[str]:
    counts = whole.counts
    if not whole.boxes:
        yield "--ignore-box leaves no box. Keep at least one"
    if not counts["scenarios"]:
        yield "every weight is 0. Give some scenario a weight"
    if not counts["costs"] and not counts["ungraded"]:  # Another part may have verdicts.
        yield "every cost is blank. Check --cost-column and --blank-value"
    if reader.options.successes and whole.verdicts and not counts["successes"]:
        yield _no_success(reader.options, whole)
    if not whole.kept(whole):
        yield (
            "every scenario lacks a cost for some box, so --missing drop leaves none. Give "
            "--missing unavailable or --missing unobserved"
        )
    for what, side in reader.keyed.items():
        if counts[f"no {what}"] == counts["scenarios"]:
            yield (
                f"none of its scenarios is among those of the {what} in {side.label} "
                f"({listed(side.rows.index[:3])}). Spell the names alike in both"
            )


def _no_success(options: ReadOptions, whole: LogSummary) -> str:
    if len(unseen(whole.verdicts, options)) == len(options.successes):
        return (
            f"no row has the success value {listed(options.successes)}. Give "
            f"--success-value one of {listed(sorted(whole.verdicts))}"
        )
    if whole.counts["conflicts"]:
        return (
            f"--repeats {options.repeats} leaves no success, for each has a repeat that "
            "failed. Give --repeats min to keep the best, or make each repeat a scenario by "
            "giving --scenario-column for both the name and the repeat"
        )
    return "every row with the success value has no finite cost, or was left out. Check them"


def _assumptions(whole: LogSummary, rule: str | None, is_wide: bool) -> Iterator[str]:
    counts = whole.counts
    if counts["copies"]:
        copies = counted(counts["copies"], "repeated cell" if is_wide else "repeated row")
        yield f"Identical repeats count once: {copies} left out."
    if counts["conflicts"]:
        cells = counted(counts["conflicts"], "cell")
        yield f"Repeats disagree in {cells}, settled by --repeats {rule}."
    for name, (thing, sentence) in _ASSUMED.items():
        if counts[name]:
            yield sentence.format(counted(counts[name], thing))
    if whole.verdicts and counts["conflicts"] and rule == "mean":
        yield "Under --repeats mean, a probe has failed if any of its repeats did."
    if answers := counts["answers"]:
        right, failed = counts["successes"], counts["costs"] - answers
        yield (
            f"Read as a cascade: {right:,} of {counted(answers, 'answer')} "
            + ("agree with the reference" if counts["references"] else "are right")
            + (f", and {counted(failed, 'more probe')} gave none." if failed else ".")
        )
    elif whole.verdicts:
        successes, probes = counts["successes"], counts["costs"]
        yield (
            f"Read as a pass-or-fail log: {successes:,} of {counted(probes, 'probe')} gave the "
            f"success value, and the other {probes - successes:,} count as failed."
        )
    yield from alike_warning("boxes", whole.boxes)
