"""What one retraining is asked to do, and how that relates to what a store did before."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ....datasets.logs.digest import digest
from ....datasets.logs.scenarios import ScenarioTable
from ....datasets.options import Data, ReadOptions
from ....learners.search.settings import Settings
from ....policies.common.errors import InputError, warn
from ....policies.common.files import to_json
from ....policies.common.words import figure
from .entries import PROMOTED, UNCHANGED, Entry, History
from .options import Gating
from .store import Store


@dataclass(frozen=True)
class Request:
    """A log as it was given and as it was read, and all settings that bear on the decision."""

    data: Data
    table: ScenarioTable
    reading: ReadOptions
    settings: Settings
    options: Gating

    @cached_property
    def digest(self) -> str:
        """A digest of the log, prices included."""
        return digest(self.table)

    @cached_property
    def described(self) -> dict[str, Any]:
        """The settings as JSON values."""
        learning = self.settings.stored()
        if (matroid := self.settings.matroid) is not None:
            if not hasattr(matroid, "to_data"):
                raise InputError(
                    "A store keeps policies as files, which cannot hold a matroid of your own. "
                    "Use UniformMatroid, PartitionMatroid or GraphicMatroid."
                )
            text = to_json(matroid.to_data())
            learning["matroid"] = hashlib.sha256(text.encode()).hexdigest()[:16]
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

    def repeat(self, store: Store, history: History) -> Entry | None:
        """Return the answer, if the same data and settings were decided on before."""
        alike = (entry for entry in reversed(history) if entry.data.get("digest") == self.digest)
        same = next(filter(self.has_settings_of, alike), None)
        if same is None or not store.has_champion(history):
            return None
        live = history[-1].champion
        if self.options.force and not (same.version == live and same.comparison is None):
            return None
        latest = history.live.data
        followed = latest.get("new_terms") and latest["scenarios"] == len(self.table)
        if followed and same.version < live == history.crowned:  # The old terms hold again.
            return None
        self.require_same_task(store, history)
        reason = f"The data and settings are those of version {same.version}."
        if same.decision == PROMOTED and same.version != live:
            reason += f" Version {live} has replaced it since, and stays."
        return replace(same, decision=UNCHANGED, reason=reason, champion=live)

    def require_same_task(self, store: Store, history: History) -> None:
        """Refuse to compare totals that do not mean the same."""
        champion, now = store.policy(history.live.version), self.described
        then = now | history.live.settings | {"maximize": champion.maximize}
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
