"""The provider. A routing strategy never sees an answer, so a cascade cannot be one."""

import sys
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from typing import Any

try:
    import litellm
except ImportError as error:
    raise ImportError("This needs LiteLLM: pip install 'probewise[litellm]'") from error
from openai import OpenAIError

from ....policies.common.errors import InputError
from ....policies.common.files import PathLike
from ....policies.search.cascade.hidden import Outcome
from ....policies.search.live import Live
from ....policies.search.policy import Policy
from ....policies.search.running import Probe, Search
from ...search.exports.providers import litellm_params
from .replies import chunks_of, mean_logprob, question_of, reply_text, usage_of

NAME = "probewise"
_NOT_PASSED_ON = "stream", "stream_options", "max_retries"


class Provider(litellm.CustomLLM):  # type: ignore[misc]
    """Runs a cascade for each request, and returns the chosen model's reply.

    A model that errors or times out is a failed probe. The response has the tokens and the spend
    of the whole cascade, and the calls within it are not logged by themselves.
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
        """
        super().__init__()
        self.live = policy if isinstance(policy, Live) else Live(policy, explore=0)
        self._models, self._timeout = dict(models or {}), timeout
        self._answer, self._signal, self._context = answer, signal, context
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
        request = _Request(self, given)

        def probe(probe: Probe) -> Outcome:
            caller, keywords = request.call(probe.box)
            try:
                response = caller.completion(**keywords)
            except OpenAIError as error:  # LiteLLM makes every failure of a model one of these.
                return request.failure(probe.box, error)
            return request.outcome(probe.box, response)

        return request.response(self.live.run(probe, request.context(), request.scenario))

    async def acompletion(self, *_: Any, **given: Any) -> Any:
        """Do the same without blocking."""
        request = _Request(self, given)

        async def probe(probe: Probe) -> Outcome:
            caller, keywords = request.call(probe.box)
            try:
                response = await caller.acompletion(**keywords)
            except OpenAIError as error:
                return request.failure(probe.box, error)
            return request.outcome(probe.box, response)

        search = await self.live.run_async(probe, request.context(), request.scenario)
        return request.response(search)

    def streaming(self, *_: Any, **given: Any) -> Iterator[Any]:
        """Stream the chosen reply. No reply can be judged before its end, so none starts sooner."""
        return _stream(self.completion(**given), given)

    async def astreaming(self, *_: Any, **given: Any) -> AsyncIterator[Any]:
        """Do the same without blocking."""
        for chunk in _stream(await self.acompletion(**given), given):
            yield chunk


def _stream(response: Any, given: Mapping[str, Any]) -> Iterator[Any]:
    cost, logging = response._hidden_params["response_cost"], given["logging_obj"]
    logging.model_call_details["response_cost"] = cost
    for chunk in chunks_of(response, cost):
        yield chunk | {"provider_specific_fields": {"id": response.id}}


class _Request:
    """One request, and the calls that are made for it."""

    def __init__(self, provider: Provider, given: Mapping[str, Any]) -> None:
        self.provider, self.policy, self.model = provider, provider.live.policy, given["model"]
        self.messages = given["messages"]
        self.scenario: str = given["model_response"].id
        self.asked = {k: v for k, v in given["optional_params"].items() if k not in _NOT_PASSED_ON}
        self.responses: dict[str, Any] = {}
        self.errors: dict[str, str] = {}
        self.spend = 0.0
        if (self.asked.get("n") or 1) > 1:
            raise litellm.BadRequestError(
                "A cascade gives one reply. Leave n out.", self.model, NAME
            )

    def context(self) -> Mapping[str, object] | None:
        if self.provider._context is not None:
            return self.provider._context(self.messages)
        texts = self.policy.training.get("text_columns", ())
        return dict.fromkeys(texts, question_of(self.messages)) or None

    def call(self, box: str) -> tuple[Any, dict[str, Any]]:
        """Return what to call a box through, and the keywords."""
        router = getattr(sys.modules.get("litellm.proxy.proxy_server"), "llm_router", None)
        listed = router and box not in self.provider._models and router.get_model_list(box)
        keywords = {"num_retries": 0, "max_retries": 0, "timeout": self.provider._timeout}
        keywords |= {**self.asked, "messages": self.messages, "no-log": True}
        if (
            self.provider._signal is None
            and self.policy.hidden
            and self.policy.hidden.signal_columns
        ):
            keywords |= {"logprobs": True, "drop_params": True}  # Some models have none to give.
        if listed:
            if any(each["litellm_params"].get("timeout") for each in listed):
                del keywords["timeout"]
            return router, keywords | {"model": box, "disable_fallbacks": True}
        return litellm, {**keywords, **(self.provider._models.get(box) or litellm_params(box))}

    def failure(self, box: str, error: Exception) -> Outcome:
        self.errors[box] = type(error).__name__  # Its text may name a server or a key.
        return Outcome(probe_cost=0.0, failed=True)

    def outcome(self, box: str, response: Any) -> Outcome:
        price = response._hidden_params.get("response_cost") or None  # 0 is an unknown model's.
        self.responses[box], self.spend = response, self.spend + (price or 0.0)
        if not response.choices:
            return Outcome(probe_cost=price, failed=True)
        text, answer = reply_text(response), self.provider._answer
        signal = (self.provider._signal or mean_logprob)(response)
        return Outcome(text if answer is None or text is None else answer(text), signal, price)

    def response(self, search: Search) -> Any:
        """Return the chosen reply, or a refusal if the cascade abstains."""
        if not any(each.choices for each in self.responses.values()) and search.probes:
            failed = ", ".join(f"{box} ({error})" for box, error in self.errors.items())
            message = f"No model of the cascade answered: {failed}."
            raise litellm.ServiceUnavailableError(message, NAME, self.model)
        choice: Any = {
            "message": {"role": "assistant", "content": ""},
            "finish_reason": "content_filter",
        }
        if search.choice is not None:
            choice = self.responses[search.choice].choices[0].model_dump()
            if not self.asked.get("logprobs"):
                choice.pop("logprobs", None)
        usage = litellm.Usage(**usage_of(list(self.responses.values())))
        model = search.choice or self.model
        response = litellm.ModelResponse(self.scenario, [choice], model=model, usage=usage)
        asked = [probe.box for probe in search.probes]
        response.probewise = {"choice": search.choice, "chance": search.chance, "asked": asked}
        headers = {"llm_provider-x-litellm-response-cost": self.spend}
        response._hidden_params |= {"response_cost": self.spend, "additional_headers": headers}
        return response
