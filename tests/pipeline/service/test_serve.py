import json
import math
import os
import random
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx
import psutil
import pytest
from fastapi.testclient import TestClient
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

import probewise
from probewise.pipeline.service import searches
from probewise.pipeline.service.app import MOST_BODY, Serving, application
from tests.battery import subjects
from tests.pipeline.service.logs import cascade, hedge, order


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Serve a policy in this process, and return a client."""
    monkeypatch.chdir(tmp_path)

    def client_of(policy, **options):
        policy.save("policy.json")
        app = application("policy.json", Serving(**{"log": "log", "explore": 0} | options))
        return stack.enter_context(TestClient(app, base_url="http://127.0.0.1:8000"))

    with ExitStack() as stack:
        yield client_of


def post(client, path="", **body):
    reply = client.post(f"/searches/{path}".rstrip("/"), json=body)
    assert reply.status_code == 200, reply.text
    return reply.json()


def refused(reply):
    assert reply.json()["field"] in reply.json()["detail"]
    return reply.status_code, reply.json()["field"]


def logged():
    files = Path("log").glob("*.jsonl")
    return [json.loads(line) for file in files for line in file.read_text().splitlines()]


def test_a_search_has_just_the_documented_fields_and_is_logged_once(serve):
    client = serve(order(give_up_cost=None))
    first = post(client, context={"region": "eu", "cut": "\N{SNOWMAN}"})
    key, due = first["id"], [{"box": "near", "limit": None}]
    assert first == {
        "id": key, "done": False, "probes": due, "wake": None, "choice": None, "total": None,
    }  # fmt: skip
    assert post(client, key)["probes"] == []  # Each probe is named once.
    assert post(client, key, box="near", cost=None, elapsed=2)["probes"][0]["box"] == "mid"
    assert not logged()
    last = post(client, key, box="mid", cost=3, probe_cost=0.5, elapsed=2.5)
    assert (last["done"], last["probes"], last["choice"], last["total"]) == (True, [], "mid", 4.5)
    assert refused(client.post(f"/searches/{key}", json={"box": "mid", "cost": 3})) == (404, "id")
    [line] = logged()
    assert (line["scenario"], line["context"]["region"], line["wait"]) == (key, "eu", 2.5)
    assert [probe["latency"] for probe in line["probes"]] == [2, 0.5]


def test_half_an_emoji_as_javascript_cuts_it_harms_nothing(serve):
    client, headers = serve(cascade()), {"content-type": "application/json"}
    body = json.dumps({"context": {"text": "a\ud83d"}})
    key = client.post("/searches", content=body, headers=headers).json()["id"]
    body = json.dumps({"box": "small", "answer": "b\ud83d", "signal": 3})
    assert client.post(f"/searches/{key}", content=body, headers=headers).json()["done"]
    assert probewise.status("log").searches == 1
    assert 'probewise_choices_total{box="small"} 1' in client.get("/metrics").text


def by_http(client, probe, **start):
    """Make a search on a simulated clock. ``probe`` gives a probe's body and how long it takes."""
    search, now, ends, made = post(client, **start), 0.0, {}, []
    while not search["done"]:
        for due in search["probes"]:
            made.append(probewise.Probe(**due))
            body, took = probe(made[-1])
            ends[due["box"]] = now + took, body
        box = min(ends, key=lambda box: ends[box][0], default=None)
        if box is None or (search["wake"] is not None and search["wake"] < ends[box][0]):
            now, body = search["wake"], {}
        else:
            now, body = ends.pop(box)
        search = post(client, search["id"], **body, elapsed=now)
    return made, search.get("choices", [search["choice"]]), search["total"]


def in_python(live, probe, **start):
    search, now, ends = live.start(**start), 0.0, {}
    while True:
        for due in search.due(now):
            body, took = probe(due)
            ends[due.box] = now + took, body
        if search.done:
            break
        box = min(ends, key=lambda box: ends[box][0], default=None)
        if box is None or search.wake < ends[box][0]:
            now = search.wake
        else:
            now, body = ends.pop(box)
            search.observe(**{k: v for k, v in body.items() if k != "box"}, probe=box, elapsed=now)
    live.finish(search)
    choices = search.choices if live.policy.matroid else [search.choice]
    return search.probes, choices, search.total if math.isfinite(search.total) else None


def prober(cells):
    def probe(due):
        shown = subjects.prober(cells)(due)
        if isinstance(shown, tuple):
            cost = None if shown[0] == math.inf else shown[0]
            body = {"cost": cost, "probe_cost": shown[1]}
        else:
            body = {"answer": shown.answer, "signal": shown.signal, "probe_cost": shown.probe_cost}
        return {"box": due.box, **body}, body["probe_cost"]

    return probe


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["order", "asking", "cascade + target", "context + cut-offs", "memory + several boxes"],
)
def test_no_search_differs_between_python_and_http(serve, name):
    policy = subjects.policy_of(name)
    client, live, seen = (
        serve(policy, log=None, memory="served.json"),
        probewise.Live(policy),
        set(),
    )
    for seed, rows in subjects.log_of(subjects.SUBJECTS[name][0], 40, 1).groupby("scenario"):
        probe = prober(rows.set_index("box").to_dict("index"))
        start = {"seed": seed, "context": {"kind": rows.kind.iloc[0]} if "kind" in rows else None}
        start |= {"available": list("bcd")} if seed % 7 == 0 else {}
        expected = in_python(live, probe, **start)
        assert by_http(client, probe, **start) == expected
        seen.add(tuple(expected[0]))
    assert len(seen) > 1


def test_overlapping_probes_are_started_woken_and_cancelled_as_in_python(serve):
    policy, rng = hedge(delay=1.0, deadline=4.0), random.Random(0)
    client, live, totals = serve(policy), probewise.Live(policy), []
    assert post(client)["wake"] == 1
    for _ in range(60):
        cells = {box: (rng.uniform(0, 8), rng.expovariate(0.4)) for box in policy.boxes}

        def probe(due, cells=cells):
            cost, took = cells[due.box]
            return {"box": due.box, "cost": cost if took < due.limit else None}, min(
                took, due.limit
            )

        expected = in_python(live, probe)
        assert by_http(client, probe) == expected
        totals.append(expected[2])
    found = probewise.status("log", policy)
    assert found.overall["total"] == pytest.approx(sum(totals) / len(totals))
    assert found.overall["boxes"]["near"]["cancelled"] > 0
    assert [(p["promised"], p["seen"]) for p in found.promises if "wait" in p["measure"]] == [
        (4, 4)
    ]


def test_a_search_says_when_it_only_explores(serve):
    client = serve(hedge(delay=1.0, deadline=9.0), explore=1)
    key = post(client)["id"]
    nulls = dict.fromkeys(["box", "cost", "answer", "signal", "probe_cost", "context"])
    assert "settled" not in post(client, key, **nulls, elapsed=1)
    assert refused(client.post(f"/searches/{key}", json={"cost": None})) == (422, "box")
    search = post(client, key, box="mid", cost=1, elapsed=1.5)
    assert (search["settled"], search["done"], search["choice"]) == (True, False, "mid")


@pytest.mark.parametrize(("policy", "rate"), [(order(), 0.05), (hedge(1.0, 9.0), 0.005)])
def test_by_default_it_explores_as_much_as_live_does(serve, policy, rate):
    by_http(serve(policy, explore=None), lambda due: ({"box": due.box, "cost": 1}, 0.5))
    assert logged()[0]["explore_rate"] == rate


def test_a_priced_context_is_asked_for_when_it_is_needed(serve):
    policy = subjects.policy_of("asking")
    client, asked = serve(policy), []
    search = post(client, context="ask")
    while "ask" not in search:
        search = post(client, search["id"], box=search["probes"][0]["box"], cost=None)
    assert search["ask"] == {"columns": ["kind"], "limit": None}
    assert post(client, search["id"])["ask"] == search["ask"]
    search = post(client, search["id"], context={"kind": "x"}, probe_cost=0.25)
    again = client.post(f"/searches/{search['id']}", json={"context": {"kind": "y"}})
    assert refused(again) == (409, "context")
    while not search["done"]:
        search = post(client, search["id"], box=search["probes"][0]["box"], cost=None)
    expected = policy.run(lambda _: None, lambda c: asked.append(c) or ({"kind": "x"}, 0.25))
    assert (search["total"], len(asked)) == (expected.total, 1)
    assert list(logged()[0]["context_cost"].values()) == [0.25]


BAD_STARTS = [
    {"context": [1]}, {"context": {"a": [1]}}, {"context": "tell"}, {"available": "near"},
    {"available": [""]}, {"seed": "x"}, {"seed": 1.5}, {"scenario": {}}, {"sead": 1},
]  # fmt: skip


def test_a_bad_request_names_its_field_and_changes_nothing(serve):
    client = serve(order())
    for body in BAD_STARTS:
        assert refused(client.post("/searches", json=body)) == (422, *body)
    path = f"/searches/{post(client)['id']}"
    for field, value in [
        ("cost", "cheap"), ("cost", 1e200), ("cost", "-inf"), ("probe_cost", -1), ("answer", "A"),
        ("signal", 0), ("elapsed", -1), ("elapsed", True), ("box", None), ("box", 3),
    ]:  # fmt: skip
        body = {"box": "near", "cost": 1, field: value}
        assert refused(client.post(path, json=body)) == (422, field)
    assert refused(client.post(path, json={"box": "near"})) == (422, "cost")
    assert refused(client.post(path, json={"box": "far", "cost": 1})) == (409, "box")
    headers = {"content-type": "application/json"}
    for text, field in ("{", "body"), ("[]", "body"), ('{"elapsed": NaN}', "elapsed"):
        assert refused(client.post(path, content=text, headers=headers)) == (422, field)
    assert client.post(path, json={"box": "near", "answer": "x" * MOST_BODY}).status_code == 413
    assert refused(client.post("/labels", json={"scenario": "a", "correct": True}))[0] == 422
    assert client.post(path, json={"box": "near", "cost": 1}).json()["total"] == 2


def test_a_context_that_the_policy_cannot_read_is_refused(serve):
    log = [{"size": n, "a": 1 + 9 * (n < 50), "b": 1 + 9 * (n >= 50)} for n in range(100)]
    policy = probewise.learn(log, probe_cost=2, context_columns=["size"], learner="context")
    reply = serve(policy).post("/searches", json={"context": {"size": "large"}})
    assert refused(reply) == (422, "context") and "size" in reply.text


def test_a_cascade_takes_answers_and_labels(serve):
    client = serve(cascade())
    path = f"/searches/{post(client, scenario=17)['id']}"
    assert refused(client.post(path, json={"box": "small", "cost": 0})) == (422, "cost")
    assert refused(client.post(path, json={"box": "small", "signal": {"x": 1}})) == (422, "signal")
    assert client.post(path, json={"box": "small", "answer": "B", "signal": 3}).json()["done"]
    assert refused(client.post("/labels", json={"scenario": 17, "cost": 1})) == (422, "cost")
    assert refused(client.post("/labels", json={"correct": True})) == (422, "scenario")
    assert client.post("/labels", json={"scenario": "17", "answer": "B"}).status_code == 200
    assert probewise.status("log").overall["accuracy"] == 1


def test_abandoned_searches_expire_and_the_longest_silent_make_room(serve, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(searches, "monotonic", lambda: now[0])
    client = serve(order(), max_memory=6000 / 2**20, expire=60)

    def are_open(*keys):
        return [client.post(f"/searches/{key}").status_code == 200 for key in keys]

    first, second = post(client)["id"], post(client)["id"]
    assert are_open(first) == [True]
    third = post(client)["id"]
    assert are_open(first, second, third) == [True, False, True]
    now[0] = 40
    assert are_open(third) == [True]
    now[0] = 80
    assert are_open(first, third) == [False, True]
    large = [post(client, context={"text": "x" * 1200})["id"] for _ in range(2)]
    assert are_open(third, *large) == [False, False, True]
    now[0] = 200
    metrics = client.get("/metrics").text
    assert 'probewise_dropped_total{reason="expired"} 2' in metrics
    assert 'probewise_dropped_total{reason="full"} 3' in metrics
    assert "probewise_open_searches 0" in metrics and not logged()


def test_no_web_page_can_drive_it(serve):
    client = serve(order())
    for header, value, status in [
        ("Origin", "https://example.com", 403), ("Origin", "null", 403),
        ("Host", "example.com:8000", 403), ("Host", "127.0.0.1.example.com", 403),
        ("Host", "[", 403), ("Content-Type", "text/plain", 415),
        ("Content-Type", "application/x-www-form-urlencoded", 415),
    ]:  # fmt: skip
        assert refused(client.post("/searches", json={}, headers={header: value})) == (
            status,
            header,
        )
    assert refused(client.post("/searches", content="{}")) == (415, "Content-Type")
    assert refused(client.get("/metrics", headers={"Host": "example.com"})) == (403, "Host")
    assert "probewise_open_searches 0" in client.get("/metrics").text
    for host in "localhost:8000", "[::1]:8000", "LOCALHOST":
        headers = {"Host": host, "Content-Type": "application/json; charset=utf-8"}
        assert client.post("/searches", content="{}", headers=headers).status_code == 200


def test_any_other_host_needs_a_token(serve, cli):
    client = serve(order(), token="sesame")
    assert "PROBEWISE_TOKEN" in cli("serve", "policy.json", "--host", "0.0.0.0", code=2).output
    for path in "/", "/metrics", "/openapi.json":
        assert refused(client.get(path)) == (401, "Authorization")
    for wrong in "Bearer sesam", "Bearer", "sesame", "Basic ?a":
        assert client.post("/searches", headers={"Authorization": wrong}).status_code == 401
    right = {"Authorization": "Bearer sesame", "Host": "probewise.internal"}
    assert client.post("/searches", headers=right).status_code == 200
    assert client.post("/searches", headers=right | {"Origin": "null"}).status_code == 403
    assert client.get("/metrics", auth=("anyone", "sesame")).status_code == 200
    assert client.get("/healthz").json() == {"status": "ok"}


def test_openapi_describes_every_request(serve):
    document = serve(order()).get("/openapi.json").json()
    paths = {"/searches", "/searches/{id}", "/labels", "/", "/metrics", "/healthz"}
    assert set(document["paths"]) == paths
    schemas = document["components"]["schemas"]
    assert list(schemas["Start"]["properties"]) == ["context", "available", "scenario", "seed"]
    assert schemas["Search"]["required"] == ["id", "done", "probes", "wake", "choice", "total"]


def test_an_open_search_keeps_its_policy_and_the_next_follows_the_store(serve):
    client = serve(order())
    key = post(client)["id"]
    order(("far", "mid", "near")).save("policy.json")
    time.sleep(0.6)
    assert post(client)["probes"][0]["box"] == "far"
    assert post(client, key, box="near", cost=1)["choice"] == "near"


@contextmanager
def collector():
    """Receive spans by OTLP. Yield the address, and the list that they are added to."""
    spans = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            for resource in ExportTraceServiceRequest.FromString(body).resource_spans:
                spans.extend(span for scope in resource.scope_spans for span in scope.spans)
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", spans
        server.shutdown()


@contextmanager
def process(*flags, **environment):
    command = [Path(sys.executable).with_name("probewise"), "serve", "policy.json", "--port=0"]
    environment = os.environ | environment
    with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE, env=environment) as server:
        try:
            address = server.stdout.readline().decode().split()[-1]
            with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:
                yield server, client
        finally:
            server.kill()


@pytest.mark.skipif(sys.platform != "linux", reason="reads the libraries that a process maps")
def test_it_loads_no_numpy_and_every_finished_search_survives_a_kill(cli):
    order().save("policy.json")
    with process("--log=log", "--explore=0.5") as (server, client):
        assert "No search is in the log yet" in client.get("/").text
        for _ in range(30):
            by_http(client, lambda due: ({"box": due.box, "cost": 1}, 1))
        assert "30 searches" in client.get("/").text
        assert not any("numpy" in each.path for each in psutil.Process(server.pid).memory_maps())
        taken = cli("serve", "policy.json", "--port", client.base_url.port, code=1)
        assert "another --port" in taken.output
        by_http(client, lambda due: ({"box": due.box, "cost": 1}, 1))
    assert probewise.inspect("log").scenarios == 31
    assert 0 < probewise.status("log").overall["explored"] < 31


def test_spans_join_the_trace_of_the_client_and_are_sent_before_the_end(cli):
    order().save("policy.json")
    with collector() as (address, spans):
        variables = {"OTEL_EXPORTER_OTLP_TRACES_ENDPOINT": address, "no_proxy": "127.0.0.1"}
        with process(**variables, PROBEWISE_TOKEN="sesame") as (server, client):
            assert client.get("/metrics").status_code == 401
            client.headers["Authorization"] = "Bearer sesame"
            client.headers["traceparent"] = f"00-{'ab' * 16}-{'cd' * 8}-01"
            by_http(client, lambda due: ({"box": due.box, "cost": 1}, 1))
            server.terminate()
            server.wait(60)
    ours = {span.name: span.trace_id.hex() for span in spans if span.name.startswith("probewise")}
    assert ours == dict.fromkeys(["probewise.search", "probewise.probe"], "ab" * 16)
