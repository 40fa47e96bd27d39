"""Language models on 127.0.0.1, in OpenAI's protocol. A question says what each is to do."""

import json
import select
import time
import uuid
from http.server import BaseHTTPRequestHandler

USAGE = {
    "prompt_tokens": 7,
    "completion_tokens": 3,
    "total_tokens": 10,
    "prompt_tokens_details": {"cached_tokens": 4},
    "completion_tokens_details": {"reasoning_tokens": 2},
}


def asking(**acts):
    """Return new messages. A model that they do not name, alone or as ``all``, is sure of "A"."""
    return [{"role": "user", "content": json.dumps({**acts, "nonce": uuid.uuid4().hex})}]


class Models(BaseHTTPRequestHandler):
    def do_POST(self):
        asked = json.loads(self.rfile.read(int(self.headers["content-length"])))
        own = {k: v for k, v in self.headers.items() if k.lower().startswith("x-own")}
        self.server.calls.append(asked | {"headers": own})
        question = asked["messages"][-1]["content"]
        question = question if isinstance(question, str) else question[0]["text"]
        acts = json.loads(question) if question.startswith("{") else {}
        act = acts.get(asked["model"], acts.get("all", {}))
        time.sleep(act.get("sleep", 0))
        if not self.passes(act.get("gate")):
            return
        if "no_logprobs" in act and asked.get("logprobs"):
            act = {"status": 400, "error": act["no_logprobs"]}
        if "status" in act:
            self.send(act["status"], json.dumps({"error": {"message": act.get("error", "No.")}}))
        elif "body" in act:
            self.send(200, act["body"])
        elif asked.get("stream"):
            events = [*map(json.dumps, chunks(reply(asked, act))), "[DONE]"]
            self.send(200, f"data: {events[0]}\n\n", "text/event-stream")
            if self.passes(act.get("pause")):
                rest = (
                    [json.dumps({"error": {"message": "Broke."}})]
                    if "breaks" in act
                    else events[1:]
                )
                self.wfile.write("".join(f"data: {each}\n\n" for each in rest).encode())
        else:
            self.send(200, json.dumps(reply(asked, act)))

    def passes(self, gate):
        """Wait until the test opens the gate, or the client hangs up; and note which it was."""
        if gate is None:
            return True
        self.server.gates.setdefault(gate, "reached")
        while self.server.gates[gate] != "open":
            if select.select([self.connection], [], [], 0.01)[0]:
                self.server.gates[gate] = "left"
                return False
        return True

    def send(self, status, text, kind="application/json"):
        self.send_response(status)
        self.send_header("content-type", kind)
        self.send_header("x-served-in", "Lisbon")
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


def reply(asked, act):
    token = {"token": "x", "logprob": act.get("logprob", -0.001), "bytes": [1], "top_logprobs": []}
    choices = [
        {
            "index": index,
            "message": {"role": "assistant", "content": "A" + "!" * index, **act.get("says", {})},
            "finish_reason": "length" if index else act.get("finish", "stop"),
            "logprobs": {"content": [token]} if asked.get("logprobs") else None,
        }
        for index in range(asked.get("n", 1))
    ]
    body = {"id": "inner", "object": "chat.completion", "created": 1, "model": asked["model"]}
    return body | {
        "choices": choices,
        "usage": USAGE,
        "system_fingerprint": "fp",
        **act.get("more", {}),
    }


def chunks(body):
    choices, usage = body.pop("choices"), body.pop("usage")
    body["object"] = "chat.completion.chunk"
    for choice in choices:
        delta = choice["message"]
        for index, call in enumerate(delta.get("tool_calls", ())):
            call["index"] = index
        yield body | {
            "choices": [{"index": choice["index"], "delta": delta, "logprobs": choice["logprobs"]}]
        }
    for choice in choices:
        end = {"index": choice["index"], "delta": {}, "finish_reason": choice["finish_reason"]}
        yield body | {"choices": [end]}
    yield body | {"choices": [], "usage": usage}
