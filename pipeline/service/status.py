"""``probewise status``: what a policy is doing in service, beside what it promised."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from ...datasets.tools.live_lines import log_files, outcome_of
from ...policies.common.files import PathLike, write_text
from ...policies.common.options import Check, Option
from ...policies.common.signatures import public
from ...policies.common.staging import staged
from ...policies.common.words import counted
from ...policies.search.following import Follower
from ...policies.search.policy import Policy
from ...policies.search.recording import Moment, iso_time, seconds_of
from ..search.retraining.store import Store
from .drift import shifts
from .promises import promises_of
from .result import Status
from .summary import Figures, Timeline

_RECENT = 20
_PAGE = Check(lambda path: str(path).lower().endswith((".html", ".htm")), "a name such as a.html")


@public()
def status(
    log: PathLike,
    store: Annotated[
        PathLike | Policy | None,
        Option("The store or the policy, for its promises and its history.", metavar="STORE"),
    ] = None,
    *,
    since: Annotated[
        Moment | None, Option("Only the searches from this time on, in UTC.", metavar="DATE")
    ] = None,
    out: Annotated[
        PathLike | None, Option("Also write it as a page.", _PAGE, role="output")
    ] = None,
) -> Status:
    """Say what a policy is doing in service: who is asked, who answers, the spend and the wait.

    It needs no labels, and uses those that there are.

    Args:
        log: The folder that ``Live``, ``serve`` or ``exec`` logs to, or one of its files.

    Examples:
        >>> policy = probewise.learn([{"a": 1, "b": 5}, {"a": 2, "b": 6}], probe_cost=1)
        >>> _ = probewise.Live(policy, log="log", explore=0).run(lambda probe: 1.5)
        >>> found = probewise.status("log")
        >>> found.searches, found.overall["boxes"]["a"]["chosen"]
        (1, 1)
    """
    found = staged(
        lambda local: status_of(log_files(local["log"]), store, since),
        {"log": log},
        {"log": "input"},
    )
    if out is not None:
        write_text(out, found.page())
    return found


def status_of(
    files: Sequence[Path], store: PathLike | Policy | None, since: Moment | None = None
) -> Status:
    """Return the status of the searches in these files."""
    follower = None if store is None else Follower(store)
    timeline = Timeline(files, -math.inf if since is None else seconds_of(since))
    resting = set[str]()
    for search in timeline.ends[-_RECENT:]:  # The last one alone may have had a box on trial.
        resting.update(search.resting)
        for probe in search.probes:
            if outcome_of(probe.cost, probe.cut_at, probe.cancelled) == "answered":
                resting.discard(probe.box)
    champions = [
        {"policy": policy, "version": version, **timeline.figures(policy=policy, version=version)}
        for policy, version in dict.fromkeys((key.policy, key.version) for key in timeline.parts)
    ]
    promises, history = list[Figures](), list[Figures]()
    if follower is not None:
        champion = follower.current()
        promises = list(promises_of(champion, timeline))
        if follower.file is not None and champion.version is not None:
            history = [entry.to_data() for entry in Store(follower.file.parent).entries()]
    return Status(
        overall=timeline.figures(),
        period=timeline.period,
        periods=[{"start": iso_time(at), **timeline.figures(start=at)} for at in timeline.starts()],
        champions=sorted(champions, key=lambda champion: champion["first"]),
        resting=sorted(resting),
        drift={"searches": len(timeline.ends) // 2, "shifts": shifts(timeline.ends)},
        promises=promises,
        history=history,
        warnings=[
            f"Skipped {counted(len(timeline.skipped), 'unreadable line')}, as at {place}."
            for place in timeline.skipped[:1]
        ],
    )
