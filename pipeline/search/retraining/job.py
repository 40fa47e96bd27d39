"""One retraining: read, take the lock, decide, record and publish."""

from dataclasses import replace
from typing import Any

from ....datasets.logs.reading import read_log, require_prices
from ....datasets.options import ReadOptions
from ....learners.search.settings import Settings
from ...common.tracking import Tracking, prepare
from .entries import Entry, Result
from .options import Options
from .registry import check_model_name, publish
from .request import Request
from .store import Store, next_version


def run(
    data: Any,
    reading: ReadOptions,
    store: Store,
    settings: Settings,
    options: Options,
    tracking: Tracking,
    model_name: str | None = None,
) -> Result:
    """Retrain. Jobs take turns, but a rollback need not wait for one to finish learning."""
    check_model_name(model_name)
    table = read_log(data, reading)
    require_prices(table)
    request = Request(table, settings, replace(options, unobserved=reading.missing == "unobserved"))
    with store.lock("retrain", options.wait):
        entry = None
        while entry is None:
            entry = _attempt(request, store, tracking)
    return Result.of(entry, store.champion, publish(store, tracking, model_name))


def _attempt(request: Request, store: Store, tracking: Tracking) -> Entry | None:
    """Decide and record. Return None if the history moved on meanwhile."""
    with store.writing() as entries:
        if repeated := request.repeat(store, entries):
            return repeated
    prepare(tracking)
    from .deciding import decide  # The learners take longer to load than a repeat to answer.

    entry, files = decide(request, store, entries)
    with store.writing() as latest:
        if next_version(latest) != entry.version:
            return None
        store.append(entry, files)
    return entry
