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
from ....policies.search.running import Search

_MOST_HISTORIES, _MOST_ALIKE = 10_000, 1_000  # Of searches that are held for their next request.


class _Unanswered(Exception):
    """The search needs these columns of the context, and the history ends before them."""


class NextProbeModel(PythonModel):  # type: ignore[misc]
    """Each request brings the history of its search, which is replayed.

    A policy's memory lives as long as the model. It changes between the requests of one search, so
    a replay could go another way: such searches are held, and found again by their histories.
    """

    def __init__(self, policy: Policy) -> None:
        self.policy, self._memory = policy, policy.memory() if policy.remembers else None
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
        if self._memory is None:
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
                answer = (served := _ServedSearch(self.policy, given, self._memory)).advance(
                    history
                )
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
        box = self.answer["box"]
        return not self.answer["done"] and isinstance(entry, dict) and entry.get("box", box) == box

    def advance(self, entries: list[Any]) -> dict[str, Any]:
        """Take further entries, and return the answer to the request that they end."""
        search, policy, columns, probe = self._search, self._policy, list[str](), None
        self._entries = deque(entries)
        try:
            while self._entries:
                search.next_probe()  # It takes the entries that answer for the context.
                if self._entries:
                    _replay_entry(search, self._entries.popleft(), policy)
            probe = search.next_probe()
        except _Unanswered as question:
            columns = list(question.args[0])
        self.answer = {
            "done": probe is None and not columns,
            "box": None if probe is None else probe.box,
            "limit": None if probe is None else probe.limit,
            "choice": search.choice,
            "choices": search.choices,
            "total": search.total if math.isfinite(search.total) else None,
            **({"columns": columns} if policy.context_steps else {}),
            **({"chance": search.chance} if policy.hidden else {}),
        }
        return self.answer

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


def _replay_entry(search: Search, entry: Any, policy: Policy) -> None:
    hidden = policy.hidden is not None
    if not isinstance(entry, dict) or not (hidden or "cost" in entry):
        shown = '"answer": "B", "signal": -0.1' if hidden else '"cost": 1.5'
        raise InputError(
            f'Each entry of history is like {{"box": "a", {shown}}}, with a cost of null for '
            f"a failed probe. Got {entry!r}."
        )
    probe = search.next_probe()
    if probe is None or entry.get("box", probe.box) != probe.box:
        expected = "had stopped" if probe is None else f"asked for {probe.box!r}"
        sticky = " Send all requests of a search to one process, which has the memory."
        raise InputError(
            f"The history has {entry!r} where the policy {expected}. List the probes in the order "
            "in which they were asked for, and keep the context and the seed."
            + sticky
            * policy.remembers
        )
    cost = None if entry.get("failed") else entry.get("cost", UNSEEN)
    reply = {key: entry.get(key) for key in ("answer", "signal") if hidden}
    search.observe(cost, entry.get("probe_cost"), elapsed=entry.get("elapsed"), **reply)
