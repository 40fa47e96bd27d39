"""A finished run, as people read it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ....policies.common.description import (
    Block,
    Described,
    Finding,
    Heading,
    Picture,
    Table,
    Verbatim,
)
from ....policies.search.explanation import explain
from ....policies.search.policy import Policy
from ..stages.folder import METRICS, POLICY, REPORT
from ..stages.metrics import Metrics
from . import wording
from .comparison import EVERYDAY, TEXTBOOK, BaselineTable, compare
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
        yield from filter(
            None, [wording.about_total(metrics), *wording.cautions(metrics, self.policy)]
        )
        yield Heading("What the policy does")
        yield from (block for block in self.policy._blocks() if isinstance(block, Picture))
        yield from explain(self.policy, terms=cost_terms(metrics)).split("\n")
        yield from _compared("Against the textbook", compare(metrics, TEXTBOOK))
        rules = [words for name, words in TEXTBOOK.items() if name in metrics["baselines"]]
        yield from [
            " ".join(f"{name[0].upper()}{name[1:]} {does}." for name, does in rules)
        ] * bool(rules)
        if metrics["assumptions"]:
            yield Heading("What the figures assume")
            yield from (f"- {sentence}" for sentence in metrics["assumptions"])
        yield ""
        for title, name in ("Report", REPORT), ("Policy", POLICY), ("Metrics", METRICS):
            yield Verbatim(f"{title:<8} {self.folder / name}")
        if self.run_id:
            yield Verbatim(f"MLflow   run {self.run_id} in {self.tracking_uri}")
        if str(self.tracking_uri).startswith("sqlite"):
            yield Verbatim(
                f"{'':<8} see it with: mlflow ui --backend-store-uri {self.tracking_uri}"
            )


def _compared(title: str, found: BaselineTable | None) -> Iterator[Block]:
    if found is None:
        return
    yield from (Heading(title), Finding(f"{found.headline}."), *filter(None, [found.detail]))
    yield from ("", Table(found.header, found.rows), "")
