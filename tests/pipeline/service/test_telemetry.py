import pickle

from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from prometheus_client import CollectorRegistry

import probewise
from probewise.pipeline.service import telemetry
from tests.pipeline.service.logs import order, traffic


def test_the_metrics_count_what_the_log_holds(tmp_path):
    registry = CollectorRegistry()
    for seed in range(2):  # Two hooks share the series of one registry.
        hook = probewise.Telemetry(registry)
        traffic(probewise.Live(order(), tmp_path, explore=0.2, on_search=hook), 100, seed=seed)
    found, value = probewise.status(tmp_path), registry.get_sample_value
    for name, box in found.overall["boxes"].items():
        assert value("probewise_spend_total", {"box": name}) == box["spend"]
        assert value("probewise_choices_total", {"box": name}) == box["chosen"]
        for outcome in "answered", "failed":
            labels = {"box": name, "outcome": outcome}
            assert (value("probewise_probes_total", labels) or 0) == box[outcome]
    labels = {"policy": found.champions[0]["policy"], "explored": "true"}
    assert value("probewise_searches_total", labels) == found.overall["explored"] > 0
    assert value("probewise_wait_seconds_count") == 200


def test_a_box_shows_as_resting_through_its_trials_and_until_it_is_back(tmp_path):
    hook = probewise.Telemetry(registry := CollectorRegistry())
    live, shown = probewise.Live(order(), tmp_path, explore=0, on_search=hook), []
    for number in range(90):
        live.run(lambda probe, number=number: None if probe.box == "near" and number < 50 else 1)
        if 20 <= number < 50 or number == 89:
            gauge = registry.get_sample_value("probewise_resting", {"box": "near"})
            shown.append((gauge, probewise.status(tmp_path).resting))
    assert shown == [(1, ["near"])] * 30 + [(0, [])]


def test_new_boxes_cannot_add_series_without_end(monkeypatch):
    monkeypatch.setattr(telemetry, "_MOST_BOXES", 1)
    hook = probewise.Telemetry(registry := CollectorRegistry())
    for box in "abc":
        hook({"policy": "p", "explored": False, "probes": [], "choice": box})
    assert registry.get_sample_value("probewise_choices_total", {"box": "(other)"}) == 2


def test_a_search_is_a_span_below_the_callers_with_a_child_for_each_probe():
    provider, exporter = TracerProvider(), InMemorySpanExporter()
    provider.add_span_processor(SimpleSpanProcessor(exporter))
    live = probewise.Live(order(), on_search=probewise.Telemetry(CollectorRegistry(), provider))
    with provider.get_tracer("test").start_as_current_span("request"):
        search = live.start({"user": "ann"})
        for began, cost, ended in (0, None, 2), (2, 1.5, 2.5):
            search.due(began)
            search.observe(cost, elapsed=ended)
        live.finish(search)
    near, mid, whole, request = exporter.get_finished_spans()
    assert whole.parent == request.context and near.parent == mid.parent == whole.context
    times = [(s.start_time - whole.start_time, s.end_time - whole.start_time) for s in (near, mid)]
    assert times == [(0, 2e9), (2e9, 2.5e9)] and whole.end_time == mid.end_time
    assert (near.status.is_ok, near.attributes["probewise.outcome"]) == (False, "failed")
    assert (whole.attributes["probewise.choice"], whole.attributes["probewise.paid"]) == ("mid", 3)
    assert "ann" not in whole.to_json()


def test_a_live_with_the_hook_can_go_to_another_process():
    live = pickle.loads(pickle.dumps(probewise.Live(order(), on_search=probewise.Telemetry())))
    assert isinstance(live.on_search, probewise.Telemetry)
