"""The provider. A routing strategy never sees an answer, so a cascade cannot be one."""

import os
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from functools import partial
from time import monotonic
from typing import Any

try:
    import litellm
except ImportError as error:
    raise ImportError("This needs LiteLLM: pip install 'probewise[litellm]'") from error

from ....policies.common.files import PathLike
from ....policies.search.live import Live
from ....policies.search.policy import Policy
from ...service.telemetry import Telemetry
from . import running
from .conversations import Conversations
from .hooks import Hook, Request
from .judging import Judge
from .models import Models
from .replies import NAME
from .request import ModelSearch

_MOST_TENANTS = 10_000


class Provider(litellm.CustomLLM):  # type: ignore[misc]
    """Searches among models for each request, and returns the chosen model's reply.

    A model that errors, times out or gives no answer is a failed probe. The response has the tokens
    and the spend of the whole search, and the calls within it are not logged by themselves.
    """

    def __init__(
        self,
        policy: Live | Policy | PathLike | Callable[[Request], Any],
        models: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        answer: Callable[..., Any] | None = None,
        signal: Callable[..., Any] | None = None,
        cost: Callable[..., Any] | None = None,
        context: Callable[..., Any] | None = None,
        timeout: float = 60.0,
        stream_last: bool = True,
    ) -> None:
        """Load the policy. Each function may be async, and may take the ``Request`` second.

        Args:
            policy: A policy, its file or a retraining store; or a ``Live``, to explore and log; or
                a function from the ``Request`` to one of those.
            models: By box, the keywords of ``litellm.acompletion``, such as ``model`` and
                ``api_base``. A box without any is the model of that name in the proxy's
                ``model_list``, or else goes by its name alone. One that the policy does not know
                is explored.
            answer: Turns a reply's text into the answer, as that was done for the log. By default
                the policy compares what it has learned to.
            signal: Turns a response into the signal, a dict of them, or either with the price of
                judging. By default it is the mean log-probability of the reply's tokens.
            cost: For a policy that is no cascade: turns a response into its cost, or (cost, the
                price of judging).
            context: Turns the messages into the context. By default each column of free text
                gets the last message from the user.
            timeout: The seconds after which a model has failed, unless its own keywords say.
                The caller's own time-out bounds the whole search.
            stream_last: Whether the last model that a cascade can ask streams at once, and so is
                chosen before it is judged.
        """
        super().__init__()
        hooks = {"answer": answer, "signal": signal, "cost": cost, "context": context}
        self._hooks = {name: Hook(each) for name, each in hooks.items() if each is not None}
        self._models, self._stream_last = Models(models or {}, timeout), stream_last
        self._conversations, self._lives = Conversations(), dict[object, Live]()
        self._pick = Hook(policy) if callable(policy) else None
        if not callable(policy):
            self.live = self._live_of(policy)
            Judge(self.live.policy, self._hooks, self.live._warn)  # It refuses what cannot work.

    def register(self, name: str = NAME) -> str:
        """Make it known to LiteLLM's SDK, and return the model to call."""
        others = [each for each in litellm.custom_provider_map if each["provider"] != name]
        litellm.custom_provider_map = [*others, {"provider": name, "custom_handler": self}]
        litellm.utils.custom_llm_setup()
        return f"{name}/cascade"

    def flush(self) -> None:
        """Wait until the searches of ``litellm.completion`` have explored, and are in the log."""
        running.flush()

    def completion(self, *_: Any, **given: Any) -> Any:
        """Answer a request."""
        [response] = running.blocking(partial(self._serve, given))
        return response

    async def acompletion(self, *_: Any, **given: Any) -> Any:
        """Do the same without blocking."""
        [response] = [part async for part in self.astreaming(**given)]
        return response

    def streaming(self, *_: Any, **given: Any) -> Iterator[Any]:
        """Stream the chosen reply."""
        parts = running.blocking(partial(self._serve, given))
        first = next(parts)  # So that a request that fails does so here, as a direct one does.

        def every() -> Iterator[Any]:
            yield first
            yield from parts

        return every()

    def astreaming(self, *_: Any, **given: Any) -> AsyncIterator[Any]:
        """Do the same without blocking."""
        return running.awaited(partial(self._serve, given))

    async def _serve(self, given: Mapping[str, Any], send: running.Send) -> None:
        try:
            deadline, request = monotonic() + given["timeout"], Request.of(given)
            live = self._live_of(await self._pick(request, request)) if self._pick else self.live
            context = await Judge(live.policy, self._hooks, live._warn).context(request)
            conversation = self._conversations.of(request)
            # The proxy sends this id in a header on every route, whatever the reply's id.
            name = given["logging_obj"].litellm_call_id
            offered = [*live.policy.boxes, *self._models.keywords]
            search = live.start(context, name, seed=conversation.seed, available=offered)
            judge = Judge(live.policy_of(search), self._hooks, live._warn)
            own = ModelSearch(live, search, self._models, judge, request, given, self._stream_last)
            await own.serve(conversation, deadline, send)
        except Exception as error:
            send(error)
        finally:  # Whatever ended it, no caller waits for ever.
            send(RuntimeError("The search was cancelled."))

    def _live_of(self, policy: Live | Policy | PathLike) -> Live:
        """Return the one ``Live`` for a policy, with metrics unless it has a hook of its own."""
        if not isinstance(live := policy, Live):
            name = os.fspath(live) if isinstance(live, str | os.PathLike) else id(live)
            if len(self._lives) > _MOST_TENANTS:  # A function may load its policy anew each time.
                self._lives.clear()
            live = self._lives[name] = self._lives.get(name) or Live(live, explore=0)
        live.on_search = live.on_search or Telemetry()
        return live


def _optional_params(original: Callable[..., Any], /, *arguments: Any, **given: Any) -> Any:
    """Leave a cascade's parameters as the caller gave them, for each of its models to check.

    LiteLLM refuses, renames or drops those of a custom provider by one fixed list. It has no hook
    for that, so this function takes the place of its own, to which it leaves every other provider.
    """
    handlers = {each["provider"]: each["custom_handler"] for each in litellm.custom_provider_map}
    if isinstance(handlers.get(given.get("custom_llm_provider")), Provider):
        return {name: value for name, value in given.items() if value is not None}
    return original(*arguments, **given)


litellm.main.get_optional_params = partial(_optional_params, litellm.main.get_optional_params)
