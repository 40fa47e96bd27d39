import json
import math
import os
import subprocess
import sys
from dataclasses import replace

import pytest

from benchmarks.clock import searched
from probewise import InputError, export, learn
from tests.pipeline.search.evaluation.logs import draw_costs, search_of, ski_policy
from tests.policies.search.test_timed import policy_of

POLICY = replace(ski_policy(give_up_cost=9), boxes=("a", "b'''", "c\n", "007"))

pytestmark = pytest.mark.filterwarnings("error:.*Add type hints")

# Answers each request body through MLflow's own scoring server, where probewise cannot be had.
SERVER = """
import http.client, json, socket, sys, threading
sys.modules["probewise"] = None
import mlflow.pyfunc, uvicorn
from mlflow.pyfunc import scoring_server

model = mlflow.pyfunc.load_model(sys.argv[1])
listener = socket.create_server(("127.0.0.1", 0))
server = uvicorn.Server(uvicorn.Config(scoring_server.init(model), log_level="critical"))
threading.Thread(target=server.run, args=([listener],), daemon=True).start()

def post(body):
    client = http.client.HTTPConnection(*listener.getsockname(), timeout=120)
    kind = "text/csv" if isinstance(body, str) else "application/json"
    text = body if kind == "text/csv" else json.dumps(body)
    client.request("POST", "/invocations", text, {"Content-Type": kind})
    reply = client.getresponse()
    return reply.status, reply.read().decode()

print(json.dumps({
    "inputs": model.metadata.signature.inputs.input_names(),
    "example": model.predict(model.input_example)["box"][0],
    "replies": [post(body) for body in json.load(sys.stdin)],
}))
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return export(POLICY, "mlflow", tmp_path_factory.mktemp("export") / "model").path


@pytest.mark.slow
def test_the_model_serves_next_probe_requests_without_probewise(model):
    requests, expected = [], []
    for seed, row in enumerate(draw_costs(10, failures=0.3)):
        search, history = search_of(POLICY, row, seed=seed), []
        for record in search.records():
            requests.append({"history": history, "seed": seed, "context": {"unused": 1}})
            expected.append({"done": False, "box": record["box"]})
            cost = record["cost"] if record["cost"] < 1e9 else None
            history = [*history, {"box": record["box"], "cost": cost}]
        requests.append({"history": json.dumps(history), "seed": seed})
        expected.append({"done": True, "box": None, "choice": search.choice, "total": search.total})
    for verdict, cost in (True, 0.0), (False, None):
        search = POLICY.start(seed=0)
        requests.append({"history": [{"box": search.next_probe().box, "cost": verdict}], "seed": 0})
        search.observe(cost)
        expected.append({"choice": search.choice, "total": search.total})
    wrong = [{"box": "a", "cost": 1}], [{"box": "c\n"}], [{"cost": "dear"}], 3
    bodies = [requests, *([{"history": history}] for history in wrong)]

    sent = json.dumps([*({"dataframe_records": body} for body in bodies), 'history,seed\n"[]",7'])
    command, quiet = [sys.executable, "-c", SERVER, model], {"MLFLOW_DISABLE_TELEMETRY": "true"}
    printed = subprocess.check_output(command, input=sent, text=True, env=os.environ | quiet)
    result = json.loads(printed)
    inputs = ["history", "context", "seed", "available"]
    assert (result["inputs"], result["example"]) == (inputs, "c\n")
    assert [status for status, _ in result["replies"]] == [200, 400, 400, 400, 400, 400]
    assert "pandas types" in result["replies"][-1][1]  # So the manual offers JSON alone.
    answers = json.loads(result["replies"][0][1])["predictions"]
    assert all(a.items() >= e.items() for a, e in zip(answers, expected, strict=True))
    assert "where the policy asked for" in result["replies"][1][1]


def test_the_model_is_text_and_needs_no_probewise(model):
    assert {path.suffix for path in model.iterdir()} <= {"", ".py", ".yaml", ".json", ".txt"}
    assert "probewise" not in (model / "requirements.txt").read_text()


def test_an_export_replaces_an_earlier_one_and_nothing_else(model, tmp_path):
    before = (model / "MLmodel").read_text()
    export(POLICY, "mlflow", model)
    assert (model / "MLmodel").read_text() != before
    assert list(model.parent.iterdir()) == [model]
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="is in use"):
        export(POLICY, "mlflow", tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.fixture(scope="module")
def remembering(tmp_path_factory):
    """A policy with a memory, and a way to load its model afresh."""
    from mlflow.pyfunc import load_model

    log = [{"time": n, "abc"[n // 20 % 3]: 0} for n in range(120)]
    policy = learn(log, probe_cost=1, memory=True, learner="fading-rate")
    folder = export(policy, "mlflow", tmp_path_factory.mktemp("memory") / "model").path
    return policy, lambda: load_model(str(folder))


def served(model, up, **more):
    """Search through the model, yielding each box that it asks for and each request."""
    history = []
    while True:
        answer = model.predict([request := {"history": history, **more}]).iloc[0]
        yield answer["box"], request
        if answer["done"]:
            return
        history = [*history, {"box": answer["box"], "cost": 0 if answer["box"] == up else None}]


def test_the_model_remembers_from_search_to_search_as_the_library_does(remembering):
    policy, model, memory = remembering[0], remembering[1](), remembering[0].memory()
    routes = []
    for up, offered in [*zip("aaabbbcc", [None] * 8, strict=True), ("new", ["a", "new"])]:
        search = policy.run(lambda probe, up=up: probe.box == up, memory=memory, available=offered)
        steps = list(served(model, up, available=offered))
        routes.append([box for box, _ in steps[:-1]])
        assert routes[-1] == [probe.box for probe in search.probes]
        assert model.predict([steps[-1][1]])["choice"][0] == up  # Sent again, it counts once.
    assert len(routes[0]) > 1 and ["a"] in routes and routes[-1][-1] == "new"


def test_a_search_goes_on_its_way_while_others_change_the_memory(remembering):
    model = remembering[1]()
    slow = served(model, "b")
    first, _ = next(slow)
    for _ in range(6):
        last = [box for box, _ in served(model, "a")]
    assert last == ["a", None] and first != "a"
    assert [box for box, _ in slow][-2:] == ["b", None]
    with pytest.raises(Exception, match="one process"):
        remembering[1]().predict([{"history": [{"box": "a", "cost": None}]}])


def test_the_model_overlaps_probes_and_paces_them_as_the_library_does(tmp_path):
    from mlflow.pyfunc import load_model

    policy = policy_of(delay=2, deadline=9)
    policy = replace(policy, plan=replace(policy.plan, allowance=1.2))
    model, counts = load_model(str(export(policy, "mlflow", tmp_path / "model").path)), set()
    for times in [(5, 1, 1), (1, 1, 1), (5, 9, 1), (2.2, 1, 1), (20, 20, 20)]:
        cells = {box: (0, time) for box, time in zip("abc", times, strict=True)}
        history, ends, now = [], {}, 0.0
        while not (answer := model.predict([{"history": history}]).iloc[0])["done"]:
            for probe in answer["probes"]:
                ends.setdefault(probe["box"], now + cells[probe["box"]][1])
            end, box = min((ends[probe["box"]], probe["box"]) for probe in answer["probes"])
            now = min(end, answer["wake"] or math.inf)
            history = [*history, {"elapsed": now} | ({"box": box, "cost": 0} if end == now else {})]
        wait, _ = searched(search := policy.start(), cells)
        assert (now, answer["choice"], answer["total"]) == (wait, search.choice, search.total)
        counts.add(len(ends))
    assert counts == {1, 2}
