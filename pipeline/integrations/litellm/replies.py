"""Between LiteLLM's responses and what a cascade sees of them."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

_COUNTS = "prompt_tokens", "completion_tokens", "total_tokens"


def reply_text(response: Any) -> str | None:
    """Return the reply as it is compared by default: its text, or else its calls of tools."""
    message = response.choices[0].message
    calls = [[call.function.name, call.function.arguments] for call in message.tool_calls or ()]
    return json.dumps(calls) if calls else message.content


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


def usage_of(responses: Sequence[Any]) -> dict[str, int]:
    """Add up the tokens of several calls."""
    used = [getattr(response, "usage", None) for response in responses]
    return {name: sum(getattr(each, name, 0) or 0 for each in used) for name in _COUNTS}


def chunks_of(response: Any, cost: float) -> Iterator[dict[str, Any]]:
    """Cut a finished response into the chunks of a stream."""
    choice = response.choices[0]
    blank = {"text": "", "tool_use": None, "is_finished": False, "finish_reason": "", "usage": None}
    for word in re.findall(r"\s*\S+\s*|\s+", choice.message.content or ""):
        yield blank | {"text": word}
    for index, call in enumerate(choice.message.tool_calls or ()):
        function = {"name": call.function.name, "arguments": call.function.arguments}
        use = {"id": call.id, "type": "function", "index": index, "function": function}
        yield blank | {"tool_use": use}
    usage = {**usage_of([response]), "cost": cost}
    yield blank | {"is_finished": True, "finish_reason": choice.finish_reason, "usage": usage}
