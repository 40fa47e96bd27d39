"""The same request, direct and through a cascade, in LiteLLM's real proxy and its SDK."""

import asyncio
import json
import math
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from http.client import HTTPConnection
from http.server import ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
import yaml

import probewise
from probewise.policies.search.plans import Mixture, Order, Overlap, Part, Thresholds
from probewise.policies.search.plans.breaker import CircuitBreaker
from probewise.policies.search.timing import Timing
from tests.docs.pages import examples
from tests.learners.search.cascade.worlds import BOXES, TERMS, models
from tests.pipeline.integrations.model_server import Models, asking

# Or else LiteLLM would fetch these lists.
for listed in "MODEL_COST_MAP", "ANTHROPIC_BETA_HEADERS", "AUTOROUTER_PRESETS", "BLOG_POSTS":
    os.environ[f"LITELLM_LOCAL_{listed}"] = "True"
pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")
GUIDE = "docs/guides/litellm.md"
PER_TOKEN = {"small": 0.1, "medium": 0.4, "large": 2.0}  # A call has ten tokens.
HARD = {
    "small": {"says": {"content": "B"}, "logprob": -3},
    "medium": {"says": {"content": "C"}, "logprob": -3},
}
# An edit of the exported handler: a log, a second cascade over other boxes, and a record of bills.
HANDLER = """
import json, probewise
from litellm.integrations.custom_logger import CustomLogger

here = Path(__file__).parent

def afresh(_):  # So that no test's failures rest a model for the next.
    return probewise.Live(here / "config_policy.json", log=here / "log", explore=0)

provider = Provider(afresh)
capped = Provider(here / "capped.json")
tenants = Provider(
    lambda request: here / "gold.json" if request.metadata["tier"] == "gold" else afresh(request),
    context=lambda _, request: {"tier": request.metadata["tier"], "caller": request.key},
)

class Bills(CustomLogger):
    async def async_log_success_event(self, kwargs, *_, **__):
        bill = kwargs["standard_logging_object"]
        with (here / "bills").open("a") as file:
            print(json.dumps([bill["messages"], bill["response_cost"]]), file=file)

bills = Bills()
"""


@pytest.fixture(scope="module")
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Models) as server:
        server.calls, server.gates, server.handle_error = [], {}, lambda *_: None
        server.address = {"api_base": f"http://127.0.0.1:{server.server_port}", "api_key": "none"}
        server.params = {
            box: {"model": f"openai/{box}", **server.address}
            | dict.fromkeys(["input_cost_per_token", "output_cost_per_token"], price)
            | {"cache_read_input_token_cost": price}
            | {"allowed_openai_params": ["reasoning_effort", "verbosity"]}
            for box, price in PER_TOKEN.items()
        }
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def calls(server):
    server.calls.clear()
    return server.calls


@pytest.fixture
def gates(server):
    server.gates = {}
    return server.gates


@pytest.fixture(scope="module")
def policy():
    found = probewise.learn(models(2000), learner="calibrated-chain", **TERMS)
    assert found.order == ["small", "medium", "large"]
    return found


@pytest.fixture(scope="module")
def proxy(server, policy, tmp_path_factory):
    """The proxy, started by the guide's own commands."""
    folder = tmp_path_factory.mktemp("guide") / "proxy"
    file = probewise.export(policy, "litellm", folder / "config.yaml").path
    config = yaml.safe_load(file.read_text())
    assert [model["model_name"] for model in config["model_list"]] == ["cascade", *BOXES]
    for model in config["model_list"][1:]:
        model["litellm_params"] |= server.params[model["model_name"]]
    more = {
        "hurried": {"model": "probewise/cascade", "timeout": 1},
        "capped": {"model": "capped/cascade"},
        "tenants": {"model": "tenants/cascade"},
        "tiny": server.params["small"] | {"max_budget": 1.5, "budget_duration": "1d"},
    }
    config["model_list"] += [{"model_name": k, "litellm_params": v} for k, v in more.items()]
    settings = config["litellm_settings"]
    settings |= {
        "callbacks": ["config_handler.bills", "prometheus"],
        "cache": True,
        "cache_params": {"type": "local"},
    }
    settings["custom_provider_map"] += [
        {"provider": name, "custom_handler": f"config_handler.{name}"}
        for name in ("capped", "tenants")
    ]
    replace(policy, boxes=BOXES[::-1]).save(folder / "gold.json")
    file.write_text(yaml.safe_dump(config))
    replace(policy, boxes=("large", "medium", "tiny")).save(folder / "capped.json")
    with (folder / "config_handler.py").open("a") as handler:
        handler.write(HANDLER)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    [commands] = examples(GUIDE, "bash")
    script = commands.replace("4000", port) + 'echo "$LITELLM_MASTER_KEY" > key; wait'
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    output, key = folder / "output", folder.parent / "key"
    with output.open("w") as printed:
        shell = subprocess.Popen(
            ["bash", "-ec", script], cwd=folder.parent, env=os.environ | {"PATH": path},
            stdout=printed, stderr=printed, start_new_session=True,
        )  # fmt: skip
    try:
        eventually(lambda: shell.poll() is not None or (key.exists() and key.read_text()), 400)
        assert '"choice":"small"' in output.read_text(), output.read_text()
        headers = {"Authorization": f"Bearer {key.read_text().strip()}"}
        with httpx.Client(
            base_url=f"http://127.0.0.1:{port}/v1", headers=headers, timeout=120
        ) as client:
            client.folder = folder
            yield client
    finally:
        os.killpg(shell.pid, signal.SIGKILL)
        shell.wait()


def eventually(found, seconds=60):
    deadline = time.monotonic() + seconds
    while not found():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def post(proxy, model, messages, route="chat/completions", **more):
    """Return the response, with its body or the events of its stream as ``parts``."""
    body = {"model": model, "input" if route == "responses" else "messages": messages, **more}
    output = proxy.folder / "output"
    known = output.stat().st_size
    response = proxy.post(route, json=body)
    # Now and then LiteLLM's own hooks raise this, before any model or cascade is called.
    fault = b"LookupError: <ContextVar name='service_target'"
    if response.status_code == 500 and fault in output.read_bytes()[known:]:
        time.sleep(0.2)  # It also drops the connection.
        response = proxy.post(route, json=body)
    events = [line[6:] for line in response.text.splitlines() if line.startswith("data: {")]
    response.parts = [json.loads(each) for each in events or [response.text]]
    return response


def searches(folder):
    """Return the searches in a log by name."""
    lines = [
        line for file in Path(folder).glob("*.jsonl") for line in file.read_text().splitlines()
    ]
    return {each["scenario"]: each for each in map(json.loads, lines) if "probes" in each}


@pytest.fixture
def sdk(server, policy, tmp_path):
    """Make a cascade in the SDK, and return the function that asks it."""
    import litellm

    from probewise.litellm import Provider

    def make(models=None, policy=policy, **options):
        live = probewise.Live(policy, log=tmp_path, explore=0)
        name = Provider(live, server.params | (models or {}), **options).register()
        return lambda messages, **more: litellm.completion(name, messages, **more)

    return make


@pytest.fixture(params=["proxy", "sync", "async"])
def ask(request, server):
    """Ask the cascade or a box in one of three ways. Return the status, the parts and the error."""
    if request.param == "proxy":
        proxy = request.getfixturevalue("proxy")

        def through_proxy(model, messages, **more):
            response = post(proxy, model, messages, **more)
            return SimpleNamespace(
                status=response.status_code, parts=response.parts, text=response.text
            )

        through_proxy.log = proxy.folder / "log"
        return through_proxy
    import litellm

    request.getfixturevalue("sdk")()

    async def awaited(keywords):
        result = await litellm.acompletion(**keywords)
        return [part async for part in result] if keywords.get("stream") else [result]

    def in_sdk(model, messages, **more):
        keywords = server.params.get(model, {"model": "probewise/cascade"}) | more
        keywords |= {"messages": messages, "max_retries": 0}
        try:
            if request.param == "async":
                parts = asyncio.run(awaited(keywords))
            else:
                result = litellm.completion(**keywords)
                parts = list(result) if more.get("stream") else [result]
        except Exception as error:
            return SimpleNamespace(status=error.status_code, parts=[], text=str(error))
        return SimpleNamespace(status=200, parts=[part.model_dump() for part in parts], text="")

    in_sdk.log = request.getfixturevalue("tmp_path")
    return in_sdk


def joined(first, second):
    """Join two parts of a reply as a client of a stream does, and leave out what is blank."""
    if isinstance(second, list) and all(isinstance(x, dict) and "index" in x for x in second):
        for item in second:
            first = joined(first, {item["index"]: item})
        return first
    if not isinstance(second, dict):
        return first if second in (None, "") else second
    result = dict(first or {})
    for name, value in second.items():
        if name in ("content", "reasoning_content") and isinstance(value, str):
            value = result.get(name, "") + value
        result[name] = joined(result.get(name), value)
    return {name: value for name, value in result.items() if value not in (None, {})}


def whole(parts):
    """Return a reply without what differs from one call to the next."""
    reply = {}
    for part in parts:
        reply = joined(reply, part)
    for name in "id", "created", "model", "probewise":
        reply.pop(name, None)
    reply.get("usage", {}).pop("cost", None)
    for choice in reply["choices"].values():
        choice.get("delta", {}).pop("provider_specific_fields", None)  # A copy of other fields.
    return reply


TOOL = {"type": "function", "function": {"name": "add", "parameters": {"type": "object"}}}
CALL = {"id": "c1", "type": "function", "function": {"name": "add", "arguments": '{"a": 1}'}}
CUSTOM = {"id": "c2", "type": "custom", "custom": {"name": "sql", "input": "select 1"}}
SCHEMA = {"type": "json_schema", "json_schema": {"name": "a", "schema": {"type": "object"}}}
CITED = {"url": "https://example.com", "title": "T", "start_index": 0, "end_index": 1}
# What the caller sends, and what the model does.
CASES = {
    "plain": ({}, {}),
    "sampling": (
        {"temperature": 0.5, "stop": ["."], "seed": 1, "max_completion_tokens": 9, "user": "u"},
        {},
    ),
    "reasoning": (
        {"reasoning_effort": "low", "verbosity": "low"},
        {"says": {"reasoning_content": "Hm."}},
    ),
    "unheard of": ({"top_k": 3, "extra_body": {"mood": "calm"}}, {"more": {"citations": ["a"]}}),
    "headers": ({"extra_headers": {"x-own-trace": "7"}, "prompt_cache_key": "k"}, {}),
    "schema": ({"response_format": SCHEMA}, {"says": {"content": "{}"}}),
    "logprobs": ({"logprobs": True, "top_logprobs": 2}, {}),
    "choices": ({"n": 3}, {}),
    "annotations": (
        {},
        {"says": {"annotations": [{"type": "url_citation", "url_citation": CITED}]}},
    ),
    "tools": (
        {"tools": [TOOL], "tool_choice": "required", "parallel_tool_calls": True},
        {
            "says": {"content": None, "tool_calls": [CALL, CALL | {"id": "c3"}]},
            "finish": "tool_calls",
        },
    ),
    "custom tool": (
        {"tools": [{"type": "custom", "custom": {"name": "sql"}}]},
        {"says": {"content": None, "tool_calls": [CUSTOM]}, "finish": "tool_calls"},
    ),
}
STREAM = {"stream": True, "stream_options": {"include_usage": True}}
both_ways = pytest.mark.parametrize("how", [{}, STREAM], ids=["whole", "streamed"])
ROUTES = "chat/completions", "responses", "messages"


@pytest.mark.parametrize(
    ("case", "how"),
    [*((case, how) for case in CASES for how in ({}, STREAM)), ("plain", {"stream": True})],
)
def test_a_cascade_behaves_as_the_model_that_it_chose(ask, calls, case, how):
    sent, act = CASES[case]
    direct, cascade = (
        ask(model, asking(small=act), **sent, **how) for model in ("small", "cascade")
    )
    assert (direct.status, cascade.status) == (200, 200), cascade.text
    apart = "messages", "logprobs", "stream", "stream_options"
    first, second = ({k: v for k, v in call.items() if k not in apart} for call in calls)
    assert second == first and (case != "headers" or first["headers"])
    found, expected = whole(cascade.parts), whole(direct.parts)
    # A direct stream loses the ends of further choices, and in older versions their roles.
    for index in range(1, sent.get("n", 1) if how else 1):
        expected["choices"][index]["finish_reason"] = "length"
        expected["choices"][index]["delta"]["role"] = "assistant"
    assert found == expected
    [name] = {part["id"] for part in cascade.parts}
    assert cascade.parts[0]["probewise"]["scenario"] == name
    assert searches(ask.log)[name]["choice"] == "small"


@both_ways
@pytest.mark.parametrize(
    "act",
    [
        {"says": {"content": None, "refusal": "I will not."}},
        {"says": {"content": None, "reasoning_content": "Let me see"}, "finish": "length"},
        {"says": {"content": " \n"}},
    ],
    ids=["refusal", "cut off", "blank"],
)
def test_a_reply_without_an_answer_is_the_last_resort(ask, act, how):
    reply = ask("cascade", asking(small=act), **how)
    assert reply.parts[0]["probewise"]["choice"] == "medium"
    probe = searches(ask.log)[reply.parts[0]["id"]]["probes"][0]
    assert (probe["cost"], probe["probe_cost"]) == ("inf", pytest.approx(1))
    direct, cascade = (ask(model, asking(all=act), **how) for model in ("large", "cascade"))
    assert whole(cascade.parts)["choices"] == whole(direct.parts)["choices"]
    about, has_begun = cascade.parts[0]["probewise"], how and "reasoning_content" in act["says"]
    assert (about["choice"], about["chance"]) == (("large", None) if has_begun else (None, 0))
    assert searches(ask.log)[about["scenario"]]["choice"] == about["choice"]


@both_ways
@pytest.mark.parametrize(
    ("status", "error"),
    [
        (400, "Bad temperature"),
        (400, "This model's maximum context length is 8"),
        (429, "Slow down"),
    ],
)
def test_the_callers_own_error_stays_and_is_no_search(ask, calls, status, error, how):
    before = searches(ask.log)
    for model in "small", "cascade":
        reply = ask(model, asking(all={"status": status, "error": error}), **how)
        assert reply.status == status and error in reply.text
    assert [call["model"] for call in calls] == ["small", "small", "medium", "large"]
    assert searches(ask.log) == before


@pytest.mark.parametrize("act", [{"status": 500}, {"status": 200}, {"body": "<html>"}])
def test_only_a_rejected_call_is_free(ask, act):
    reply = ask("cascade", asking(small={"status": 400}, medium=act))
    probes = searches(ask.log)[reply.parts[0]["id"]]["probes"]
    assert [probe["probe_cost"] for probe in probes] == pytest.approx([0, 4, 20])


def test_a_request_that_no_model_answers_is_a_503_unless_it_is_malformed(ask):
    before = len(searches(ask.log))
    assert ask("cascade", asking(all={"status": 500}, large={"status": 400})).status == 400
    failed = ask("cascade", asking(all={"status": 500}, small={"status": 400}))
    assert failed.status == 503 and "large (InternalServerError)" in failed.text
    assert len(searches(ask.log)) == before + 1


def test_the_callers_time_out_bounds_the_whole_cascade(ask, calls):
    ask("cascade", asking())  # The first call loads much of LiteLLM.
    before = searches(ask.log)
    for model in "small", "cascade":
        assert ask(model, asking(all={"sleep": 9}), timeout=0.3).status == 408
    assert searches(ask.log) == before and {call["model"] for call in calls} == {"small"}


def test_the_best_answer_so_far_is_returned_when_the_entrys_time_is_up(proxy, policy):
    [reply] = post(proxy, "hurried", asking(all={"sleep": 9}, small=HARD["small"])).parts
    assert (reply["probewise"]["asked"], reply["probewise"]["choice"]) == (
        ["small", "medium"],
        "small",
    )
    probewise.Live(policy, log=proxy.folder / "log").label(reply["id"], "B")
    assert probewise.evaluate(policy, proxy.folder / "log").scenarios == 1


@both_ways
def test_the_usage_is_that_of_all_calls(ask, how):
    usage = whole(ask("cascade", asking(**HARD), **how).parts)["usage"]
    assert (usage["total_tokens"], usage["prompt_tokens_details"]["cached_tokens"]) == (30, 12)


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("route", ROUTES)
def test_the_caller_is_billed_once_for_all_calls(proxy, route, stream):
    messages, more = asking(**HARD), {"max_tokens": 9} if route == "messages" else {}
    headers = post(proxy, "cascade", messages, route, stream=stream, **more).headers
    if not stream:
        assert float(headers["x-litellm-response-cost"]) == pytest.approx(25)
    if not stream and route != "messages":
        assert headers["llm_provider-x-served-in"] == "Lisbon"

    def bills():
        nonce = json.loads(messages[0]["content"])["nonce"]
        lines = (proxy.folder / "bills").read_text().splitlines()
        return [json.loads(line)[1] for line in lines if nonce in line]

    eventually(bills)  # Those of the calls within would have come first.
    assert bills() == pytest.approx([25])


def test_calls_within_count_against_their_models_budget(proxy):
    choices = []
    for _ in range(4):
        choices.append(post(proxy, "capped", asking()).parts[0]["probewise"]["choice"])
        time.sleep(0.3)  # LiteLLM adds to a budget after it has replied.
    assert choices == ["tiny", "tiny", "medium", "medium"]
    assert post(proxy, "tiny", asking()).status_code == 429


@pytest.mark.parametrize("model", ["small", "cascade"])
def test_cache_controls_hold(proxy, calls, model):
    messages, made = asking(), []
    for control in {"no-store": True}, {}, {}, {"no-cache": True}:
        assert post(proxy, model, messages, cache=control).status_code == 200
        made.append(len(calls))
        time.sleep(0.2)  # It stores after it has replied, too.
    assert made == [1, 2, 2, 3]


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize(
    ("route", "sent"),
    [
        ("chat/completions", {"reasoning_effort": "low"}),
        ("responses", {"reasoning": {"effort": "low"}}),
        ("messages", {"thinking": {"type": "enabled", "budget_tokens": 1024}, "max_tokens": 2000}),
    ],
)
def test_every_route_reasons_and_names_the_search_in_a_header(proxy, calls, route, sent, stream):
    says = {"reasoning_content": "Hm.", "content": "Adding.", "tool_calls": [CALL]}
    act = {"says": says, "finish": "tool_calls"}
    response = post(proxy, "cascade", asking(small=act), route, stream=stream, **sent)
    assert all(word in response.text for word in ('"Hm."', '"Adding."', '"add"')), response.text
    assert calls[0]["reasoning_effort"] == "low"
    assert response.headers["x-litellm-call-id"] in searches(proxy.folder / "log")


def test_signed_thinking_is_streamed_as_anthropic_streams_it(proxy):
    blocks = [{"type": "thinking", "thinking": "Hm.", "signature": "signed"}]
    messages = asking(small={"says": {"reasoning_content": "Hm.", "thinking_blocks": blocks}})
    thinking = {"type": "enabled", "budget_tokens": 1024}
    sent = {"stream": True, "max_tokens": 2000, "thinking": thinking}
    text = post(proxy, "cascade", messages, "messages", **sent).text
    assert re.findall(r'"(Hm\.|signed|A)"', text) == ["Hm.", "signed", "A"]


def test_a_search_is_labelled_by_its_replys_id(sdk, policy, tmp_path):
    ask = sdk(answer=str.strip, timeout=1)
    live = probewise.Live(policy, log=tmp_path)
    for acts, box, spend in (
        ({}, "small", 1),
        (HARD, "large", 25),
        ({"small": {"sleep": 9}}, "medium", 4),
    ):
        reply = ask(asking(**acts))
        assert reply.probewise["choice"] == box
        assert reply._hidden_params["response_cost"] == pytest.approx(spend)
        live.label(reply.id, "A")
    found = probewise.evaluate(policy, tmp_path)
    assert (found.scenarios, found.success, found.paid) == (3, 1, pytest.approx(31 / 3))


@pytest.mark.parametrize(
    ("model", "sent"),
    [("gpt-4", {"response_format": SCHEMA}), ("gpt-5-nano", {"temperature": 0.5})],
)
def test_a_model_that_cannot_take_a_parameter_is_passed_over(sdk, server, calls, model, sent):
    import litellm

    small = {"model": f"openai/{model}", **server.address}
    with pytest.raises(litellm.UnsupportedParamsError):
        litellm.completion(messages=asking(), **small, **sent)
    ask = sdk({"small": small})
    assert ask(asking(), **sent).probewise["choice"] == "medium"
    assert [call.items() >= sent.items() for call in calls] == [True]
    for more in {}, {"drop_params": True, **sent}:
        calls.clear()
        ask(asking(), **more)
        assert calls[0]["model"] == model


def test_a_model_that_rejects_log_probabilities_is_asked_without(sdk, calls):
    ask, act = sdk(), {"no_logprobs": "`logprobs` is not supported with this model"}
    for sent, tries in ({"seed": 1}, [True, None]), ({"seed": 2}, [None]), ({}, [True, None]):
        calls.clear()
        assert ask(asking(small=act), **sent).usage.total_tokens >= 10
        assert [call.get("logprobs") for call in calls if call["model"] == "small"] == tries


def test_an_error_that_quotes_the_request_costs_no_later_signals(sdk, calls):
    ask = sdk()
    ask(asking(small={"status": 422, "error": 'Bad role in {"logprobs": true}'}))
    assert ask(asking()).probewise["asked"] == ["small"] and calls[-1]["logprobs"]


@pytest.mark.parametrize(("status", "times"), [(401, 1), (500, 3)])
def test_a_failure_that_persists_is_warned_of(sdk, recwarn, status, times):
    ask = sdk()
    for time_ in range(1, times + 1):
        ask(asking(small={"status": status, "error": "the key hunter2"}))
        warned = [str(each.message) for each in recwarn if each.category is probewise.DataWarning]
        assert len(warned) == (time_ == times)
    assert "'small' keeps failing" in warned[0] and "hunter2" not in warned[0]


@pytest.mark.parametrize(
    ("hook", "function", "asked"),
    [
        ("answer", lambda text: {"A": "A"}[text], ["small", "medium"]),
        (
            "signal",
            lambda reply: {"A": -0.001}[reply.choices[0].message.content],
            ["small", "medium"],
        ),
        ("context", lambda messages: messages[9], ["small"]),
    ],
)
def test_a_hook_that_raises_fails_no_request(sdk, hook, function, asked):
    with pytest.warns(probewise.DataWarning, match=f"{hook}= raised"):
        reply = sdk(**{hook: function})(asking(small={"says": {"content": "A, I think"}}))
    assert reply.probewise["asked"][:2] == asked


def test_a_signal_of_ones_own_takes_the_place_of_log_probabilities(sdk, calls):
    assert sdk(signal=lambda _: -0.001)(asking(**HARD)).probewise["asked"] == ["small"]
    assert "logprobs" not in calls[0]


@pytest.mark.parametrize("kind", ["headers", "extra_headers"])
def test_a_request_adds_to_a_models_own_keywords(sdk, server, calls, kind):
    small = server.params["small"] | {kind: {"x-own-team": "a"}, "seed": 1, "top_p": 0.5}
    sdk({"small": small})(asking(), extra_headers={"x-own-trace": "7"}, seed=2)
    assert calls[0]["headers"] == {"x-own-team": "a", "x-own-trace": "7"}
    assert (calls[0]["seed"], calls[0]["top_p"]) == (2, 0.5)


def test_a_cascade_that_may_abstain_returns_nothing_that_it_could_not_read(sdk):
    wary = probewise.learn(models(2000), learner="calibrated-chain", give_up_cost=40, **TERMS)
    [choice] = sdk(policy=wary, answer=lambda _: None)(asking()).choices
    assert (choice.message.content, choice.finish_reason) == ("", "content_filter")


def test_the_guides_examples_of_the_sdk_run(server, policy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENAI_API_KEY", "none")
    policy.save("cascade/policy.json")
    import litellm

    names, address = {}, f'"api_base": "{server.address["api_base"]}", "model":'
    for example in examples(GUIDE, "py"):
        exec(example.replace('"model":', address), names)
    assert names["reply"].choices[0].message.content == "A"
    plain, judged = (
        litellm.completion(names[each].register(), asking()) for each in ("provider", "judged")
    )
    assert judged._hidden_params["response_cost"] > 1.5 * plain._hidden_params["response_cost"] > 0
    names["provider"].flush()
    assert searches("log")[plain.id]["context"] == {"team": None, "turns": 1}


def test_a_cascade_with_cut_offs_times_its_calls_out_and_pays_in_seconds(sdk, policy, tmp_path):
    limits = tuple(0.5 if box == "small" else None for box in policy.boxes)
    ask = sdk(policy=replace(policy, plan=CircuitBreaker(policy.plan, limits)))
    reply = ask(asking(small={"sleep": 30}, medium={"sleep": 0.1}))
    assert reply.probewise["choice"] != "small"
    probes = {probe["box"]: probe for probe in searches(tmp_path)[reply.id]["probes"]}
    assert probes["small"]["cut_at"] == 0.5 and 0.1 <= probes["medium"]["probe_cost"] != 4
    assert reply._hidden_params["response_cost"] >= 4


def test_a_cascade_with_a_memory_rests_a_dead_model_but_not_for_a_callers_mistake(sdk, policy):
    import litellm

    plan = CircuitBreaker(policy.plan, trips=(1, 1, 1))
    ask = sdk(policy=replace(policy, plan=plan, remembers=True))
    with pytest.raises(litellm.BadRequestError):
        ask(asking(all={"status": 400}))
    assert ask(asking(**HARD)).probewise["asked"] == ["small", "medium", "large"]
    assert ask(asking(small={"status": 500})).probewise["asked"][0] == "small"
    assert "small" not in ask(asking()).probewise["asked"]


def provider_of(server, policy, log, explore=0, models=None, **options):
    from probewise.litellm import Provider

    live = probewise.Live(policy, log=log, explore=explore)
    return Provider(live, server.params | (models or {}), **options)


def text_of(chunks):
    return "".join(choice.delta.content or "" for chunk in chunks for choice in chunk.choices)


@pytest.mark.parametrize("is_async", [False, True])
def test_a_judge_sees_the_request_and_its_price_is_paid_and_logged(sdk, tmp_path, is_async):
    def judge(response, request):
        assert request.parameters["seed"] == 5 and request.metadata["tier"] == "gold"
        is_right = response.choices[0].message.content in request.messages[0]["content"]
        return -0.001 if is_right else -3, 0.25

    async def later(response, request):
        await asyncio.sleep(0)
        return judge(response, request)

    ask, messages = sdk(signal=later if is_async else judge), asking(small=HARD["small"])
    question = [{"role": "system", "content": "A"}, *messages]
    reply = ask(question, seed=5, metadata={"tier": "gold"})
    assert reply.probewise["asked"] == ["small", "medium"]
    assert reply._hidden_params["response_cost"] == pytest.approx(5.5)
    first, second = searches(tmp_path)[reply.id]["probes"]
    assert (first["probe_cost"], second["probe_cost"]) == pytest.approx((1.25, 4.25))
    assert first["signals"] == {"logprob": -3, "length": 1, "input_tokens": 7, "output_tokens": 3}


def test_a_policy_that_needs_costs_gets_them_from_a_judge_at_its_price(sdk, tmp_path):
    plan = Order(((0, None), (1, None)), Thresholds((0.0, 0.0)))
    plain = probewise.Policy(("small", "large"), (1.5, 20.5), plan)
    with pytest.raises(probewise.InputError, match="give cost="):
        sdk(policy=plain)
    ask = sdk(
        policy=plain, cost=lambda reply: (99 * (reply.choices[0].message.content != "A"), 0.5)
    )
    assert ask(asking()).probewise["asked"] == ["small"]
    name = ask(asking(**HARD)).id
    line = searches(tmp_path)[name]
    assert (line["choice"], line["cost"], line["paid"]) == ("large", 0, pytest.approx(22))


def test_a_replys_length_is_a_signal_that_needs_no_log_probabilities(sdk, calls):
    log = models(1000)
    log["length"] = (-20 * log.pop("logprob")).round() + 1
    terms = TERMS | {"signal_columns": ["length"]}
    ask = sdk(policy=probewise.learn(log, learner="calibrated-chain", **terms))
    assert ask(asking()).probewise["asked"] == ["small"]
    assert ask(asking(small={"says": {"content": "Hm " * 30}})).probewise["asked"][1:]
    assert not any("logprobs" in call for call in calls)


@pytest.mark.parametrize("stream", [False, True])
def test_exploring_follows_the_reply_and_takes_in_a_new_model(
    server, policy, tmp_path, gates, stream
):
    import litellm

    new = {"new": server.params["medium"] | {"model": "openai/new"}}
    provider = provider_of(server, policy, tmp_path, 1, new)
    reply = litellm.completion(provider.register(), asking(large={"gate": "g"}), stream=stream)
    first, *_ = list(reply) if stream else [reply]
    assert first.probewise["asked"] == ["small"] and not searches(tmp_path)
    assert stream or reply._hidden_params["response_cost"] == pytest.approx(1)
    gates["g"] = "open"
    provider.flush()
    line = searches(tmp_path)[first.id]
    assert line["explored"] and line["choice"] == "small"
    assert {probe["box"]: probe["answer"] for probe in line["probes"]} == dict.fromkeys(
        [*BOXES, "new"], "A"
    )


ENDS = """
import json, multiprocessing, sys, litellm, probewise
from probewise.litellm import Provider

models, messages = json.loads(sys.argv[1])
litellm.success_callback = [lambda *_: None]  # LiteLLM gives this kind to a pool of threads.
name = Provider(probewise.Live("policy.json", "log", 1), models, answer=str.strip).register()
multiprocessing.get_context("fork").Process(None, litellm.completion, args=(name, messages)).start()
litellm.completion(name, messages)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_program_and_its_child_explore_to_the_end_before_they_exit(server, policy, tmp_path):
    policy.save(tmp_path / "policy.json")
    given = json.dumps([server.params, asking(medium={"sleep": 0.5}, large={"sleep": 0.5})])
    subprocess.run([sys.executable, "-c", ENDS, given], cwd=tmp_path, check=True, timeout=300)
    lines = searches(tmp_path / "log").values()
    assert [[probe["answer"] for probe in line["probes"]] for line in lines] == [["A"] * 3] * 2


def test_a_search_whose_loop_ends_while_it_explores_is_logged_as_it_stands(
    server, policy, tmp_path
):
    import litellm

    name = provider_of(server, policy, tmp_path, 1).register()
    reply = asyncio.run(litellm.acompletion(name, asking(large={"gate": "never"})))
    line = searches(tmp_path)[reply.id]
    assert not line["explored"] and [probe["box"] for probe in line["probes"]] == ["small"]


def test_a_tenant_has_its_policy_and_the_context_sees_the_key(proxy):
    for tier, box in ("gold", "large"), ("plain", "small"):
        [reply] = post(proxy, "tenants", asking(), metadata={"tier": tier}).parts
        assert reply["probewise"]["asked"] == [box]
    context = searches(proxy.folder / "log")[reply["id"]]["context"]
    assert context["tier"] == "plain" and context["caller"]
    assert context["caller"] not in proxy.headers["Authorization"]
    name = post(proxy, "tenants", asking(), "responses", metadata={"tier": "x"}).headers
    assert searches(proxy.folder / "log")[name["x-litellm-call-id"]]["context"]["tier"] == "x"
    metrics = proxy.get(proxy.base_url.join("/metrics/")).text
    assert 'probewise_choices_total{box="large"}' in metrics


def test_a_conversation_keeps_its_draw_and_new_ones_have_their_own(sdk, policy):
    parts = [Part(0.5, Order(((box, None),), Thresholds((0.0,)))) for box in (0, 2)]
    ask = sdk(
        policy=probewise.Policy(BOXES, policy.prices, Mixture(tuple(parts))), cost=lambda _: 0
    )
    hello, found = [{"role": "user", "content": "Hello"}], set()
    again = [{"role": "assistant", "content": "A"}, *hello]
    for n in range(20):
        turns = {ask(hello + again * turn).probewise["choice"] for turn in range(3)}
        named = {ask(asking(), litellm_session_id=f"s{n}").probewise["choice"] for _ in range(2)}
        assert len(turns) == len(named) == 1
        found |= turns
    assert found == {"large", "small"}


def test_a_conversation_keeps_its_model_where_that_agrees(sdk):
    ask, unsure = sdk(), {"logprob": -3}
    assert ask(asking(small=unsure)).probewise["choice"] == "medium"
    for acts, box in ({}, "small"), ({"small": unsure}, "small"), (HARD, "large"):
        assert ask(asking(**acts), litellm_session_id="one").probewise["choice"] == box


def test_the_last_possible_probe_streams_at_once_and_is_chosen(sdk, tmp_path, gates, calls):
    doubted = {"says": {"content": "D"}, "logprob": -9, "pause": "end"}
    acts = {"small": {"logprob": -3}, "medium": HARD["medium"], "large": doubted}
    stream = sdk()(asking(**acts), **STREAM)
    first = next(stream)
    assert (text_of([first]), first.probewise["choice"]) == ("D", "large")
    assert [bool(call.get("stream")) for call in calls] == [False, False, True]
    gates["end"] = "open"
    rest = list(stream)
    assert not text_of(rest) and rest[-1].usage.total_tokens == 30
    line = searches(tmp_path)[first.id]
    assert (line["choice"], line["paid"]) == ("large", pytest.approx(25))
    assert line["probes"][-1]["signals"]["logprob"] == -9
    assert next(sdk(stream_last=False)(asking(**acts), stream=True)).probewise["chance"] > 0
    assert not calls[-1].get("stream")


def test_a_stream_that_breaks_off_is_an_error_and_a_failed_probe(sdk, tmp_path):
    stream = sdk()(asking(**HARD, large={"breaks": True}), stream=True)
    name = next(stream).id
    with pytest.raises(Exception, match="Broke"):
        list(stream)
    assert searches(tmp_path)[name]["probes"][-1]["cost"] == "inf"


@pytest.mark.parametrize(
    ("stream", "acts"),
    [
        (False, {"small": {"gate": "g"}}),
        (True, {"small": {"gate": "g"}}),
        (True, HARD | {"large": {"pause": "g"}}),
    ],
)
def test_a_client_that_hangs_up_leaves_no_call_running(proxy, gates, stream, acts):
    body = json.dumps({"model": "cascade", "messages": asking(**acts), "stream": stream})
    client = HTTPConnection("127.0.0.1", proxy.base_url.port)
    headers = {"Authorization": proxy.headers["Authorization"], "Content-Type": "application/json"}
    client.request("POST", "/v1/chat/completions", body, headers)
    eventually(lambda: gates)
    client.close()
    eventually(lambda: gates["g"] == "left", 20)


def hedging(deadline=math.inf):
    """Return a policy that asks medium too once small has taken 0.2 s, and counts its calls."""
    order = Order(((0, None), (1, None)), Thresholds((0.0, 0.0)))
    timing = Timing(2, 1.0, deadline, (0.1, 0.1))
    return probewise.Policy(
        ("small", "medium"), (1.0, 1.0), Overlap(order, (0.2,) * 3, 0.0), timing=timing
    )


@pytest.mark.parametrize("stream", [False, True])
def test_a_hedge_cancels_the_slower_call_and_logs_it_as_censored(sdk, tmp_path, gates, stream):
    acts = {"small": {"gate": "g"}, "medium": {"says": {"content": "M"}, "gate": "m", "pause": "p"}}
    with ThreadPoolExecutor(1) as pool:
        asked = pool.submit(sdk(policy=hedging()), asking(**acts), stream=stream)
        eventually(lambda: len(gates) == 2)
        gates["m"] = "open"
        reply = asked.result()
    first = next(reply) if stream else reply
    eventually(lambda: gates["g"] == "left", 20)
    gates["p"] = "open"
    assert (text_of([first, *reply]) if stream else reply.choices[0].message.content) == "M"
    line = searches(tmp_path)[first.id]
    probes = {probe["box"]: probe for probe in line["probes"]}
    assert (line["choice"], line["paid"], probes["small"]["cost"]) == ("medium", 2, None)
    assert probes["small"]["cut_at"] > probes["medium"]["started"] >= 0.19


def test_at_the_deadline_the_calls_are_cancelled_and_the_best_so_far_is_returned(
    sdk, policy, gates
):
    import litellm

    ask = sdk(policy=replace(policy, timing=Timing(deadline=1.5, latencies=(0.1,) * 3)))
    ask(asking())  # The first call loads much of LiteLLM.
    assert ask(asking(small=HARD["small"], all={"gate": "g"})).probewise["choice"] == "small"
    with pytest.raises(litellm.Timeout):
        sdk(policy=hedging(0.5))(asking(all={"gate": "h"}))
    eventually(lambda: {*gates.values()} == {"left"}, 20)


@pytest.mark.parametrize(
    ("act", "rests"),
    [({"status": 429}, True), ({"status": 400}, False), ({"says": {"content": ""}}, False)],
)
def test_a_model_is_rested_for_its_own_failures_alone(sdk, calls, act, rests):
    ask = sdk()
    assert {ask(asking(small=act)).probewise["choice"] for _ in range(12)} == {"medium"}
    assert (sum(call["model"] == "small" for call in calls) < 12) == rests


def test_whole_replies_are_compared_as_was_learned_unless_a_hook_cuts_the_answer_out(sdk):
    log = models(1000).drop(columns="logprob")
    log["answer"] = (
        log.box + " thinks so, for reason " + log.index.astype(str) + ".\nAnswer: " + log.answer
    )
    log["probe_cost"] = log.probe_cost.replace(4, 1.5)
    learned = probewise.learn(log, **TERMS | {"signal_columns": ()})
    assert learned.hidden.comparison is not None

    def asked(last, **hooks):
        says = {"small": "Hm, so.\nAnswer: A", "medium": f"Well then.\nAnswer: {last}"}
        acts = {box: {"says": {"content": text}} for box, text in says.items()}
        return len(sdk(policy=learned, **hooks)(asking(**acts)).probewise["asked"])

    assert (asked("A"), asked("B")) == (2, 3)
    assert (asked("A", answer=str.strip), asked("B", answer=lambda _: "alike")) == (3, 2)


@pytest.mark.parametrize("stream", [False, True])
def test_a_hedge_that_explores_replies_before_the_slower_call_ends(server, tmp_path, gates, stream):
    import litellm

    provider = provider_of(server, hedging(), tmp_path, 1, timeout=20)
    reply = litellm.completion(provider.register(), asking(small={"gate": "g"}), stream=stream)
    first, *_ = list(reply) if stream else [reply]
    assert first.probewise["choice"] == "medium" and not searches(tmp_path)
    gates["g"] = "open"
    provider.flush()
    assert [probe["cost"] for probe in searches(tmp_path)[first.id]["probes"]] == [0] * 3
