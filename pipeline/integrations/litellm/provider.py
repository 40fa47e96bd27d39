"""The provider. A routing strategy never sees an answer, so a cascade cannot be one."""

from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from functools import partial
from typing import Any

try:
    import litellm
except ImportError as error:
    raise ImportError("This needs LiteLLM: pip install 'probewise[litellm]'") from error

from ....policies.common.errors import InputError
from ....policies.common.files import PathLike
from ....policies.search.live import Live
from ....policies.search.policy import Policy
from .models import Models
from .replies import chunks_of, mean_logprob
from .request import NAME, CascadeRequest, Hooks


class Provider(litellm.CustomLLM):  # type: ignore[misc]
    """Runs a cascade for each request, and returns the chosen model's reply.

    A model that errors, times out or gives no answer is a failed probe. The response has the tokens
    and the spend of the whole cascade, and the calls within it are not logged by themselves.
    """

    def __init__(
        self,
        policy: Live | Policy | PathLike,
        models: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        answer: Callable[[str], Any] | None = None,
        signal: Callable[[Any], Any] | None = None,
        context: Callable[[list[Any]], Mapping[str, object] | None] | None = None,
        timeout: float = 60.0,
    ) -> None:
        """Load the cascade.

        Args:
            policy: A policy, its file or a retraining store; or a ``Live``, to explore and log.
            models: By box, the keywords of ``litellm.completion``, such as ``model`` and
                ``api_base``. Any other box is the model of that name in the proxy's
                ``model_list``, or else goes by its name alone.
            answer: Turns a reply's text into the answer, as that was done for the log.
            signal: Turns a response into the signal, or a dict of them. By default it is the mean
                log-probability of the reply's tokens.
            context: Turns the messages into the context. By default each column of free text
                gets the last message from the user.
            timeout: The seconds after which a model has failed, unless its own keywords say.
                The caller's own time-out bounds the whole cascade.
        """
        super().__init__()
        self.live = policy if isinstance(policy, Live) else Live(policy, explore=0)
        self._models = Models(models or {}, timeout, self.live._warn)
        self._hooks = Hooks(answer, signal or mean_logprob, context)
        if (hidden := self.live.policy.hidden) is None:
            raise InputError(
                "This policy needs each probe's cost, which a model's reply does not show. Learn "
                "a cascade, with --error-cost, --answer-column or --signal-column."
            )
        if signal is None and len(hidden.signal_columns) > 1:
            raise InputError(
                f"The policy reads the signals {list(hidden.signal_columns)}. Give signal=, a "
                "function from a response to a dict of them."
            )

    def register(self, name: str = NAME) -> str:
        """Make it known to LiteLLM's SDK, and return the model to call."""
        others = [each for each in litellm.custom_provider_map if each["provider"] != name]
        litellm.custom_provider_map = [*others, {"provider": name, "custom_handler": self}]
        litellm.utils.custom_llm_setup()
        return f"{name}/cascade"

    def completion(self, *_: Any, **given: Any) -> Any:
        """Answer a request."""
        request = CascadeRequest(self.live, self._models, self._hooks, given)
        while call := request.next_call():
            try:
                result = call.client.completion(**call.keywords)
            except Exception as error:  # The router's own refusals are no errors of OpenAI's.
                result = error
            request.observe(call, result)
        return request.response()

    async def acompletion(self, *_: Any, **given: Any) -> Any:
        """Do the same without blocking."""
        request = CascadeRequest(self.live, self._models, self._hooks, given)
        while call := request.next_call():
            try:
                result = await call.client.acompletion(**call.keywords)
            except Exception as error:
                result = error
            request.observe(call, result)
        return request.response()

    def streaming(self, *_: Any, **given: Any) -> Iterator[Any]:
        """Stream the chosen reply. No reply can be judged before its end, so none starts sooner."""
        return chunks_of(self.completion(**given))

    async def astreaming(self, *_: Any, **given: Any) -> AsyncIterator[Any]:
        """Do the same without blocking."""
        for chunk in chunks_of(await self.acompletion(**given)):
            yield chunk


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
