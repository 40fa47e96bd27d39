"""The policy that a store or a file holds at present."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from time import monotonic
from typing import Any

from ..common.errors import DataWarning, InputError, warn
from ..common.files import built, local_path, parse_document, to_json
from ..common.stores import CHAMPION, is_registered, policy_file
from .policy import Policy

_SECONDS_BETWEEN_LOOKS = 0.5


@dataclass(frozen=True)
class Champion:
    """A policy, a hash of its content, and its version if a store has it on record."""

    policy: Policy
    digest: str
    version: int | None = None

    @classmethod
    def of(cls, policy: Policy, version: int | None = None) -> "Champion":
        """Hash what decides a search, which leaves out the facts about training."""
        content = to_json({**policy.to_data(), "training": None}, None)
        return cls(policy, hashlib.sha256(content.encode()).hexdigest()[:12], version)


class Follower:
    """Looks at the file twice a second at most, and keeps the last good policy."""

    def __init__(self, source: Any) -> None:
        self._looked, self._complaint = monotonic(), ""
        self.file: Path | None = None
        # One attribute, so that threads cannot pair a file's stamp with another's policy.
        self._held: tuple[object, Champion]
        self.source: str | Policy
        if not isinstance(source, str | os.PathLike):
            self.source = _as_policy(source)
            self._held = None, Champion.of(self.source)
            return
        if is_registered(source):  # No search may wait for a registry, so it is asked only now.
            self.source = str(source)
            self._held = None, _champion_in(Path(policy_file(source)))
            return
        path = local_path(source, "a policy that is followed")
        self.source = str(path)
        self.file = path / CHAMPION if path.is_dir() else path
        try:
            self._held = _stamp(self.file), _champion_in(self.file)
        except InputError as error:
            if (recorded := _on_record(self.file)) is None:
                policy_file(path)  # It has the better words for a folder that is no store.
                raise
            self._held = None, recorded
            self._complain(error)

    def current(self) -> Champion:
        """Return the champion as of half a second ago, or later."""
        if monotonic() - self._looked >= _SECONDS_BETWEEN_LOOKS and self.file is not None:
            self._looked = monotonic()
            stamp = _stamp(self.file)
            if stamp is None or stamp != self._held[0]:
                try:
                    self._held, self._complaint = (stamp, _champion_in(self.file)), ""
                except InputError as error:
                    self._complain(error)
        return self._held[1]

    def _complain(self, error: InputError) -> None:
        if str(error) != self._complaint:
            self._complaint = str(error)
            warn_only(f"{error} Searches go on with the last good policy.")


def _stamp(file: Path) -> object:
    with suppress(OSError):
        found = file.stat()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
    return None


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
    found, recorded = Champion.of(_policy_in(file)), _on_record(file)
    same = recorded is not None and recorded.digest == found.digest
    return Champion(found.policy, found.digest, recorded.version if recorded and same else None)


def _on_record(file: Path) -> Champion | None:
    """Return the champion according to the history beside it, if there is one."""
    versions = file.parent / "versions"
    with suppress(OSError, ValueError, LookupError, TypeError):
        if file.name == CHAMPION:
            latest = max(versions.glob("[0-9]" * 6))
            version = int(json.loads((latest / "decision.json").read_bytes())["champion"])
            return Champion.of(_policy_in(versions / f"{version:06}" / "policy.json"), version)
    return None


def warn_only(message: str) -> None:
    """Warn, but never raise: where warnings are errors, log the message instead."""
    try:
        warn(message)
    except DataWarning:
        import logging

        logging.getLogger("probewise").warning("%s", message)
