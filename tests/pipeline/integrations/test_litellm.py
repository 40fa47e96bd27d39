"""The provider in the real SDK and the real proxy, against models served on 127.0.0.1."""

import asyncio
import json
import os
import socket
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import yaml

import probewise
from tests.learners.search.cascade.worlds import BOXES, TERMS, models

# Or else LiteLLM would fetch these lists.
for listed in "MODEL_COST_MAP", "ANTHROPIC_BETA_HEADERS", "AUTOROUTER_PRESETS", "BLOG_POSTS":
    os.environ[f"LITELLM_LOCAL_{listed}"] = "True"
pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")
PER_TOKEN = {"small": 0.1, "medium": 0.4, "large": 2.0}  # A call has ten tokens.
EASY = {"small": ["It is A", -0.01]}
HARD = {"small": ["It is B", -3], "medium": ["It is C", -3], "large": ["It is A", -0.01]}


class Models(BaseHTTPRequestHandler):
    """The question says what each model is to reply, and how surely; or how it is to fail."""

    def do_POST(self):
        asked = json.loads(self.rfile.read(int(self.headers["content-length"])))
        self.server.calls.append(asked)
        reply = json.loads(asked["messages"][-1]["content"]).get(asked["model"], "error")
        if reply == "slow":
            time.sleep(3)
        body = {"error": {"message": "down"}}
        if is_reply := isinstance(reply, list):
            tokens = [{"token": "x", "logprob": reply[1], "bytes": None, "top_logprobs": []}]
            choice = {"index": 0, "message": {"role": "assistant", "content": reply[0]}}
            choice |= {
                "finish_reason": "stop",
                "logprobs": asked.get("logprobs") and {"content": tokens},
            }
            usage = {"prompt_tokens": 7, "completion_tokens": 3, "total_tokens": 10}
            body = {"id": "inner", "object": "chat.completion", "created": 1, "usage": usage}
            body |= {"model": asked["model"], "choices": [choice]}
        self.send_response(200 if is_reply else 500)
        self.send_header("content-type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Models) as server:
        server.calls, server.handle_error = [], lambda *_: None
        server.params = {
            box: {
                "model": f"openai/{box}",
                "api_base": f"http://127.0.0.1:{server.server_port}",
                "api_key": "none",
                "input_cost_per_token": price,
                "output_cost_per_token": price,
            }
            for box, price in PER_TOKEN.items()
        }
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def policy():
    found = probewise.learn(models(2000), learner="calibrated-chain", **TERMS)
    assert found.order == ["small", "medium", "large"]
    return found


def asking(replies):
    return [{"role": "user", "content": json.dumps(replies)}]


def eventually(found):
    deadline = time.monotonic() + 180
    while not found():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_the_sdk_escalates_and_passes_over_models_that_fail(server, policy, tmp_path):
    import litellm

    from probewise.litellm import Provider

    live = probewise.Live(policy, log=tmp_path, explore=0)
    model = Provider(live, server.params, answer=lambda text: text[-1], timeout=1).register()
    cases = (
        (EASY, "small", 1),
        (HARD, "large", 25),
        (HARD | {"small": "slow", "medium": 0}, "large", 20),
    )
    for replies, box, spend in cases:
        server.calls.clear()
        response = litellm.completion(model, asking(replies), temperature=0.5)
        assert (response.choices[0].message.content, response.probewise["choice"]) == (
            "It is A",
            box,
        )
        assert response._hidden_params["response_cost"] == pytest.approx(spend)
        assert [call["model"] for call in server.calls] == response.probewise["asked"]
        assert all(call["temperature"] == 0.5 for call in server.calls)
        live.label(response.id, "A")
    found = probewise.evaluate(policy, tmp_path)
    assert (found.scenarios, found.success, found.paid) == (3, 1, pytest.approx(46 / 3))
    stream = litellm.completion(model, asking(HARD), stream=True)
    assert "".join(chunk.choices[0].delta.content or "" for chunk in stream) == "It is A"
    assert asyncio.run(litellm.acompletion(model, asking(HARD))).usage.total_tokens == 30
    with pytest.raises(litellm.ServiceUnavailableError, match="No model of the cascade"):
        litellm.completion(model, asking({}))


def test_a_signal_of_ones_own_takes_the_place_of_log_probabilities(server, policy):
    import litellm

    from probewise.litellm import Provider

    server.calls.clear()
    model = Provider(policy, server.params, signal=lambda _: -0.001).register("own")
    assert litellm.completion(model, asking(HARD)).probewise["asked"] == ["small"]
    assert "logprobs" not in server.calls[0]


SPEND_LOGGER = """
import json
from pathlib import Path
from litellm.integrations.custom_logger import CustomLogger

class Spend(CustomLogger):
    async def async_log_success_event(self, kwargs, *_, **__):
        with Path(__file__).with_name("spend").open("a") as file:
            print(json.dumps(kwargs["standard_logging_object"]["response_cost"]), file=file)

logger = Spend()
"""


def test_the_proxy_serves_the_exported_cascade_and_reports_its_spend_once(server, policy, tmp_path):
    import openai

    file, spend = (
        probewise.export(policy, "litellm", tmp_path / "my config.yaml").path,
        tmp_path / "spend",
    )
    config = yaml.safe_load(file.read_text())
    assert [model["model_name"] for model in config["model_list"]] == ["cascade", *BOXES]
    for model in config["model_list"][1:]:
        model["litellm_params"] |= server.params[model["model_name"]]
    config["litellm_settings"]["callbacks"] = ["spending.logger"]
    config["general_settings"] = {"master_key": "sk-test-of-the-cascade"}
    file.write_text(yaml.safe_dump(config))
    (tmp_path / "spending.py").write_text(SPEND_LOGGER)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [Path(sys.executable).with_name("litellm"), "--config", file, "--port", str(port)]
    with (tmp_path / "output").open("w") as output:
        proxy = subprocess.Popen([*command, "--host", "127.0.0.1"], stdout=output, stderr=output)

    def listens():
        assert proxy.poll() is None, (tmp_path / "output").read_text()
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    try:
        eventually(listens)
        client = openai.OpenAI(
            base_url=f"http://127.0.0.1:{port}", api_key="sk-test-of-the-cascade", max_retries=0
        )
        chat = client.chat.completions
        raw = chat.with_raw_response.create(model="cascade", messages=asking(HARD))
        assert raw.parse().choices[0].message.content == "It is A"
        assert raw.parse().probewise["choice"] == "large"
        assert float(raw.headers["x-litellm-response-cost"]) == pytest.approx(25)
        server.calls.clear()
        stream = chat.create(model="cascade", messages=asking(HARD | {"medium": 0}), stream=True)
        assert "".join(c.choices[0].delta.content or "" for c in stream if c.choices) == "It is A"
        assert len(server.calls) == 3
        with pytest.raises(openai.APIStatusError, match="No model of the cascade"):
            chat.create(model="cascade", messages=asking({}))
        eventually(lambda: spend.exists() and len(spend.read_text().split()) >= 2)
        assert [float(x) for x in spend.read_text().split()] == pytest.approx([25, 21])
    finally:
        proxy.terminate()
        proxy.wait()
