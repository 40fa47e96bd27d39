"""One request to a cascade, as a state machine that says which call to make and makes none."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf
from time import monotonic
from typing import Any

import litellm

from ....policies.search.cascade.hidden import comparable, read_signals
from ....policies.search.live import Live
from .models import Call, Models, is_rejection, price_of_failure
from .replies import mean_logprob, question_of, reply_text, total_usage

NAME = "probewise"
# These speak of the cascade's own entry, or of a stream, which is made from the finished reply.
_NOT_PASSED_ON = (
    "model", "custom_llm_provider", "model_info", "base_model", "api_version", "max_retries",
    "stream", "stream_options",
)  # fmt: skip
# LiteLLM keeps its own switches from a provider. These act on the call of a model.
_SWITCHES = "provider_specific_header", "allowed_model_region", "enable_json_schema_validation"


@dataclass(frozen=True)
class Hooks:
    """The user's functions, as ``Provider`` takes them."""

    answer: Callable[[str], Any] | None
    signal: Callable[[Any], Any]
    context: Callable[[list[Any]], Mapping[str, object] | None] | None


class CascadeRequest:
    """One search among models. Call ``next_call`` and ``observe`` in turn, then ``response``."""

    def __init__(self, live: Live, models: Models, hooks: Hooks, given: Mapping[str, Any]) -> None:
        self._live, self._models, self._hooks = live, models, hooks
        self._logging, self._model, policy = given["logging_obj"], given["model"], live.policy
        self._signals = policy.hidden.signal_columns if policy.hidden else ()
        self._may_abstain = policy.give_up < policy.stakes[1]
        # Only a price that is a running time can be cut off, so dollars would mean nothing to it.
        self._is_timed = "limits" in policy.plan.traits or bool(policy.cap and policy.cap.cuts)
        self._asked, self._deadline = _asked(given), monotonic() + given["timeout"]
        self._replies: dict[str, Any] = {}
        self._errors: dict[str, Exception] = {}
        self._outcomes: dict[str, Exception | None] = {}  # Of the calls that were not cut off.
        self._asked_again: set[str] = set()  # The boxes that refused log-probabilities.
        if hooks.context is None:
            texts = policy.training.get("text_columns", ())
            context = dict.fromkeys(texts, question_of(given["messages"])) or None
        else:
            context = self._guarded("context", hooks.context, given["messages"])
        # The proxy sends this id in a header on every route, even where it rewrites the reply's.
        self._begun = live._begin(context, self._logging.litellm_call_id, None, None, None)
        self._search = self._begun[0]

    def next_call(self) -> Call | None:
        """Return the call to make; None when the search is over, or the caller's time is."""
        self._called = monotonic()
        if (left := self._deadline - self._called) <= 0 or (
            probe := self._search.next_probe()
        ) is None:
            return None
        logprobs = bool(self._signals) and self._hooks.signal is mean_logprob
        logprobs &= probe.box not in self._asked_again
        self._limit = inf if probe.limit is None else probe.limit
        return self._models.call(probe.box, self._asked, logprobs, min(left, self._limit))

    def observe(self, call: Call, result: Any) -> None:
        """Take the response to a call, or the exception that it raised."""
        seconds = monotonic() - self._called
        if isinstance(result, Exception):
            if call.failed_for_logprobs(result):
                self._asked_again.add(call.box)
            else:
                self._observe_failure(call.box, result, seconds)
            return
        if call.box in self._asked_again:  # Only now is it sure: an error may quote the request.
            self._models.leave_out_logprobs(call.box, self._asked)
        self._replies[call.box], self._outcomes[call.box] = result, None
        price = result._hidden_params.get("response_cost") or None  # 0 is an unknown model's.
        price = seconds if self._is_timed else price
        answer, hooks = reply_text(result), self._hooks
        if answer is not None and hooks.answer is not None:
            answer = self._guarded("answer", hooks.answer, answer)
        if comparable(answer) is None:
            self._search.observe(None, price)
            return
        signals = self._guarded("signal", lambda: read_signals(hooks.signal(result), self._signals))
        signal = dict(zip(self._signals, signals or (), strict=False))
        self._search.observe(answer=answer, signal=signal, probe_cost=price)

    def _observe_failure(self, box: str, error: Exception, seconds: float) -> None:
        self._errors[box], state = error, self._search._state
        if seconds < self._limit:  # A model that the policy cuts off is not at fault.
            self._outcomes[box] = error
        memory_view = state.memory_view
        # A memory must not take one caller's mistake or hurry for an outage, to the harm of all.
        if isinstance(error, litellm.BadRequestError) or monotonic() >= self._deadline:
            state.memory_view = None
        self._search.observe(None, seconds if self._is_timed else price_of_failure(error))
        state.memory_view = memory_view

    def response(self) -> Any:
        """Log the search and return its reply; or raise, if no model replied."""
        search, replies = self._search, self._replies
        if not replies:
            self._raise_callers_error()
        self._live._logged(*self._begun)
        for box, error in self._outcomes.items():
            self._models.record(box, error)
        if not replies and self._errors:
            failed = ", ".join(f"{box} ({type(e).__name__})" for box, e in self._errors.items())
            message = f"No model of the cascade answered: {failed}."
            raise litellm.ServiceUnavailableError(message, NAME, self._model)
        chosen = replies.get(search.choice or "")
        if chosen is None and not self._may_abstain:
            # A refusal, or a reply that was cut off, tells the caller more than a blank would.
            chosen = next((each for each in reversed(replies.values()) if each.choices), None)
        return self._as_one_call(chosen)

    def _raise_callers_error(self) -> None:
        """Raise the error of a request that failed through no fault of the models."""
        if monotonic() >= self._deadline:
            raise litellm.Timeout("No model of the cascade answered in time.", self._model, NAME)
        if not (errors := list(self._errors.values())):
            return
        if all(map(is_rejection, errors)) or type(errors[-1]) is litellm.BadRequestError:
            if hasattr(errors[-1], "status_code"):
                raise errors[-1]
            raise litellm.RateLimitError(str(errors[-1]), NAME, self._model)

    def _as_one_call(self, chosen: Any) -> Any:
        """Return a copy of a reply, or an abstention, with the usage and the spend of all calls."""
        search, replies = self._search, self._replies.values()
        blank = {"message": {"role": "assistant", "content": ""}, "finish_reason": "content_filter"}
        fields = chosen.model_dump() if chosen else {"model": self._model, "choices": [blank]}
        for choice in () if self._asked.get("logprobs") else fields["choices"]:
            choice.pop("logprobs", None)
        about = {
            "scenario": search.scenario,
            "choice": search.choice,
            "chance": search.chance,
            "asked": [probe.box for probe in search.probes],
        }
        fields |= {"id": search.scenario, "usage": total_usage(replies), NAME: about}
        response, hidden = litellm.ModelResponse(**fields), getattr(chosen, "_hidden_params", {})
        spend = sum(each._hidden_params.get("response_cost") or 0.0 for each in replies)
        headers = {**hidden.get("additional_headers", {})}
        headers["llm_provider-x-litellm-response-cost"] = spend
        response._hidden_params |= {"response_cost": spend, "additional_headers": headers}
        response._hidden_params["provider_specific_fields"] = {NAME: about}  # For /v1/responses.
        self._logging.model_call_details["response_cost"] = spend  # A stream's is read from here.
        return response

    def _guarded(self, hook: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return what a user's function gives, or None if it raises."""
        try:
            return function(*arguments)
        except Exception as error:  # Its text may quote a prompt or a reply.
            message = f"The function {hook}= raised {type(error).__name__}"
            self._live._warn(hook, f"{message}, so a search went on without its result.")
            return None


def _asked(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return all that the caller sent for the model, as keywords of ``litellm.completion``."""
    sent = given["logging_obj"]._llm_caching_handler.request_kwargs
    more = {"headers": given["headers"], **{name: sent.get(name) for name in _SWITCHES}}
    asked = {k: v for k, v in given["optional_params"].items() if k not in _NOT_PASSED_ON}
    return asked | {name: value for name, value in more.items() if value}
