"""Between LiteLLM's responses and what a cascade sees of them."""

import asyncio
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import count
from typing import Any

import litellm

NAME = "probewise"
_BESIDE_TEXT = "reasoning_content", "thinking_blocks", "tool_calls", "function_call", "audio"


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


def spend_of(response: Any) -> float:
    """Return what LiteLLM says that a call cost; 0 if it does not know the model."""
    return response._hidden_params.get("response_cost") or 0.0


def as_one_call(
    chosen: Any, replies: Sequence[Any], spend: float, about: Any, parameters: Mapping[str, Any]
) -> Any:
    """Return a copy of a reply, or an abstention, with the usage and the spend of all calls."""
    blank = {"message": {"role": "assistant", "content": ""}, "finish_reason": "content_filter"}
    fields = _as_asked(chosen.model_dump() if chosen else {"choices": [blank]}, about, parameters)
    usages = [each.usage.model_dump() for each in replies if getattr(each, "usage", None)]
    response = litellm.ModelResponse(**fields | {"usage": reduce(_added, usages, {})})
    headers = {**getattr(chosen, "_hidden_params", {}).get("additional_headers", {})}
    headers["llm_provider-x-litellm-response-cost"] = spend
    response._hidden_params |= {"response_cost": spend, "additional_headers": headers}
    response._hidden_params["provider_specific_fields"] = {NAME: about}  # For /v1/responses.
    return response


def _as_asked(fields: dict[str, Any], about: Any, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Name a reply or a chunk after its search, and drop log-probabilities that were added."""
    for choice in () if parameters.get("logprobs") else fields["choices"]:
        choice.pop("logprobs", None)
    return fields | {"id": about["scenario"], NAME: about}


def _added(first: Any, second: Any) -> Any:
    """Add up every count of two calls, at any depth."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first | {name: _added(first.get(name), value) for name, value in second.items()}
    if {type(first), type(second)} <= {int, float}:
        return first + second
    return first if second is None else second


class Stream:
    """A model's reply while it streams."""

    def __init__(self, source: Any, messages: Sequence[Any]) -> None:
        self.source, self._messages, self._chunks = source, messages, list[Any]()

    async def begun(self) -> Any:
        """Return it once it has text, reasoning or calls; or its whole response, if it has none."""
        try:
            async for chunk in self.source:
                self._chunks.append(chunk)
                delta = chunk.choices[0].delta.model_dump() if chunk.choices else {}
                if (delta.get("content") or "").strip() or any(map(delta.get, _BESIDE_TEXT)):
                    return self
        except asyncio.CancelledError:
            await self.source.aclose()
            raise
        return self.response()

    async def relay(
        self, send: Callable[[Any], object], about: Any, parameters: Mapping[str, Any]
    ) -> None:
        """Send every chunk, less the usage and the end, which are to come after all else."""
        for place in count():
            if place == len(self._chunks):
                if (chunk := await anext(self.source, None)) is None:
                    return
                self._chunks.append(chunk)
            fields = _as_asked(self._chunks[place].model_dump(exclude={"usage"}), about, parameters)
            for choice in fields["choices"]:
                choice["finish_reason"] = None
            if any(any(choice["delta"].values()) for choice in fields["choices"]):
                send(litellm.ModelResponseStream(**fields))

    def response(self) -> Any:
        """Return the whole reply as a call without a stream would."""
        logging, chunks = self.source.logging_obj, self._chunks
        whole = litellm.stream_chunk_builder(chunks, self._messages, logging_obj=logging)
        # LiteLLM joins neither the log-probabilities nor a refusal.
        parts = [choice.model_dump() for chunk in chunks for choice in chunk.choices]
        tokens = [t for each in parts for t in (each.get("logprobs") or {}).get("content") or ()]
        whole.choices[0].logprobs = {"content": tokens}
        if refusal := "".join(each["delta"].get("refusal") or "" for each in parts):
            whole.choices[0].message.refusal = refusal
        whole._hidden_params["response_cost"] = logging._response_cost_calculator(whole)
        return whole


def chunks_of(response: Any, only_end: bool) -> Iterator[Any]:
    """Cut a finished response into the chunks of a stream, whose content may have gone before."""
    shared = response.model_dump()
    choices, usage = shared.pop("choices"), shared.pop("usage")

    def chunk(*parts: dict[str, Any], **more: Any) -> Any:
        return litellm.ModelResponseStream(list(parts), **shared, **more)

    ends = []
    for choice in choices:
        index, message = choice["index"], choice.pop("message")
        ends.append({"index": index, "finish_reason": choice.pop("finish_reason")})
        if not only_end:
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
