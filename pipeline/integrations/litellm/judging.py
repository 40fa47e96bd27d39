"""What a model's reply shows to a policy: an answer and signals, or a cost."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from ....policies.common.errors import InputError
from ....policies.search.cascade.comparison import Verbatim
from ....policies.search.cascade.hidden import (
    _INCIDENTAL,
    REPLY_LENGTH,
    Outcome,
    comparable,
    read_signals,
)
from ....policies.search.context import Context
from ....policies.search.observations import checked_cost, checked_price
from ....policies.search.policy import Policy
from .hooks import Hook, Request
from .replies import mean_logprob, question_of, reply_text


class Judge:
    """Applies the user's hooks, or their defaults, for one policy. None of them fails a request.

    Attributes:
        needs_logprobs: Whether a signal is the mean log-probability.
        cost_of_any: What any reply costs, for a policy that only wants one; otherwise None.
    """

    def __init__(
        self, policy: Policy, hooks: Mapping[str, Hook], warn: Callable[[str, str], None]
    ) -> None:
        self._policy, self._hooks, self.warn = policy, hooks, warn
        columns = policy.hidden.signal_columns if policy.hidden else ()
        self._own = tuple(name for name in columns if name not in _INCIDENTAL)
        if "signal" in hooks and len(columns) == 1:
            self._own = columns
        self.needs_logprobs = bool(self._own) and "signal" not in hooks
        self.cost_of_any: float | None = None
        if policy.k > 1:
            raise InputError("This policy chooses several boxes, and a request has one reply.")
        if self.needs_logprobs and len(self._own) > 1:
            raise InputError(
                f"The policy reads the signals {list(self._own)}. Give signal=, a function from a "
                "response to a dict of them."
            )
        if policy.hidden is None and "cost" not in hooks:
            low, high = policy.training.get("cost_range", (0.0, 0.0))
            if policy.timing is None or low != high:
                raise InputError(
                    "This policy needs each probe's cost, which a model's reply does not show. "
                    "Learn a cascade, with --error-cost, --answer-column or --signal-column; or "
                    "give cost=, a function from a response to (cost, the price of judging it)."
                )
            self.cost_of_any = float(low)

    async def context(self, request: Request) -> Context | None:
        """Return what is known of a request before the first call."""
        if "context" in self._hooks:
            found: Context | None = await self._called("context", request.messages, request)
            return found
        texts = self._policy.training.get("text_columns", ())
        return dict.fromkeys(texts, question_of(request.messages)) or None

    async def read(
        self, response: Any, request: Request, is_chosen: bool
    ) -> tuple[Outcome | float | None, float]:
        """Return what a reply shows, or None for a failure, and the price of judging it.

        One that ``is_chosen``, by having been streamed, cannot fail: at worst its answer is blank.
        """
        answer = text = reply_text(response)
        if text is None:
            return Outcome() if is_chosen else None, 0.0
        if self._policy.hidden is None:
            if self.cost_of_any is not None:
                return self.cost_of_any, 0.0
            return await self._called("cost", response, request, self._cost) or (None, 0.0)
        if "answer" in self._hooks:
            answer = await self._called("answer", text, request, _to_compare)
            if answer is None and not is_chosen:
                return None, 0.0
        if "signal" in self._hooks:
            own, fee = await self._called("signal", response, request, self._signals) or ({}, 0.0)
        else:
            own, fee = dict.fromkeys(self._own, mean_logprob(response)), 0.0
        usage = getattr(response, "usage", None)
        signals = {
            REPLY_LENGTH: len(text.strip()),
            "input_tokens": usage and usage.prompt_tokens,
            "output_tokens": usage and usage.completion_tokens,
        }
        return Outcome(answer, signals | own), fee

    def _cost(self, given: Any) -> tuple[float, float]:
        cost, fee = _priced(given)
        return self._policy.sign * checked_cost(cost, self._policy.sign), fee

    def _signals(self, given: Any) -> tuple[dict[str, float], float]:
        signal, fee = _priced(given)
        read_signals(signal, self._own)  # It refuses a dict that names none of them.
        names = tuple(signal.keys()) if hasattr(signal, "keys") else self._own
        return dict(zip(names, read_signals(signal, names), strict=True)), fee

    async def _called(
        self, hook: str, first: Any, request: Request, read: Callable[[Any], Any] = lambda x: x
    ) -> Any:
        """Return what a user's function gives, or None if it raises or cannot be read."""
        try:
            return read(await self._hooks[hook](first, request))
        except Exception as error:  # Its text may quote a prompt or a reply.
            message = f"The function {hook}= raised {type(error).__name__}"
            self.warn(hook, f"{message}, so a search went on without its result.")
            return None


def _priced(given: Any) -> tuple[Any, float]:
    """Part what a judge returned from its price, if it named one."""
    found, price = given if isinstance(given, tuple) else (given, None)
    return found, 0.0 if price is None else checked_price(price)


def _to_compare(answer: Any) -> Any:
    """Return the user's own answer such that it is compared for equality, and for nothing else."""
    if isinstance(answer := comparable(answer), list | dict):
        answer = json.dumps(answer, sort_keys=True, default=str)
    return Verbatim(answer) if isinstance(answer, str) else answer
