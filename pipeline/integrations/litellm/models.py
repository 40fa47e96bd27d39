"""The calls within a cascade: how each is made, and what its failure means."""

import asyncio
import re
import sys
import uuid
from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from time import monotonic
from typing import Any

import litellm
from litellm.litellm_core_utils.litellm_logging import Logging

from ...search.exports.providers import litellm_params
from .hooks import Request
from .judging import Judge
from .replies import NAME, Stream

_FAILURES_TO_WARN = 3
# The outer call is retried, cached and logged as the caller and the proxy ask, and that is enough.
_WITHIN = {"num_retries": 0, "max_retries": 0, "no-log": True}


class _RouterLogging(Logging):  # type: ignore[misc]
    """Reports a call to the router alone, whose callbacks keep each model's budget and limits."""

    def should_run_callback(self, callback: Any, *_: Any, **__: Any) -> bool:
        owner = getattr(callback, "__self__", callback)
        return type(owner).__module__.startswith("litellm.router")

    def handle_sync_success_callbacks_for_async_calls(self, *_: Any, **__: Any) -> None:
        """Skip LiteLLM's pool of threads, which would fail a call made as the program ends."""


class Models:
    """The models behind a policy's boxes, and what earlier calls have shown of them."""

    def __init__(self, keywords: Mapping[str, Mapping[str, Any]], timeout: float) -> None:
        self.keywords, self._timeout = dict(keywords), timeout
        self._failures = Counter[str]()  # In a row.
        # Some models refuse log-probabilities only beside certain parameters, such as reasoning.
        self._no_logprobs_with: dict[str, set[str]] = {}

    async def ask(
        self, box: str, request: Request, judge: Judge, limit: float, stream: bool
    ) -> Any:
        """Return a box's response within ``limit`` seconds, or else raise.

        With ``stream``, return a ``Stream`` as soon as the reply has begun.
        """
        started, asked = monotonic(), request.parameters.keys()
        refuses = box in self._no_logprobs_with and self._no_logprobs_with[box] <= asked
        adds = judge.needs_logprobs and not (refuses or request.parameters.get("logprobs"))
        try:
            try:
                reply = await self._call(box, request, adds, limit, stream)
            except Exception as error:
                if not (adds and re.search(r"(?i)log.?prob", str(error))):
                    raise
                left = limit - (monotonic() - started)
                reply = await self._call(box, request, False, left, stream)
                # Only now is it sure, since an error may quote the request.
                self._no_logprobs_with[box] = set(asked)
        except Exception as error:
            # Neither a model that the policy cuts off nor one that a caller misuses is at fault.
            if monotonic() - started < limit and not isinstance(error, litellm.BadRequestError):
                self._failures[box] += 1
            if self._failures[box] >= _FAILURES_TO_WARN or status_of(error) in (401, 403, 404):
                judge.warn(  # The error's text may name a server or a key.
                    f"model {box}",
                    f"The model {box!r} keeps failing ({type(error).__name__}), so the cascade "
                    "goes without it. Check its address, its key and its limits.",
                )
            raise
        self._failures[box] = 0
        return reply

    async def _call(
        self, box: str, request: Request, logprobs: bool, limit: float, stream: bool
    ) -> Any:
        router = getattr(sys.modules.get("litellm.proxy.proxy_server"), "llm_router", None)
        if listed := router and not self.keywords.get(box) and router.get_model_list(box):
            client, own = router, {"model": box, "disable_fallbacks": True}
            entry = max((each["litellm_params"] for each in listed), key=self._limit)
        else:
            client, own = litellm, dict(self.keywords.get(box) or litellm_params(box))
            entry = own
        # LiteLLM joins headers of two kinds, so the caller's go in the one that the model lacks.
        names = {"headers": "extra_headers"} if entry.get("headers") else {}
        asked = {"messages": request.messages, **request.parameters}
        keywords = {**_WITHIN, **own, **{names.get(k, k): v for k, v in asked.items()}}
        keywords |= {"cache": {"no-cache": True, "no-store": True}, "timeout": self._limit(entry)}
        keywords["stream"] = stream
        keywords |= {"stream_options": {"include_usage": True}} if stream else {}
        keywords |= {"logprobs": True} if logprobs and "logprobs" not in entry else {}
        name = keywords["litellm_call_id"] = str(uuid.uuid4())
        keywords["litellm_logging_obj"] = logging = _RouterLogging(
            box, request.messages, stream, "acompletion", datetime.now(), name, function_id=""
        )
        # Only a router listens. Any other call must not move LiteLLM's logging to another loop.
        logging.defer_async_logging = client is litellm
        try:  # LiteLLM's own time-out holds for each read, and not for the whole call.
            async with asyncio.timeout(min(keywords["timeout"], limit)):
                reply = await client.acompletion(**keywords)
                return await Stream(reply, request.messages).begun() if stream else reply
        except TimeoutError as error:
            raise litellm.Timeout("The model did not answer in time.", box, NAME) from error

    def _limit(self, entry: Mapping[str, Any]) -> float:
        own = entry.get("timeout") or entry.get("request_timeout")
        return float(getattr(own, "read", own) or self._timeout)  # It may be an httpx.Timeout.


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
