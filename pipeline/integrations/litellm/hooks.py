"""The user's functions, and what they are told of a request."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from .running import off_the_loop

# These speak of the provider's own entry, or of a stream, which each call asks for by itself.
_NOT_PASSED_ON = (
    "model", "custom_llm_provider", "model_info", "base_model", "api_version", "max_retries",
    "stream", "stream_options", "messages",
)  # fmt: skip
# LiteLLM keeps its own switches from a provider. These act on the call of a model.
_SWITCHES = "provider_specific_header", "allowed_model_region", "enable_json_schema_validation"


@dataclass(frozen=True)
class Request:
    """A request to a ``Provider``, as its hooks see it.

    Attributes:
        messages: The conversation so far.
        parameters: All else that goes to the models, such as ``tools``.
        metadata: What the caller sent as ``metadata``. In the proxy, callers may claim anything.
        key: In the proxy, the alias of the caller's key, or else its hash. It is never the key.
        team: In the proxy, the id of that key's team.
        user: The end user, as the caller names them.
        session: The conversation's id, if the caller gave one.
    """

    messages: list[Any]
    parameters: Mapping[str, Any]
    metadata: Mapping[str, Any]
    key: str | None
    team: str | None
    user: str | None
    session: str | None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Read what LiteLLM hands to a provider."""
        own = given["litellm_params"]
        sent = given["logging_obj"]._llm_caching_handler.request_kwargs
        more = {"headers": given["headers"], **{name: sent.get(name) for name in _SWITCHES}}
        asked = {k: v for k, v in given["optional_params"].items() if k not in _NOT_PASSED_ON}
        # On the routes whose own protocol has metadata, the proxy keeps its notes apart.
        notes = own.get("litellm_metadata") or own.get("metadata") or {}
        in_proxy = "user_api_key_hash" in notes
        return cls(
            given["messages"],
            asked | {name: value for name, value in more.items() if value},
            (notes.get("requester_metadata") or {}) if in_proxy else notes,
            notes.get("user_api_key_alias") or notes.get("user_api_key_hash"),
            notes.get("user_api_key_team_id"),
            asked.get("user") or notes.get("user_api_key_end_user_id"),
            own.get("litellm_session_id") or notes.get("session_id"),
        )


class Hook:
    """A function of the user's, plain or async, which may take the request as a second argument."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        try:
            second = [*inspect.signature(function).parameters.values()][1]
            is_required = second.default is second.empty and second.kind < second.VAR_POSITIONAL
            self._takes_request = is_required or second.name == "request"
        except (IndexError, ValueError):  # Some built-in functions have no signature.
            self._takes_request = False

    async def __call__(self, first: Any, request: Request) -> Any:
        """Return its result. A plain one runs on a thread, since a judge may block for long."""
        arguments = (first, request) if self._takes_request else (first,)
        result = await off_the_loop(self._function, *arguments)
        return await result if inspect.isawaitable(result) else result
