"""One retraining: read, take the lock, decide, record and publish."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from ....datasets.logs.reading import read_log, require_prices
from ....datasets.options import Data, ReadOptions
from ....datasets.progress import shown
from ....features.partial import with_verdicts
from ....learners.search.settings import Settings
from ....policies.common.errors import InputError
from ....policies.common.files import PathLike
from ....policies.common.options import Option
from ....policies.common.signatures import public
from ...common.options import Progress
from ...common.outputs import spare_inputs
from ...common.tracking import Tracking, prepare
from .entries import Entry, RetrainResult
from .options import Gating, ModelName
from .registry import publish
from .request import Request
from .store import Store


@public()
def retrain(
    data: Data,
    store: Annotated[PathLike, Option("The champion and its history.", metavar="DIR")],
    *,
    gating: Gating,
    settings: Settings,
    reading: ReadOptions,
    tracking: Tracking,
    model_name: ModelName = None,
    dry_run: Annotated[bool, Option("Give the decision, and write nothing.")] = False,
    progress: Progress = False,
) -> RetrainResult:
    """Learn a challenger from a log, and promote it if it beats the champion on new scenarios.

    The live policy is champion.json in the store, a folder that is created if need be. Each
    decision is a success, with exit code 0: promoted, kept or unchanged.

    Args:
        data: A log of scenarios, as for ``learn``.

    Raises:
        TimeoutError: Another job held the store for longer than ``wait``.

    Examples:
        >>> log = [{"a": 1, "b": 5}, {"a": 2, "b": 6}]
        >>> [probewise.retrain(log, "store", probe_cost=1).decision for _ in range(2)]
        ['promoted', 'unchanged']
    """
    place = Store(store)
    spare_inputs({"store": place.champion}, reading, settings, log=data)
    with shown(progress):
        table = with_verdicts(read_log(data, reading))  # The others are new once they have one.
        require_prices(table)
        if table.hidden is not None and not np.isfinite(table.costs).any():
            raise InputError(
                "No answer in the log has a verdict yet. Label some searches, or give "
                "--reference-box."
            )
        request = Request(data, table, reading, settings, gating)
        if dry_run:
            with place.copied() as copy:
                entry = _decided(request, copy, Tracking(no_tracking=True))
            return replace(RetrainResult.of(entry, place.champion, None), dry_run=True)
        entry = _decided(request, place, tracking)
        return RetrainResult.of(entry, place.champion, publish(place, tracking, model_name))


def _decided(request: Request, store: Store, tracking: Tracking) -> Entry:
    """Decide and record. Jobs take turns, but a rollback need not wait for one to learn."""
    with store.lock("retrain", request.options.wait):
        while True:
            with store.writing() as history:
                if repeated := request.repeat(store, history):
                    return repeated
            prepare(tracking)
            from .deciding import (
                decide,
            )  # The learners take longer to load than a repeat to answer.

            entry, files = decide(request, store, history)
            with store.writing() as latest:
                if latest.next_version == entry.version:  # Otherwise the champion has changed.
                    store.append(entry, files)
                    return entry
