"""Prometheus metrics and OpenTelemetry spans, made from the record of each search."""

from collections.abc import Mapping
from functools import cache
from time import time_ns
from typing import Any

from opentelemetry import trace
from prometheus_client import REGISTRY, CollectorRegistry, Counter, Gauge, Histogram

from ...datasets.tools.live_lines import outcome_of

Record = Mapping[str, Any]  # A line of the log of searches, or one of its probes.

_WAITS = [round(step * 10.0**power, 4) for power in range(-3, 4) for step in (1, 2.5, 5)]
_MOST_BOXES = 10_000  # Callers may name new boxes without end, and a series is never freed.
# Neither the context nor an answer is among them, since traces have more readers than logs.
_OF_SEARCH = "scenario", "policy", "version", "choice", "cost", "paid", "chance", "explored"
_OF_PROBE = "box", "cost", "probe_cost"


class Telemetry:
    """A hook for ``Live(on_search=)`` that feeds Prometheus and OpenTelemetry.

    Args:
        registry: Where the metrics ``probewise_*`` go, if not to Prometheus's default registry.
        tracer_provider: Where the spans go, if not to OpenTelemetry's global provider.

    Examples:
        >>> from prometheus_client import CollectorRegistry
        >>> policy = probewise.learn([{"a": 1, "b": 5}, {"a": 2, "b": 6}], probe_cost=1)
        >>> registry = CollectorRegistry()
        >>> live = probewise.Live(policy, on_search=probewise.Telemetry(registry))
        >>> live.run(lambda probe: 1.5).choice
        'a'
        >>> registry.get_sample_value("probewise_spend_total", {"box": "a"})
        1.0
    """

    def __init__(
        self,
        registry: CollectorRegistry = REGISTRY,
        tracer_provider: trace.TracerProvider | None = None,
    ) -> None:
        self._metrics = _Metrics(registry)
        self._tracer = trace.get_tracer("probewise", tracer_provider=tracer_provider)

    def __reduce__(self) -> tuple[Any, ...]:
        return Telemetry, ()  # A registry belongs to its process, so a copy feeds the defaults.

    def __call__(self, search: Record) -> None:
        """Count a finished search, and emit a span for it with a child for each probe."""
        self._metrics.add(search)
        probes, wait = search["probes"], search.get("wait", 0)
        took = max([wait, *(p.get("started", 0) + p.get("latency", 0) for p in probes)])
        began = (now := time_ns()) - round(took * 1e9)
        span = self._tracer.start_span("probewise.search", start_time=began)
        if span.is_recording():
            span.set_attributes(_attributes(search, _OF_SEARCH))
            for probe in probes:
                start = began + round(probe.get("started", 0) * 1e9)
                child = self._tracer.start_span(
                    "probewise.probe", trace.set_span_in_context(span), start_time=start
                )
                child.set_attributes(_attributes(probe, _OF_PROBE))
                child.set_attribute("probewise.outcome", outcome := _outcome(probe))
                if outcome == "failed":
                    child.set_status(trace.StatusCode.ERROR)
                child.end(start + round(probe.get("latency", 0) * 1e9))
        span.end(now)


@cache  # A registry takes each name once, so its hooks share them.
class _Metrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        named: dict[str, Any] = {"namespace": "probewise", "registry": registry}
        self._searches = Counter("searches", "Searches.", ["policy", "explored"], **named)
        self._choices = Counter("choices", "Searches that chose a box.", ["box"], **named)
        self._probes = Counter("probes", "Probes, by their end.", ["box", "outcome"], **named)
        self._spend = Counter("spend", "The prices paid for probes.", ["box"], **named)
        self._context = Counter("context_spend", "The prices paid for context.", **named)
        self._wait = Histogram("wait_seconds", "The wait of a search.", buckets=_WAITS, **named)
        self._resting = Gauge("resting", "1 if a box is being rested.", ["box"], **named)
        self._boxes: set[str] = set()
        self._rested: set[str] = set()

    def add(self, search: Record) -> None:
        self._searches.labels(search["policy"], str(search["explored"]).lower()).inc()
        for probe in search["probes"]:
            self._probes.labels(box := self._label(probe["box"]), outcome := _outcome(probe)).inc()
            if outcome == "answered" and box in self._rested:  # A trial that fails ends no rest.
                self._resting.labels(box).set(0)
            self._spend.labels(box).inc(probe["probe_cost"])
        for choice in filter(None, search.get("choices") or [search["choice"]]):
            self._choices.labels(self._label(choice)).inc()
        for price in search.get("context_cost", {}).values():
            self._context.inc(price)
        if "wait" in search:
            self._wait.observe(search["wait"])
        for box in search.get("resting", ()):
            self._rested.add(box := self._label(box))
            self._resting.labels(box).set(1)

    def _label(self, box: str) -> str:
        if len(self._boxes) < _MOST_BOXES:
            self._boxes.add(box)
        return box if box in self._boxes else "(other)"


def _outcome(probe: Record) -> str:
    return outcome_of(probe["cost"], probe.get("cut_at"), probe.get("cancelled", False))


def _attributes(record: Record, keys: tuple[str, ...]) -> dict[str, Any]:
    return {f"probewise.{key}": record[key] for key in keys if record.get(key) is not None}
