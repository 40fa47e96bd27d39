"""The MLflow model of a policy, which answers next-probe requests."""

import json
import math
import threading
from collections import OrderedDict, deque
from typing import Any

import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.pyfunc import PythonModel

from ....policies.common.errors import InputError
from ....policies.common.files import to_json
from ....policies.search.memory.memory import Memory
from ....policies.search.observations import UNSEEN
from ....policies.search.policy import Policy
from ....policies.search.running import Probe

_MOST_HISTORIES, _MOST_ALIKE = 10_000, 1_000  # Of searches that are held for their next request.


class _Unanswered(Exception):
    """The search needs these columns of the context, and the history ends before them."""


class NextProbeModel(PythonModel):  # type: ignore[misc]
    """Each request brings the history of its search, which is replayed.

    A policy's memory, and the pacing of its hedges, live as long as the model. They change between
    the requests of one search, so a replay could go another way. Such searches are held instead,
    and found again by their histories.
    """

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self._memory = policy.memory() if policy.remembers else None
        self._held: OrderedDict[str, deque[_ServedSearch]] = OrderedDict()
        self._lock = threading.Lock()

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        """Return a row for each request."""
        answers = []
        for place, request in enumerate(model_input.to_dict("records"), start=1):
            try:
                answers.append(self.answer(request))
            except (TypeError, ValueError) as error:
                message = f"Request {place}: {error}"
                raise MlflowException.invalid_parameter_value(message) from error
        return pd.DataFrame(answers, dtype=object)

    def answer(self, request: dict[Any, Any]) -> dict[str, Any]:
        """Say what to probe next, and what is best so far."""
        history = _request_field(request, "history", list) or []
        kinds = {"context": dict, "seed": int, "ask": int, "available": list}
        given = {name: _request_field(request, name, kind) for name, kind in kinds.items()}
        if self._memory is None and "overlaps" not in self.policy.plan.traits:
            return _ServedSearch(self.policy, given, None).advance(history)
        key, before = (to_json([given, entries], None) for entries in (history, history[:-1]))
        with self._lock:
            waiting = self._held.get(before, ()) if history else ()
            if served := next((s for s in reversed(waiting) if s.expects(history[-1])), None):
                answer = served.advance(history[-1:])
                self._held[before].remove(served)
            elif history and self._held.get(key):  # The request was sent again.
                return self._held[key][-1].answer
            else:
                served = _ServedSearch(self.policy, given, self._memory)
                answer = served.advance(history)
            self._held.setdefault(key, deque(maxlen=_MOST_ALIKE)).append(served)
            self._held.move_to_end(key)
            if len(self._held) > _MOST_HISTORIES:
                self._held.popitem(last=False)
        return answer


class _ServedSearch:
    """A search that is told of its probes, and of its context, by the entries of a history."""

    def __init__(self, policy: Policy, given: dict[str, Any], memory: Memory | None) -> None:
        if given["seed"] is None and "mixture" in policy.plan.traits:
            raise InputError(
                "This policy draws one of several plans to meet its target. Give each search a "
                "seed of its own, and keep it for all requests of that search."
            )
        self._policy, self._entries, self.answer = policy, deque[Any](), dict[str, Any]()
        context, seed = self._told if given["ask"] else given["context"], given["seed"] or 0
        self._search = policy.start(context, seed, available=given["available"], memory=memory)

    def expects(self, entry: Any) -> bool:
        """Whether an entry can be the reply to the last answer."""
        if self.answer["done"] or not isinstance(entry, dict):
            return False
        return "box" not in entry or entry["box"] in [probe.box for probe in self._running()]

    def advance(self, entries: list[Any]) -> dict[str, Any]:
        """Take further entries, and return the answer to the request that they end."""
        search, policy, columns = self._search, self._policy, list[str]()
        self._entries = deque(entries)
        try:
            search.due()  # It takes the entries that answer for the context.
            while self._entries:
                self._observe(entry := self._entries.popleft())
                search.due(entry.get("elapsed"))
        except _Unanswered as question:
            columns = list(question.args[0])
        done, running = search.done, self._running()
        self.answer = {
            "done": done,
            "box": running[0].box if running else None,
            "limit": running[0].limit if running else None,
            "choice": search.choice,
            "choices": search.choices,
            "total": search.total if math.isfinite(search.total) else None,
            **({"columns": columns} if policy.context_steps else {}),
            **({"chance": search.chance} if policy.hidden else {}),
        }
        if "overlaps" in policy.plan.traits:
            self.answer["probes"] = [{"box": probe.box, "limit": probe.limit} for probe in running]
            self.answer["wake"] = search.wake if search.wake < math.inf else None
        return self.answer

    def _running(self) -> list[Probe]:
        return [self._search._probe(step) for step in self._search._running()]

    def _observe(self, entry: Any) -> None:
        policy, running = self._policy, [probe.box for probe in self._running()]
        if isinstance(entry, dict) and entry.keys() == {"elapsed"}:  # Only time has passed.
            return
        if not isinstance(entry, dict) or not (policy.hidden or "cost" in entry):
            shown = '"answer": "B", "signal": -0.1' if policy.hidden else '"cost": 1.5'
            raise InputError(
                f'Each entry of history is like {{"box": "a", {shown}}}, with a cost of null for '
                f"a failed probe. Got {entry!r}."
            )
        # A probe may end just as the search cancels it.
        late = [probe.box for probe in self._search.probes if "overlaps" in policy.plan.traits]
        if entry.get("box", running and running[0]) not in running + late:
            expected = f"asked for {', '.join(map(repr, running))}" if running else "had stopped"
            sticky = " Send all requests of a search to one process." * policy.remembers
            raise InputError(
                f"The history has {entry!r} where the policy {expected}. List the probes in the "
                f"order in which they ended, and keep the context and the seed.{sticky}"
            )
        cost = None if entry.get("failed") else entry.get("cost", UNSEEN)
        told = ["probe_cost", "elapsed", *(["answer", "signal"] if policy.hidden else [])]
        self._search.observe(cost, probe=entry.get("box"), **{key: entry.get(key) for key in told})

    def _told(self, wanted: list[str]) -> tuple[Any, Any]:
        if not self._entries:
            raise _Unanswered(wanted)
        if not isinstance(entry := self._entries.popleft(), dict) or "context" not in entry:
            raise InputError(
                f"The history has {entry!r} where the policy asked for {list(wanted)}. Add an "
                'entry like {"context": {"size": 12}, "context_cost": 0.5} in that place.'
            )
        return entry["context"], entry.get("context_cost")


def _request_field(request: dict[Any, Any], name: str, kind: type) -> Any:
    value: Any = request.get(name)
    if isinstance(value, str):  # JSON text, for a client whose tables cannot nest.
        value = json.loads(value or "null")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):  # In a table, a gap is NaN and turns whole numbers into floats.
        exact = value.is_integer() and abs(value) < 2**53
        value = int(value) if exact else None if math.isnan(value) else value
    if value is not None and not isinstance(value, kind):
        raise InputError(
            f"{name} must be of type {kind.__name__}, got {value!r}. "
            'Send a list of requests, such as [{"history": [], "context": {}, "seed": 7}].'
        )
    return value
