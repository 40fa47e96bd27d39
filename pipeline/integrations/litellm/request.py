"""One request: a search among models, the reply that it comes to, and the exploring after that."""

import asyncio
from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import inf
from time import monotonic
from typing import Any, cast

import litellm

from ....policies.search.cascade.hidden import Outcome
from ....policies.search.cascade.replies import LikeliestAnswer
from ....policies.search.drivers import Answer, finish_async
from ....policies.search.live import Live
from ....policies.search.running import Probe, Search
from ....policies.search.state import Step
from .conversations import Conversation
from .hooks import Request
from .judging import Judge
from .models import Models, is_rejection, price_of_failure
from .replies import NAME, Stream, as_one_call, chunks_of, spend_of
from .running import Send


class ModelSearch:
    """Makes the probes of one search as calls of models, and sends the caller the chosen reply.

    Args:
        given: What LiteLLM handed to the provider.
        may_stream_last: Whether a cascade's last possible probe may stream before it is judged.
    """

    def __init__(
        self,
        live: Live,
        search: Search,
        models: Models,
        judge: Judge,
        request: Request,
        given: Mapping[str, Any],
        may_stream_last: bool,
    ) -> None:
        self._live, self._search, self._policy = live, search, live.policy_of(search)
        self._models, self._judge, self._request = models, judge, request
        self._logging, self._model = given["logging_obj"], given["model"]
        self._is_streamed = bool(given["optional_params"].get("stream"))
        self._may_stream_last = may_stream_last
        # Of the plan's own probes, and not of those that explore:
        self._asked, self._fees = list[str](), 0.0
        self._replies, self._errors = dict[str, Any](), dict[str, Exception]()
        self._streams: dict[str, Stream] = {}
        self._streamed: str | None = None  # The box whose reply has begun to reach the caller.
        self._under_way, self._excused = set[str](), set[str]()
        self._explores = asyncio.get_running_loop().create_future()  # Set once the plan has ended.
        search.explores_later, search._state.excused = True, self._excused
        search._steps = self._watched(search._steps)

    def _watched(self, steps: Iterator[Step]) -> Iterator[Step]:
        """Note when only exploring is left. That may begin by waiting for a call that has lost."""
        for step in steps:
            if self._search._exploration.began and not self._explores.done():
                self._explores.set_result(True)
            yield step

    async def serve(self, conversation: Conversation, deadline: float, send: Send) -> None:
        """Search until the reply is settled or the time is up, send it, and go on exploring."""
        self._send, is_logged = send, False
        driver = asyncio.create_task(finish_async(self._search, self._probe, clocked=True))
        try:
            ended, _ = await asyncio.wait(
                [driver, self._explores],
                timeout=deadline - monotonic(),
                return_when="FIRST_COMPLETED",
            )
            if not (explores := self._explores in ended and self._explores.result()):
                await self._stop(driver)
            if not (self._replies or self._streams):
                self._raise_callers_error(is_late=not ended)
            is_logged = True
            try:
                last: list[Any] | Exception = await self._reply(conversation)
            except Exception as error:
                last = error
            if not explores:  # So that a caller who has the reply finds its search in the log.
                self._live.finish(self._search)
            send(last)
            if explores:
                await driver
        finally:
            await self._stop(driver)
            if is_logged:
                self._live.finish(self._search)
            await asyncio.gather(*(each.source.aclose() for each in self._streams.values()))

    async def _stop(self, driver: asyncio.Task[Search]) -> None:
        """Cancel the calls that are under way. They may be billed, so the log has them."""
        driver.cancel()
        await asyncio.wait([driver])
        if not driver.cancelled():
            driver.result()
            return
        if self._under_way and self._policy.timing is None:  # Only a timing has cancelled probes.
            self._excused.add(self._under_way.pop())
            self._search.observe(None)
        self._search.stop()

    async def _probe(self, probe: Probe) -> Answer:
        box, limit, started = probe.box, probe.limit or inf, monotonic()
        if not (explores := self._search.settled):
            if self._streamed:  # That stream has broken off, and no other reply can follow it.
                self._explores.set_result(False)
                await asyncio.Event().wait()
            self._asked.append(box)
            self._under_way.add(box)
        replies, errors = ({}, {}) if explores else (self._replies, self._errors)
        shown: Outcome | float | None = self._judge.cost_of_any
        fee, dollars = 0.0, None
        try:
            streams = self._streams_at_once(explores, limit)
            limit = inf if self._policy.timing else limit  # Then the driver cuts the call off.
            reply = await self._models.ask(box, self._request, self._judge, limit, streams)
            if isinstance(reply, Stream):
                self._streams[box] = reply
                reply = None if shown is not None else await self._relay(box)
        except Exception as error:  # The router's own refusals are no errors of OpenAI's.
            errors[box], shown, reply, dollars = error, None, None, price_of_failure(error)
            if isinstance(error, litellm.BadRequestError):
                self._excused.add(box)  # One caller's mistake is no outage.
        if reply is not None:
            replies[box] = reply
            shown, fee = await self._judge.read(reply, self._request, box == self._streamed)
            self._excused |= {box} if shown is None else set()  # Nor is a refusal, or a blank.
            dollars = spend_of(reply) + fee if spend_of(reply) else None  # 0 is an unknown model's.
        self._fees += 0.0 if explores else fee
        self._under_way.discard(box)
        price = self._price(dollars, monotonic() - started)
        return replace(shown, probe_cost=price) if isinstance(shown, Outcome) else (shown, price)

    def _streams_at_once(self, explores: bool, limit: float) -> bool:
        """Whether the probe that is due streams, since its reply need not be judged first."""
        if not self._is_streamed or self._request.parameters.get("n", 1) > 1:
            return False
        if self._judge.cost_of_any is not None:  # The first to begin wins.
            return True
        # What has been sent cannot be cut off, or taken back for a reply that is still to come.
        is_free = not explores and limit == inf and "timed" not in self._policy.plan.traits
        is_last: bool = getattr(self._search._state.chooser, "last", False)  # Of a cascade.
        return self._may_stream_last and is_free and is_last

    async def _relay(self, box: str) -> Any:
        """Pass a stream on to the caller, and return it whole. Its box is thereby chosen."""
        self._streamed, stream = box, self._streams[box]
        about = self._about() | {"choice": box, "chance": None}
        await stream.relay(self._send, about, self._request.parameters)
        return stream.response()

    def _price(self, dollars: float | None, seconds: float) -> float | None:
        """Return a call's price in the unit that the policy was learned in; None if not known."""
        policy = self._policy
        is_cut = "limits" in policy.plan.traits or bool(policy.cap and policy.cap.cuts)
        if not policy.timing.latencies if policy.timing else is_cut:
            return seconds
        return None if {*policy.prices} == {1.0} else dollars  # Such prices count the calls.

    def _raise_callers_error(self, is_late: bool) -> None:
        """Raise the error of a request that failed through no fault of the models."""
        if is_late:
            raise litellm.Timeout("No model of the cascade answered in time.", self._model, NAME)
        if len(errors := list(self._errors.values())) < max(len({*self._asked}), 1):
            return
        if all(map(is_rejection, errors)) or type(errors[-1]) is litellm.BadRequestError:
            if hasattr(errors[-1], "status_code"):
                raise errors[-1]
            raise litellm.RateLimitError(str(errors[-1]), NAME, self._model)

    async def _reply(self, conversation: Conversation) -> list[Any]:
        """Return what is left to send of the chosen reply; or raise, if there is none."""
        search, policy, replies = self._search, self._policy, self._replies
        if policy.hidden and (kept := self._streamed or conversation.box) in policy.boxes:
            chooser = cast(LikeliestAnswer, search._state.chooser)
            chooser.prefer(policy.boxes.index(kept), search._state, surely=bool(self._streamed))
        box = conversation.box = self._streamed or search.choice
        if box and box not in replies and not self._streamed:
            replies[box] = await self._relay(box)
        if (box and box not in replies) or (self._under_way and not replies):
            late = litellm.Timeout("No model of the cascade answered in time.", self._model, NAME)
            raise self._errors.get(box or "", late)
        if not replies and self._errors:
            failed = ", ".join(f"{box} ({type(e).__name__})" for box, e in self._errors.items())
            message = f"No model of the cascade answered: {failed}."
            raise litellm.ServiceUnavailableError(message, NAME, self._model)
        chosen = replies.get(box or "")
        if chosen is None and not (policy.hidden and policy.give_up < policy.stakes[1]):
            # A refusal, or a reply that was cut off, tells the caller more than a blank would.
            chosen = next((each for each in reversed(replies.values()) if each.choices), None)
        spend = self._fees + sum(map(spend_of, replies.values()))
        self._logging.model_call_details["response_cost"] = spend  # A stream's is read from here.
        whole = as_one_call(
            chosen, [*replies.values()], spend, self._about(), self._request.parameters
        )
        whole.model = whole.model or self._model
        return [*chunks_of(whole, bool(self._streamed))] if self._is_streamed else [whole]

    def _about(self) -> dict[str, Any]:
        search = self._search
        found = {"scenario": str(search.scenario), "choice": search.choice, "chance": search.chance}
        return found | {"asked": [*self._asked]}
