"""Between LiteLLM's responses and what a cascade sees of them."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import Any

import litellm


def reply_text(response: Any) -> str | None:
    """Return the first choice as it is compared by default; None if it is empty or a refusal."""
    message = response.choices[0].message.model_dump() if response.choices else {}
    calls = [c.get("function") or c.get("custom") or c for c in message.get("tool_calls") or ()]
    if calls := calls or [*filter(None, [message.get("function_call")])]:
        return json.dumps([[c.get("name"), c.get("arguments", c.get("input"))] for c in calls])
    if (message.get("content") or "").strip():
        return str(message["content"])
    if audio := message.get("audio"):
        return str(audio.get("transcript") or audio["id"])
    return json.dumps(message["images"]) if message.get("images") else None


def mean_logprob(response: Any) -> float | None:
    """Return the mean log-probability of the reply's tokens, if the model gave any."""
    found = response.choices[0].model_dump().get("logprobs") or {}
    values = [token["logprob"] for token in found.get("content") or ()]
    return sum(values) / len(values) if values else None


def question_of(messages: Sequence[Any]) -> str:
    """Return the text of the last message from the user."""
    content = next((m.get("content") for m in reversed(messages) if m.get("role") == "user"), "")
    if isinstance(content, list):
        return " ".join(part.get("text") or "" for part in content)
    return str(content or "")


def total_usage(responses: Iterable[Any]) -> Any:
    """Add up every count of several calls, at any depth."""
    usages = [each.usage.model_dump() for each in responses if getattr(each, "usage", None)]
    return reduce(_added, usages, {})


def _added(first: Any, second: Any) -> Any:
    if isinstance(first, dict) and isinstance(second, dict):
        return first | {name: _added(first.get(name), value) for name, value in second.items()}
    if {type(first), type(second)} <= {int, float}:
        return first + second
    return first if second is None else second


def chunks_of(response: Any) -> Iterator[Any]:
    """Cut a finished response into the chunks of a stream."""
    shared = response.model_dump()
    choices, usage = shared.pop("choices"), shared.pop("usage")

    def chunk(*parts: dict[str, Any], **more: Any) -> Any:
        return litellm.ModelResponseStream(list(parts), **shared, **more)

    ends = []
    for choice in choices:
        index, message = choice["index"], choice.pop("message")
        ends.append({"index": index, "finish_reason": choice.pop("finish_reason")})
        *first, last = _deltas(message)
        yield from (chunk({"index": index, "delta": delta}) for delta in first)
        yield chunk({**choice, "delta": last})
    yield chunk(usage=usage | {"cost": response._hidden_params["response_cost"]})
    # LiteLLM ends the stream when a chunk's first choice does, and itself sends that one's end.
    if ends[1:]:
        yield chunk({"index": 0}, *ends[1:])
    yield chunk(ends[0])


def _deltas(message: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Part reasoning, text and calls, since the other routes take one kind from each chunk."""
    # LiteLLM nests the fields that it does not know, such as a refusal, but not in a stream.
    fields = {**(message.get("provider_specific_fields") or {}), **message}
    rest = {name: value for name, value in fields.items() if value is not None}
    yield {"role": rest.pop("role")}
    for block in rest.pop("thinking_blocks", ()):
        # Anthropic opens a block empty, and then streams its text and last its signature.
        if text := block.get("thinking"):
            rest.pop("reasoning_content", None)
            yield {"thinking_blocks": [block | {"thinking": "", "signature": ""}]}
            yield {"reasoning_content": text, "thinking_blocks": [block | {"signature": ""}]}
        if not text or block.get("signature"):
            yield {"thinking_blocks": [block | {"thinking": ""} if text else block]}
    for name in [name for name in rest if name.startswith("reasoning")]:
        yield {name: rest.pop(name)}
    calls = rest.pop("tool_calls", ())
    yield rest
    for index, call in enumerate(calls):
        yield {"tool_calls": [call | {"index": index}]}
