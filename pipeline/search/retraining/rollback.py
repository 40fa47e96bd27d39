"""Making an earlier version live again."""

from ....policies.common.errors import InputError
from ...common.tracking import Tracking
from .entries import KEPT, ROLLED_BACK, UNCHANGED, Entry, RetrainResult
from .registry import last_used, publish
from .store import POLICY, Store, next_version


def restore(
    store: Store,
    version: int | None,
    tracking: Tracking,
    note: str | None = None,
    model_name: str | None = None,
) -> RetrainResult:
    """Restore ``version``, or else the champion that the present one replaced."""
    store.require_entries()
    with store.writing() as entries:
        live = entries[-1].champion
        target = _predecessor(entries) if version is None else _checked(store, entries, version)
        if target == live:
            entry = Entry(live, UNCHANGED, f"Version {live} is the champion already.", live)
        else:
            store.policy(target)  # A damaged file must not go live.
            reason = f"Version {target} was restored in place of version {live}."
            entry = Entry(
                next_version(entries), ROLLED_BACK, f"{reason} {note or ''}".strip(), target
            )
            store.append(entry, {})
    return RetrainResult.of(
        entry, store.champion, publish(store, last_used(store, tracking), model_name)
    )


def _predecessor(entries: list[Entry]) -> int:
    """Go by the champion's first time live, so that repeated rollbacks walk back in time."""
    live = entries[-1].champion
    first = next(place for place, entry in enumerate(entries) if entry.champion == live)
    if first == 0:
        raise InputError(
            f"Version {live} is the first champion, so there is none before it. "
            "Name a version with --to; `probewise history` lists them."
        )
    return entries[first - 1].champion


def _checked(store: Store, entries: list[Entry], version: int) -> int:
    entry = next((entry for entry in entries if entry.version == version), None)
    if entry is not None and entry.decision != KEPT:
        return entry.champion
    if entry is not None and store.file(version, POLICY).exists():
        return version
    problem = (
        f"has no version {version}" if entry is None else f"has no policy as version {version}"
    )
    raise InputError(f"{store.folder} {problem}. `probewise history` lists the versions.")
