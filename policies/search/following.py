"""The policy that a store or a file holds at present."""

import json
import os
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from time import monotonic
from typing import Any

from ..common.caching import cached
from ..common.errors import DataWarning, InputError, warn
from ..common.files import built, local_path, parse_document, to_json
from ..common.stores import CHAMPION, is_registered, policy_file
from .policy import Policy

_SECONDS_BETWEEN_LOOKS = 0.5


class Champion:
    """A policy in service, with its version if a store has it on record.

    Attributes:
        challenger: The policy that the store wants tried in a few searches, if any.
    """

    def __init__(self, policy: Policy, version: int | None = None) -> None:
        self.policy, self.version = policy, version
        self.challenger: Champion | None = None

    @cached
    def digest(self) -> str:
        """The policy's name in a log."""
        return digest_of(self.policy)


def digest_of(policy: Policy) -> str:
    """Hash what decides a search, which leaves out the facts about training."""
    import hashlib  # A command that logs nothing starts sooner.

    content = to_json({**policy.to_data(), "training": None}, None)
    return hashlib.sha256(content.encode()).hexdigest()[:12]


class Follower:
    """Looks at the file twice a second at most, and keeps the last good policy."""

    def __init__(self, source: Any) -> None:
        self._looked, self._complaint = monotonic(), ""
        self.file: Path | None = None
        self.source: str | Policy
        stamp = None
        if not isinstance(source, str | os.PathLike):
            self.source = _as_policy(source)
            champion = Champion(self.source)
        elif is_registered(source):  # No search may wait for a registry, so it is asked only now.
            self.source = str(source)
            champion = Champion(_policy_in(Path(policy_file(source))))
        else:
            path = local_path(source, "a policy that is followed")
            self.source, self.file = str(path), path / CHAMPION if path.is_dir() else path
            try:
                stamp, champion = _stamp(self.file), _champion_in(self.file)
            except InputError as error:
                if (recorded := _on_record(self.file)) is None:
                    policy_file(path)  # It has the better words for a folder that is no store.
                    raise
                champion = recorded
                self._complain(error)
        # One attribute, so that threads cannot pair a file's stamp with another's policy.
        self._held = stamp, champion

    def current(self) -> Champion:
        """Return the champion as of half a second ago, or later."""
        if monotonic() - self._looked >= _SECONDS_BETWEEN_LOOKS and self.file is not None:
            self._looked = monotonic()
            if (stamp := _stamp(self.file)) != self._held[0]:
                try:
                    self._held, self._complaint = (stamp, _champion_in(self.file)), ""
                except InputError as error:
                    self._complain(error)
        return self._held[1]

    def _complain(self, error: InputError) -> None:
        if str(error) != self._complaint:
            self._complaint = str(error)
            warn_only(f"{error} Searches go on with the last good policy.")


def _stamp(file: Path) -> list[object]:
    """Return what changes with the file, and with any new version in the history beside it."""
    stamps: list[object] = []
    for path in file, file.with_name("versions"):
        with suppress(OSError):
            found = path.stat()
            stamps += found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
    return stamps


def _policy_in(file: Path) -> Policy:
    document = parse_document(file, "policy")
    if document.get("format") == "probewise-schedule":  # An exported policy needs no schedules.
        return _as_policy(import_module("probewise").load(file))
    return built(file, document, *Policy._format, Policy.from_data)


def _as_policy(plan: Any) -> Policy:
    """Return a policy as it is, and a schedule as the policy that follows it."""
    policy = plan._policy() if hasattr(plan, "_policy") else plan
    if not isinstance(policy, Policy):
        raise InputError(f"Live takes a store, a policy or a schedule, got {plan!r:.60}.")
    return policy


def _champion_in(file: Path) -> Champion:
    return _on_record(file, must_match=True) or Champion(_policy_in(file))


def _on_record(file: Path, must_match: bool = False) -> Champion | None:
    """Return the champion according to the history beside its file, if there is one."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        latest = max(file.with_name("versions").glob("[0-9]" * 6))
        decision = json.loads((latest / "decision.json").read_bytes())
        stored = latest.with_name(f"{decision['champion']:06}") / "policy.json"
        if file.name != CHAMPION or (must_match and stored.read_bytes() != file.read_bytes()):
            return None
        champion = Champion(_policy_in(stored), decision["champion"])
        if (trial := decision["data"].get("trial")) and trial.get("in_service"):
            with suppress(InputError):
                champion.challenger = Champion(_policy_in(latest / "policy.json"), trial["version"])
        return champion
    return None


def warn_only(message: str) -> None:
    """Warn, but never raise: where warnings are errors, log the message instead."""
    try:
        warn(message)
    except DataWarning:
        import logging

        logging.getLogger("probewise").warning("%s", message)
