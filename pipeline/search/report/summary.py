"""A finished run, as people read it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ....policies.common.description import Block, Described, Finding, Heading, Table, Verbatim
from ....policies.search.explanation import explain, picture
from ....policies.search.policy import Policy
from ..stages.folder import METRICS, POLICY, REPORT
from ..stages.metrics import Metrics
from . import wording
from .comparison import EVERYDAY, TEXTBOOK, Comparison, compare
from .units import cost_terms


@dataclass(frozen=True, repr=False)
class RunResult(Described):
    """A finished run. ``metrics`` is the content of metrics.json; ``run_id`` is MLflow's."""

    _brief = ("policy", "folder")

    policy: Policy
    metrics: Metrics
    folder: Path
    run_id: str | None = None
    tracking_uri: str | None = None

    def _json(self) -> dict[str, object]:
        return {**self.metrics, "out": str(self.folder), "run_id": self.run_id}

    def _blocks(self) -> Iterator[Block]:
        metrics = self.metrics
        yield f"{metrics['data']['name']}: {wording.about_data(metrics)}"
        yield from _compared("Against what people do today", compare(metrics, EVERYDAY))
        notes = wording.about_total(metrics), *wording.cautions(metrics, self.policy)
        yield from filter(None, notes)
        yield from (Heading("What the policy does"), picture(self.policy))
        yield from explain(self.policy, terms=cost_terms(metrics)).split("\n")
        yield from _compared("Against the textbook", compare(metrics, TEXTBOOK))
        if rules := [words for name, words in TEXTBOOK.items() if name in metrics["baselines"]]:
            yield " ".join(f"{name[0].upper()}{name[1:]} {does}." for name, does in rules)
        if metrics["assumptions"]:
            yield Heading("What the figures assume")
            yield from (f"- {sentence}" for sentence in metrics["assumptions"])
        yield ""
        for title, name in ("Report", REPORT), ("Policy", POLICY), ("Metrics", METRICS):
            yield Verbatim(f"{title:<8} {self.folder / name}")
        if self.run_id:
            yield Verbatim(f"MLflow   run {self.run_id} in {self.tracking_uri}")
        if str(self.tracking_uri).startswith("sqlite"):
            yield Verbatim(f"{'':8} see it with: mlflow ui --backend-store-uri {self.tracking_uri}")


def _compared(title: str, found: Comparison | None) -> Iterator[Block]:
    if found is not None:
        yield from (Heading(title), Finding(f"{found.headline}."), *filter(None, [found.detail]))
        yield from ("", Table(found.header, found.rows), "")
