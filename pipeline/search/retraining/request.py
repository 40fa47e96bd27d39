"""What one retraining is asked to do, and how that relates to what a store did before."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ....datasets.logs.scenarios import ScenarioTable
from ....datasets.logs.store import digest
from ....learners.search.settings import Settings
from ....policies.common.errors import InputError, warn
from ....policies.common.files import to_json
from ....policies.common.words import figure
from .entries import PROMOTED, UNCHANGED, Entry
from .options import Gating
from .store import Store, crowned, live_entry


@dataclass(frozen=True)
class Request:
    """A log, and all settings that bear on the decision. The log lacks the ``ignored`` boxes."""

    table: ScenarioTable
    settings: Settings
    options: Gating
    unobserved: bool
    ignored: Sequence[str] = ()

    @cached_property
    def digest(self) -> str:
        """A digest of the log, prices included."""
        return digest(self.table)

    @cached_property
    def described(self) -> dict[str, Any]:
        """The settings as JSON values."""
        learning = self.settings.stored()
        if self.settings.matroid is not None:
            data = to_json(_matroid_data(self.settings.matroid))
            learning["matroid"] = hashlib.sha256(data.encode()).hexdigest()[:16]
        if len(self.table) <= self.settings.max_scenarios:  # It then has nothing to grow on.
            learning.pop("grow", None)
        for name in "give_up_cost", "time_budget", "epsilon", "budget":  # JSON has no NumPy types.
            value = getattr(self.settings, name)
            learning[name] = None if value is None else float(value)
        return learning | {"maximize": self.table.maximize} | self.options.described()

    def has_settings_of(self, entry: Entry) -> bool:
        """Whether the settings are equal. One that a release lacked counts as its default."""
        usual = Settings().stored() | Gating().described()
        return usual | entry.settings == usual | self.described

    def repeat(self, store: Store, entries: list[Entry]) -> Entry | None:
        """Return the answer, if the same data and settings were decided on before."""
        alike = (entry for entry in reversed(entries) if entry.data.get("digest") == self.digest)
        same = next(filter(self.has_settings_of, alike), None)
        if same is None or not store.has_champion(entries):
            return None
        live = entries[-1].champion
        if self.options.force and not (same.version == live and same.comparison is None):
            return None
        latest = live_entry(entries).data
        followed = latest.get("new_terms") and latest["scenarios"] == len(self.table)
        if followed and same.version < live == crowned(entries):  # The old terms hold again.
            return None
        self.require_same_task(store, entries)
        reason = f"The data and settings are those of version {same.version}."
        if same.decision == PROMOTED and same.version != live:
            reason += f" Version {live} has replaced it since, and stays."
        return replace(same, decision=UNCHANGED, reason=reason, champion=live)

    def require_same_task(self, store: Store, entries: list[Entry]) -> None:
        """Refuse to compare totals that do not mean the same."""
        live = live_entry(entries)
        champion, now = store.policy(live.version), self.described
        then = now | live.settings | {"maximize": champion.maximize}
        changed = [name for name in ("maximize", "k", "matroid") if then[name] != now[name]]
        if champion.budget != self.settings.budget:
            changed.append("budget")
        if (champion.hidden is None) != (self.table.hidden is None):
            changed.append("error_cost, answer_column or signal_columns")
        target = self.settings.target
        if champion.target and champion.target.option != (target and target.option):
            changed.append(f"{champion.target.option} ({champion.target.level:.10g})")
        cuts = "limits" in champion.plan.traits or (champion.cap and champion.cap.cuts)
        if (timing := champion.timing) is not None:
            if timing.parallel > self.settings.parallel or not self.settings.is_timed:
                changed.append("parallel, time_cost, deadline or max_latency")
            cuts = champion.pays_time  # Any other is cut off by its latency.
        if cuts and not self.settings.interruptible:
            changed.append("interruptible")
        if changed:
            raise InputError(
                f"The champion in {store.name} was learned with another setting of "
                f"{' and '.join(changed)}, so no challenger can be compared with it. Give the "
                "same setting, use another store, or pass --force to replace it untested."
            )
        if champion.give_up_cost != self.settings.give_up_cost:
            costs = champion.give_up_cost, self.settings.give_up_cost
            old, new = ("none" if cost is None else figure(cost) for cost in costs)
            warn(
                f"The champion's give-up cost is {old}, and this run's is {new}. A test uses this "
                "run's for both policies; --force replaces the champion without one."
            )


def _matroid_data(matroid: Any) -> Any:
    if not hasattr(matroid, "to_data"):
        raise InputError(
            "A store keeps policies as files, which cannot hold a matroid of your own. "
            "Use UniformMatroid, PartitionMatroid or GraphicMatroid."
        )
    return matroid.to_data()
