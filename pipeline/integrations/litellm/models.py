"""The calls within a cascade: how each is made, and what its failure means."""

import re
import sys
import uuid
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import litellm
from litellm.litellm_core_utils.litellm_logging import Logging

from ...search.exports.providers import litellm_params

_FAILURES_TO_WARN = 3
# The outer call is retried, cached and logged as the caller and the proxy ask, and that is enough.
_WITHIN = {"num_retries": 0, "max_retries": 0, "no-log": True}


class _RouterLogging(Logging):  # type: ignore[misc]
    """Reports a call to the router alone, whose callbacks keep each model's budget and limits."""

    def should_run_callback(self, callback: Any, *_: Any, **__: Any) -> bool:
        owner = getattr(callback, "__self__", callback)
        return type(owner).__module__.startswith("litellm.router")


@dataclass(frozen=True)
class Call:
    """A call of one box: the keywords for ``completion`` of the client, LiteLLM or its router."""

    box: str
    client: Any
    keywords: dict[str, Any]
    adds_logprobs: bool

    def failed_for_logprobs(self, error: Exception) -> bool:
        """Whether the error speaks of the log-probabilities that were added to the request."""
        return self.adds_logprobs and bool(re.search(r"(?i)log.?prob", str(error)))


class Models:
    """The models behind a cascade's boxes, and what earlier calls have shown of them."""

    def __init__(
        self,
        keywords: Mapping[str, Mapping[str, Any]],
        timeout: float,
        warn: Callable[[str, str], None],
    ) -> None:
        self._keywords, self._timeout, self._warn = dict(keywords), timeout, warn
        self._failures = Counter[str]()  # In a row.
        # Some models refuse log-probabilities only beside certain parameters, such as reasoning.
        self._no_logprobs_with: dict[str, set[str]] = {}

    def call(self, box: str, asked: Mapping[str, Any], logprobs: bool, seconds: float) -> Call:
        """Return the call that puts a request to a box, and takes at most that many seconds."""
        router = getattr(sys.modules.get("litellm.proxy.proxy_server"), "llm_router", None)
        if listed := router and box not in self._keywords and router.get_model_list(box):
            client, own = router, {"model": box, "disable_fallbacks": True}
            entry = max((each["litellm_params"] for each in listed), key=self._limit)
        else:
            client, own = litellm, dict(self._keywords.get(box) or litellm_params(box))
            entry = own
        # LiteLLM joins headers of two kinds, so the caller's go in the one that the model lacks.
        names = {"headers": "extra_headers"} if entry.get("headers") else {}
        keywords = {**_WITHIN, **own, **{names.get(k, k): v for k, v in asked.items()}}
        keywords |= {"stream": False, "cache": {"no-cache": True, "no-store": True}}
        keywords["timeout"] = min(self._limit(entry), seconds)
        refuses = box in self._no_logprobs_with and self._no_logprobs_with[box] <= asked.keys()
        if adds := logprobs and not (refuses or asked.get("logprobs") or "logprobs" in entry):
            keywords["logprobs"] = True
        name = keywords["litellm_call_id"] = str(uuid.uuid4())
        keywords["litellm_logging_obj"] = _RouterLogging(
            box, asked["messages"], False, "completion", datetime.now(), name, function_id=""
        )
        return Call(box, client, keywords, adds)

    def _limit(self, entry: Mapping[str, Any]) -> float:
        own = entry.get("timeout") or entry.get("request_timeout")
        return float(getattr(own, "read", own) or self._timeout)  # It may be an httpx.Timeout.

    def leave_out_logprobs(self, box: str, asked: Mapping[str, Any]) -> None:
        """Add no log-probabilities to a box's later requests that have these parameters."""
        self._no_logprobs_with[box] = set(asked)

    def record(self, box: str, error: Exception | None) -> None:
        """Count a box's failures, and warn of one that will not pass by itself."""
        self._failures[box] = 0 if error is None else self._failures[box] + 1
        if self._failures[box] >= _FAILURES_TO_WARN or status_of(error) in (401, 403, 404):
            self._warn(  # The error's text may name a server or a key.
                f"model {box}",
                f"The model {box!r} keeps failing ({type(error).__name__}), so the cascade goes "
                "without it. Check its address, its key and its limits.",
            )


def status_of(error: Exception | None) -> int:
    """Return the HTTP status of a failure. The router gives a ValueError for a budget or a rate."""
    return int(getattr(error, "status_code", None) or (429 if isinstance(error, ValueError) else 0))


def is_rejection(error: Exception) -> bool:
    """Whether the model, or the router before it, turned the request away."""
    return status_of(error) // 100 == 4 and not isinstance(error, litellm.Timeout)


def price_of_failure(error: Exception) -> float | None:
    """Return 0 for a call that was turned away. Any other may be billed, at a price unknown."""
    # 422 is also LiteLLM's status for a reply that it could not read.
    return 0.0 if is_rejection(error) and status_of(error) != 422 else None
